"""The contracts for the schemes that users write."""
