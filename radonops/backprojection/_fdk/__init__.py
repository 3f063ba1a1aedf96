"""Filtered backprojection of a circular scan, on the sums of `_cone` or of `_fourier`."""
