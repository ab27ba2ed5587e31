"""Devices that a user describes in Python: the public contract, and its checked calls."""
