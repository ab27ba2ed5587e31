"""Scenarios and their data. Internal: the public names are in `districtsim`."""
