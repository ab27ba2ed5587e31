"""Dynamic operating envelopes: limits for each connection and step that keep the feeder safe."""
