"""Many runs of one district. Internal: the public names are in `districtsim`."""
