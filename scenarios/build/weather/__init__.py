"""The weather of a run, and the PV and wind power that follow from it."""
