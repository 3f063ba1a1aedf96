"""Arrays in memory: allocating them, and keeping them between calls."""
