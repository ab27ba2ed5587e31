"""Tap changers and the supply voltage."""
