"""The unbalanced power flow, with a node for each phase of a bus."""
