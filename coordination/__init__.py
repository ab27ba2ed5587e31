"""Who agrees on what. Internal: the public names are in `districtsim`."""
