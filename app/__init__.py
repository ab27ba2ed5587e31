"""Agent-based simulation of buildings and storage on a distribution feeder."""
