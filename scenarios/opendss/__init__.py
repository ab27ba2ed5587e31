"""The text of an OpenDSS feeder: its commands, and the files that they come from."""
