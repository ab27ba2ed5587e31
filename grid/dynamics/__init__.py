"""Frequency, islands and black start."""
