"""Agents that talk to their neighbours over links that fail."""
