"""Runs with live Mesa agents: stepping a model, and the agents of a user's class."""
