"""Buildings, storage and their plans. Internal: the public names are in `districtsim`."""
