"""What a run reports about its transformers and lines."""
