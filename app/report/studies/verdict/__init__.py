"""The pages of a comparison that has a verdict on the households' options."""
