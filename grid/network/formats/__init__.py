"""Feeders from other programs, converted to pandapower nets."""
