"""OpenDSS feeders. Start at `reader.py`."""
