"""How stores and flexible loads plan for their community's rule."""
