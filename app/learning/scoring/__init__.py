"""How good an episode was, between a baseline and the optimum."""
