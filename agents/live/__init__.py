"""The Mesa agents, as live views of the fleet that a user can read, steer and subclass."""
