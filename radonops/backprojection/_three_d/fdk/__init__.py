"""Filtered backprojection of a circular scan, on the sums of `direct` or of `fourier`."""
