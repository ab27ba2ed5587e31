"""Ownership of shared storage: pools, and the rental market."""
