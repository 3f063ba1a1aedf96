"""The kernels behind `HyperbolicRadon`.

Throughout, time counts in samples, x is the square of an offset, and q is the square of a slowness.
A hyperbola is then t² = τ² + q·x, which is a straight line in the squared times.

`plan` divides the sum into parts. `direct` takes the early samples term by term, and `fourier`
takes each later octave of time as a slant stack in t². Both interpolate with the kernels of `sinc`.
"""
