"""The one approximation of the cone beam: the displacement artanh(s/L) as terms that separate.

With lengths in units of the source's distance, a ray at the distance t from the axis passes the
point t·eₜ + s·eₛ at L + s from the source, where L = √(1 − t²). The logarithm of that is
artanh(s/L) + ½ ln(1 − r²). The slice theorem can take any multiple of s, any function of the view
and t, and any function of the point. So the views are split into sectors, and in each

    artanh(s/L) ≈ slope(δ)·s + bend(δ)·t³ + A(t₀, s₀),

where δ is the view's angle from the sector's middle, and (t₀, s₀) are (t, s) there. A is an odd
polynomial. For a field of radius a, the error is near 0.1·a³ for one sector, and a³/S² for S.
"""

from dataclasses import dataclass

import numpy as np

from ...._runtime.buffers.caches import kept
from ...._runtime.checks import Array

LARGEST_ERROR = 0.1  # slices by which a voxel may be displaced
# Apart from the first, these are multiples of four, so each sector lies within 45° of an axis.
_COUNTS = 1, 4, 8, 12, 16, 24, 32, 48, 64
_POWERS = (0, 1), (0, 3), (2, 1), (0, 5), (2, 3), (4, 1)  # of t₀ and s₀
_WIDEST = 0.9  # the logarithms have a pole at the source


@dataclass(frozen=True, eq=False)
class Separation:
    """The coefficients of the terms for `count` sectors, and their errors."""

    count: int
    coefficients: Array
    largest: float
    usual: float  # the root mean square

    def slope(self, delta: Array) -> Array:
        return _even(delta) @ self.coefficients[:3]

    def bend(self, delta: Array) -> Array:
        return _odd(delta) @ self.coefficients[3:5]

    def of_point(self, t: Array, s: Array) -> Array:
        return _monomials(t, s) @ self.coefficients[5:]


def separation(radius: float, inscribed: float, height: float, usual: float) -> Separation:
    """The fewest sectors for slices at this `height` above the source.

    The field is a square around the circle of the radius `inscribed`, as far as it lies within
    `radius` of the axis. The root mean square of its displacement may be `usual` slices.
    """
    for count in _COUNTS if radius < _WIDEST else ():
        for fit in _fits(count, radius, inscribed):
            if fit.largest * height <= LARGEST_ERROR and fit.usual * height <= usual:
                return fit
    raise ValueError(
        f"the cone is too wide for method='fourier': the volume reaches {radius:.0%} of the way "
        "from the axis to the source. Use the direct method, which is the default"
    )


@kept(64)
def _fits(count: int, radius: float, inscribed: float) -> list[Separation]:
    """The fit by least squares, and the one with about the least largest error."""
    delta, r, angle = (
        each.ravel()
        for each in np.meshgrid(
            np.linspace(0, np.pi / count, 7),  # the other half of a sector is its mirror image
            radius * np.sqrt(np.linspace(0.04, 1, 9)),
            np.linspace(0, np.pi, 60, endpoint=False),  # all terms are odd
        )
    )
    t, s = r * np.cos(angle - delta), r * np.sin(angle - delta)
    of_point = _monomials(r * np.cos(angle), r * np.sin(angle))
    terms = np.hstack([_even(delta) * s[:, None], _odd(delta) * t[:, None] ** 3, of_point])
    if count == 1:
        terms[:, 1:] = 0
    exact, fits = np.arctanh(s / np.sqrt(1 - t**2)), []
    # The share of each circle that lies in the square, but never so little that it is ignored.
    weights = shares = np.maximum(1 - 4 / np.pi * np.arccos(np.minimum(inscribed / r, 1)), 0.05)
    for _ in range(8):  # these are Lawson's steps
        roots = np.sqrt(weights)
        coefficients = np.linalg.lstsq(terms * roots[:, None], exact * roots, rcond=1e-10)[0]
        errors = np.abs(terms @ coefficients - exact) + 1e-30
        usual = np.sqrt(np.average(errors**2, weights=shares))
        fits.append(Separation(count, coefficients, errors.max(), usual))
        weights = weights * errors / errors.max()
    return [fits[0], fits[-1]]


def _even(delta: Array) -> Array:
    return delta[:, None] ** [0, 2, 4]


def _odd(delta: Array) -> Array:
    return delta[:, None] ** [1, 3]


def _monomials(t: Array, s: Array) -> Array:
    return np.stack([t**i * s**j for i, j in _POWERS], axis=-1)
