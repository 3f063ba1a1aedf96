"""The algorithms behind `TauP` and `TauP3D`.

`transform` takes the FFT of each trace and its inverse. Between the two it calls `even` (fractional
FTs) if both axes are evenly spaced, or else `uneven` (a direct sum). `volume` does that along two
axes, `small` takes many small gathers at once, and `plain` serves other libraries' arrays.
"""
