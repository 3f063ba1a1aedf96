"""Cone beams and laminography by the slice theorem. Start with `sums`."""
