"""The page of `districtsim remedies`."""
