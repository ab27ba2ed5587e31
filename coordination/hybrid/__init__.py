"""Hybrid control: agents of one district under different schemes."""
