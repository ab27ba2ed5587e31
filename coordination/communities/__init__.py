"""Energy communities, whose members share energy and keep their own meters, tariffs and peaks."""
