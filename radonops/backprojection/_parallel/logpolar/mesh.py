"""The log-polar meshes of Koshev 5.2, and the convolution kernel's transform on each.

A pixel lies at distance exp(ρ) and angle φ from the mesh's origin. Both steps are just small
enough for the detector's Nyquist frequency at the farthest pixel, as in (5.1).
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special

from ...._runtime.checks import Array
from ...._runtime.ffts import fft

MARGIN = 16  # cells, in which the data fade out before the convolution wraps around
_DISTANCE = 3  # from a sector's origin to the image's middle, in radii: near the smallest mesh


@dataclass(frozen=True)
class Mesh:
    """ρ = rho0 + j·d_rho for j < n_rho, and φ = phi0 + i·d_phi for i < n_phi, both periodic."""

    rho0: float
    d_rho: float
    n_rho: int
    phi0: float
    d_phi: float
    n_phi: int
    rows: int  # the leading values of φ, on which pixels lie
    distance: float  # of the origin from the image's middle
    damping: float  # c: the data are convolved as g·exp(−cρ)

    def radii(self) -> Array:
        """exp(ρ)."""
        return np.exp(self.rho0 + np.arange(self.n_rho) * self.d_rho)

    def data_weights(self) -> Array:
        """The damping, and the fade at both ends."""
        from_end = np.minimum(np.arange(self.n_rho), np.arange(self.n_rho)[::-1])
        fade = np.sin(np.pi / 2 * np.minimum((from_end + 0.5) / (MARGIN - 4), 1)) ** 2
        return fade * self.radii() ** -self.damping

    def kernel_transform(self, bins: range) -> Array:
        """Some rows ξ of the transform of (2.3), divided by that of the mesh's three B-splines."""
        index = np.array(bins)[:, None]
        xi, k = 2 * np.pi * index / (self.n_rho * self.d_rho), np.arange(self.n_phi // 2 + 1)
        half = self._near_axis(xi, k) if self.distance else self._whole(xi, k)
        half /= np.sinc(index / self.n_rho) ** 4 * np.sinc(k / self.n_phi) ** 8
        half *= (2 * index < self.n_rho) / (self.n_rho * self.n_phi)
        return np.hstack([half, half[:, -2:0:-1]])

    def _whole(self, xi: Array, k: Array) -> Array:
        """∫ (cos ψ)^a exp(−ikψ) dψ over |ψ| < π/2, a = c + iξ: a ratio of Gamma functions."""
        a, gamma = self.damping + 1j * xi, scipy.special.loggamma
        steps = np.empty((len(a), len(k)), complex)
        logarithm = gamma(a + 1) - gamma((a + k[:2]) / 2 + 1) - gamma((a - k[:2]) / 2 + 1)
        steps[:, :2] = np.pi * np.exp(logarithm - a * math.log(2)) / self.d_phi
        steps[:, 2:] = (a - k[:-2]) / (a + k[2:])  # from k − 2 to k
        for parity in (0, 1):
            steps[:, parity::2] = np.cumprod(steps[:, parity::2], axis=1)
        return steps

    def _near_axis(self, xi: Array, k: Array) -> Array:
        """The same over a sector's shorter period, from samples that fade before they alias."""
        psi = k * self.d_phi
        fade = np.clip((1 - xi * np.tan(psi) * self.d_phi / np.pi) / 0.2, 0, 1)
        samples = fade**2 * (3 - 2 * fade) * np.exp(1j * xi * np.log(np.cos(psi)))
        return scipy.fft.dct(samples, 1)


def adaptive_mesh(radius: float, tol: float) -> Mesh:
    """One mesh around the image's middle, for pixels within `radius`.

    The cut at ρ₀ loses the rays within exp(ρ₀) of the origin, at every pixel: (5.6). We take each
    view's value at the origin out first, as a constant backprojects exactly. What is left
    is the far end of the data, which wraps into the gap; with the damping, it falls as
    exp(ρ₀) to the power 3/2.
    """
    radius, inner = max(radius, 16.0), math.log(min(0.25, 3 * tol ** (2 / 3)))
    rho = _cells(inner, math.log(radius), 1 / radius)  # (5.7)
    n_phi = fft.fast_length(math.ceil(2 * math.pi * radius), 32)
    return Mesh(*rho, 0.0, 2 * math.pi / n_phi, n_phi, n_phi, 0.0, 0.5)


def sector_mesh(radius: float, sectors: int) -> Mesh:
    """The mesh of one partial backprojection, whose origin lies outside the image: (5.8)."""
    radius, beta = max(radius, 32.0), math.pi / (2 * sectors)
    distance, alpha = _DISTANCE * radius, math.asin(1 / _DISTANCE)  # the image spans ±α
    nearest, farthest = distance * math.cos(beta) - radius, distance + radius
    rho = _cells(math.log(nearest), math.log(farthest), 1 / farthest)
    # A ray turns about its point nearest to the origin: the longest lever sets the step in φ.
    lever = radius + distance * math.sin(beta)
    _, d_phi, n_phi = _cells(-alpha - beta, alpha + beta, 1 / lever)
    rows = math.ceil((2 * alpha / d_phi + 5) / fft.ROWS) * fft.ROWS
    return Mesh(*rho, -alpha - 2 * d_phi, d_phi, n_phi, rows, distance, 0.0)


def _cells(low: float, high: float, largest_step: float) -> tuple[float, float, int]:
    """Start, step and count of a grid over [low, high] and both margins, at a fast FFT length."""
    count = fft.fast_length(math.ceil((high - low) / largest_step) + 2 * MARGIN, 16)
    step = (high - low) / (count - 2 * MARGIN)
    return low - MARGIN * step, step, count
