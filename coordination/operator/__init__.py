"""The network operator's tools: caps for each connection, operating envelopes and dimming."""
