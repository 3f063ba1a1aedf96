"""The choice of λ in the filter (6.11), which Koshev et al. leave open."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.checks import Array
from ._arguments import AXES, checked_scan
from ._filters.angle_weights import angle_weights
from ._filters.ramp import Ramp
from .geometries._base import Geometry

__all__ = ["choose_lam"]

_MOST_SLICES = 8


def choose_lam(
    sinogram: ArrayLike,
    angles: Geometry | ArrayLike | None = None,
    *,
    center: ArrayLike | None = None,
    window: str = "ramp",
    noise: float | None = None,
) -> float:
    """The λ that minimises the expected squared error of `fbp`, inside the circle.

    Parameters
    ----------
    sinogram, angles, center, window
        As for `fbp`. A stack or a volume gets one λ, from up to eight evenly spread slices.
    noise
        The root mean square of the noise in the sinogram. By default it is estimated from the part
        of the sinogram that varies faster with the angle than any object on the detector could
        cause.

    Notes
    -----
    Damping by f(ν) loses (1 − f)² of the object's power at ν, and lets f² of the noise through. The
    object's power is the views' mean power spectrum minus that of the noise, so this is Stein's
    unbiased estimate of the error. It assumes that the noise is uncorrelated between detector
    pixels. Part of the power near the Nyquist frequency counts as error: the share that would be
    aliased there from an object with edges, whose power falls as ν⁻³.

    Examples
    --------
    >>> from radonops import ParallelBeam, phantoms
    >>> exact = phantoms.shepp_logan(128).sinogram(ParallelBeam.from_degrees(range(180), 128))
    >>> low, high = (phantoms.poisson_noise(exact, dose) for dose in (1e2, 1e4))
    >>> choose_lam(low) > choose_lam(high)
    True
    """
    array, (scan, *_) = checked_scan(sinogram, angles, center, None)
    stack, (angles, shifts, spacing, band, diameter) = scan._sinograms(array)
    n = stack.shape[-1]
    chosen = np.unique(np.linspace(0, len(stack) - 1, _MOST_SLICES).round().astype(int))
    weights, nu = angle_weights(angles), np.arange(n + 1) / (2 * n)
    power, variance = np.zeros(n), 0.0
    for index in chosen:
        if not np.isfinite(stack[index]).all():
            check.finite("sinogram", array, AXES[-array.ndim :])
        # A cosine transform sees no jump at the detector's ends. White noise has flat power.
        views = stack[index].astype(np.result_type(stack.dtype, np.float64))
        spectra = scipy.fft.dct(views, norm="ortho")
        power += (weights[:, None] * np.abs(spectra) ** 2).sum(axis=0) / len(chosen)
        if noise is None:
            if shifts.any():  # undo the shifts, or they would count as noise
                spectra = scipy.fft.dct(_aligned(views, shifts), norm="ortho")
            variance += _noise_variance(spectra[np.argsort(angles)], weights) / len(chosen)
    if noise is not None:
        variance = check.number("noise", noise, 0) ** 2

    lams = np.append(0, np.geomspace(0.01, 10 * n, 400))
    f = np.interp(nu[:n] / band, nu, Ramp(window).damping(nu), right=0)
    f = f / (1 + lams[:, None] * nu[:n] / spacing)  # λ is in image pixels
    nu = nu[:n]
    aliased = nu**3 / (nu**3 + (1 - nu) ** 3)
    lost = n * nu * (power - weights.sum() * variance) * (1 - aliased - f) ** 2
    passed = np.pi * diameter**2 / 4 * np.sum(weights**2) * variance * (nu * f) ** 2
    return float(lams[np.argmin((lost + passed).sum(axis=1))])


def _aligned(views: Array, shifts: Array) -> Array:
    """The views moved back by their shifts, with their ends mirrored. White noise stays white."""
    n = views.shape[1]
    turns = np.exp(2j * np.pi * np.outer(shifts - shifts.mean(), scipy.fft.fftfreq(2 * n)))
    moved = scipy.fft.ifft(scipy.fft.fft(np.hstack([views, views[:, ::-1]])) * turns)[:, :n]
    return moved if np.iscomplexobj(views) else moved.real


def _noise_variance(spectra: Array, weights: Array) -> float:
    """The mean power in the upper half of the angular harmonics, where the object has none.

    A point at radius r turns the phase at frequency ν by at most 2πνrΔθ from view to view.
    """
    count, n = spectra.shape
    if count < 8:
        raise ValueError(f"the noise cannot be estimated from {count} views; give its level")
    taper = np.hanning(count + 2)[1:-1, None]
    harmonics = scipy.fft.dct(spectra * taper, axis=0, norm="ortho")[count // 2 :]
    power = np.mean(np.abs(harmonics) ** 2, axis=0) / np.mean(taper**2)
    free = max(int(1 / (2 * weights.max())), 8)  # the bins where that turn is below π/4
    return float(min(power[min(1, n - 1) : free + 1].mean(), power.mean()))
