"""Backprojection as a convolution in log-polar coordinates; start with `plan`."""
