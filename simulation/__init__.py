"""One run and its results. Internal: the public names are in `districtsim`."""
