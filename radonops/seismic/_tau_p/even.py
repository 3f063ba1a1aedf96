"""The sums over evenly spaced axes: one fractional FT for each frequency (Averbuch, Lemma 3).

Write p = p₀ + u·Δp and h = h₀ + ℓ·Δh, with u and ℓ counted from −n/2. Then

    p·h = u·Δp·h₀ + u·ℓ·Δp·Δh + p₀·h.

The middle term makes the fractional FT. The other two only shift the traces, before and after it.
"""

import numpy as np

from ..._runtime.checks import Array
from ...pseudopolar._fft.slopes import SlopeFT
from .._axes import unevenness

_FEWEST = 32  # with fewer offsets or slownesses than this, the direct sum is as fast
# The largest error of a phase, in radians, that may come from taking an axis to be even.
_PHASE_TOLERANCE = {"float32": 5e-5, "float64": 2e-11}


def suits(p: Array, h: Array, band: range, dtype: np.dtype) -> bool:
    """Whether the axes are long enough for `EvenSums`, and even but for rounding."""
    if min(len(p), len(h)) < _FEWEST or p[0] == p[-1] or h[0] == h[-1]:
        return False
    delay = unevenness(p).max() * np.abs(h).max() + unevenness(h).max() * np.abs(p).max()
    return 2 * np.pi * band[-1] * delay <= _PHASE_TOLERANCE[dtype.name]


class EvenSums:
    """y(h) = Σₚ x(p) exp(−2πi·k·p·h) for each k in `band`, but for the two sets of `factors`."""

    def __init__(self, p: Array, h: Array, band: range, dtype: np.dtype, workers: int) -> None:
        n = max(len(p), len(h)) // 2 * 2
        self.lines, self._counts = n + 1, (len(p), len(h))
        dp, dh = (p[-1] - p[0]) / (len(p) - 1), (h[-1] - h[0]) / (len(h) - 1)
        p0, h0 = p[0] + n // 2 * dp, h[0] + n // 2 * dh
        u, ell = np.arange(len(p)) - n // 2, np.arange(len(h)) - n // 2
        self._fractional_ft = SlopeFT(n, band, 1 / (dp * dh), dtype, workers)
        before, after = (
            np.exp(-2j * np.pi * np.outer(delays, band)).astype(dtype)
            for delays in (u * dp * h0, p0 * (h0 + ell * dh))
        )
        self._factors = (before, after), (after.conj(), before.conj())

    def factors(self, adjoint: bool) -> tuple[Array, Array]:
        """What multiplies the spectra (line, k) before `apply`, and what multiplies them after."""
        return self._factors[adjoint]

    def apply(self, spectra: Array, adjoint: bool, workers: int) -> Array:
        """Transform the columns of `spectra`, which has `lines` rows; return the rows of sums."""
        spectra[self._counts[adjoint] :] = 0
        self._fractional_ft.apply(spectra, -1 if adjoint else 1, workers)
        return spectra
