"""Plans for charges on peaks that overlap: a long program, and levels for the rolling plans."""
