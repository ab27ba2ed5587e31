"""The page of `districtsim hosting`."""
