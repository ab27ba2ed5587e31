"""The feeder and its power flow. Internal: the public names are in `districtsim`."""
