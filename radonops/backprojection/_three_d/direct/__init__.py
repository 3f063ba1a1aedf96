"""The views and the direct sums of volumes: cone beams, and parallel beams at any tilt."""
