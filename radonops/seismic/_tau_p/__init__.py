"""The tuned kernels behind `TauP`.

`transform` goes to frequencies and back. Between the two it calls `even` (fractional FTs) if both
axes are evenly spaced, or else `uneven` (a direct sum).
"""
