"""Seconds to hours around a disturbance."""
