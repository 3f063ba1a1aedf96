"""The primal-dual loop behind `proximal` and `total_variation`."""
