"""What stores promise the grid, and what they deliver."""
