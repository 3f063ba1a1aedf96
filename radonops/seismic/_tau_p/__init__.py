"""The tuned kernels behind `TauP` and `TauP3D`.

`transform` goes to frequencies and back. Between the two it calls `even` (fractional FTs) if both
axes are evenly spaced, or else `uneven` (a direct sum). `volume` does that along two axes,
and `small` takes many small gathers at once.
"""
