"""MATPOWER cases. Start at `reader.py`."""
