"""Cost sharing in a pool, whose members have one bill."""
