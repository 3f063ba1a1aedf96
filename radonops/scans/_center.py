"""The rotation axis, found with algotom's measures of fit on a pyramid of binned sinograms.

algotom's own searches try every position at nearly full size, which takes longer than
reconstructing a hundred slices, and they look only near the middle or only near the edges.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._extras import optional
from ..core import _checks as check
from ..core._checks import Array
from ._angles import is_full_turn, widest_gap

_VIEWS = 192  # in half a turn, after binning
_COARSEST = 96  # columns
_FEWEST = 8  # views or columns

Misfit = Callable[[float], float]


def find_center(sinogram: ArrayLike, angles: ArrayLike | None = None) -> float:
    """Find the detector index of the rotation axis, to half a pixel or better.

    Parameters
    ----------
    sinogram
        Line integrals, as (angles, detectors).
    angles
        In radians, in any order; evenly spaced over [0, π) by default.

    Returns
    -------
    float
        The `center` of `radonops.fbp`.

    Notes
    -----
    Half a turn is joined to its mirror image, and the axis is where the seam vanishes (Vo et
    al., 2014). In a full turn, opposite views must correlate where they overlap (Vo et al., 2021),
    so the axis may lie near the detector's edge. algotom supplies both measures. With a missing
    wedge neither applies, and a sinusoid is fitted to the views' centres of mass, which needs
    the whole sample in view.

    Examples
    --------
    >>> from radonops import ParallelBeam, phantoms
    >>> geometry = ParallelBeam.from_degrees(range(180), 160, center=85.5)
    >>> round(2 * find_center(phantoms.shepp_logan(128).sinogram(geometry))) / 2
    85.5
    """
    sinogram = check.numeric("sinogram", sinogram).astype(np.float32, copy=False)
    if sinogram.ndim != 2 or min(sinogram.shape) < _FEWEST:
        raise ValueError(
            f"finding the centre needs a sinogram of at least {_FEWEST} angles and {_FEWEST} "
            f"detectors, got shape {sinogram.shape}; give the centre"
        )
    count = len(sinogram)
    angles = np.arange(count) * np.pi / count if angles is None else np.asarray(angles, float)
    if angles.shape != (count,):
        raise ValueError(f"angles must have shape ({count},), got {angles.shape}")
    check.finite("sinogram", sinogram, ("angle", "detector"))
    check.finite("angles", angles)
    if not np.ptp(sinogram, axis=1).any():
        raise ValueError("the centre cannot be found, as the sinogram is blank; give the centre")
    gap, start = widest_gap(angles, 2 * np.pi)
    turned = (angles % (2 * np.pi) - start) % (2 * np.pi)
    algotom = optional("algotom.prep.calculation", "scan")
    if is_full_turn(angles):
        return _descend(_even_views(sinogram, turned, 2), lambda views: _overlap(algotom, views))
    if gap < np.pi * (1 + 2.5 / count) + np.deg2rad(0.5):
        return _descend(_even_views(sinogram, turned, 1), lambda views: _seam(algotom, views))
    return _center_of_mass(sinogram, angles)


def _even_views(sinogram: Array, angles: Array, half_turns: int) -> Array:
    """Views at even steps from angle 0 on; each is the mean of several if there are many."""
    order = np.argsort(angles, kind="stable")
    measured = int(np.count_nonzero(angles < half_turns * np.pi * (1 - 1e-4))) // half_turns
    count = max(min(measured, _VIEWS), _FEWEST)
    merged = -(-measured // count)
    targets = np.arange(half_turns * count * merged) * (np.pi / (count * merged))
    places = np.interp(targets, angles[order], np.arange(len(order)))
    views = np.empty((half_turns * count, sinogram.shape[1]), np.float32)
    for view, place in zip(views, places.reshape(-1, merged), strict=True):
        below, share = place.astype(int), (place % 1).astype(np.float32) / merged
        above = np.minimum(below + 1, len(order) - 1)
        view[:] = (1 / merged - share) @ sinogram[order[below]] + share @ sinogram[order[above]]
    return views


def _descend(views: Array, measure: Callable[[Array], Misfit]) -> float:
    """Try every half pixel of the coarsest level, then walk downhill on each finer one."""
    width = views.shape[1]
    finest = width < 2 * _COARSEST
    if finest:
        candidates = np.arange(3, 2 * width - 4)
    else:
        halved = views[:, 0 : width - 1 : 2] + views[:, 1:width:2]
        guess = round(2 * (2 * _descend(halved, measure) + 0.5))
        candidates = np.arange(guess - 1, guess + 2)
    misfit, known = measure(views), dict[int, float]()  # by twice the centre
    while candidates.size:
        for twice in candidates.tolist():
            known[twice] = misfit(twice / 2) if 2 < twice < 2 * width - 4 else np.inf
        best = min(known, key=known.__getitem__)
        candidates = np.setdiff1d(np.arange(best - 2, best + 3), list(known))
    before, at, after = (known[best + i] for i in (-1, 0, 1))
    curvature = before - 2 * at + after
    shift = (before - after) / (2 * curvature) if 0 < curvature < np.inf else 0
    return round(float(best + shift) / 2, 2)


def _seam(algotom: Any, views: Array) -> Misfit:
    """The energy that a seam puts outside the double wedge of a sinogram's spectrum."""
    count, width = views.shape
    views = _smooth(views, (1.5, 1))
    mask = algotom.make_inverse_double_wedge_mask(2 * count, width, 0.25 * width)
    mirrored, filler = views[:, ::-1], views[::-1]

    def misfit(center: float) -> float:
        if not 0.15 <= (center + 0.5) / width <= 0.85:  # too little is mirrored to show a seam
            return np.inf
        return float(algotom.calculate_center_metric(center, views, mirrored, filler, mask))

    return misfit


def _overlap(algotom: Any, views: Array) -> Misfit:
    """One less the correlation of opposite views, over the columns that both see."""
    width = views.shape[1]
    # A stripe is its own mirror image, so it would pass for the axis.
    views = _smooth(np.sort([views[:, :-2], views[:, 1:-1], views[:, 2:]], axis=0)[1], (1, 0.7))
    first, second = np.split(np.pad(views, ((0, 0), (1, 1)), "edge"), 2)
    faint = 0.02 * views.std()

    def misfit(center: float) -> float:
        start, stop = max(0, round(2 * center) - width + 1), min(width, round(2 * center) + 1)
        a, b = first[:, start:stop], second[:, start:stop][:, ::-1]
        return float(algotom.correlation_metric(a, b)) if min(a.std(), b.std()) > faint else np.inf

    return misfit


def _smooth(views: Array, sigmas: tuple[float, float]) -> Array:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(views, sigmas)


def _center_of_mass(sinogram: Array, angles: Array) -> float:
    """The centre of mass of a view lies at center + x cos θ + y sin θ."""
    rim = max(1, sinogram.shape[1] // 50)
    views = sinogram - np.median(np.hstack([sinogram[:, :rim], sinogram[:, -rim:]]))
    mass, moment = views.sum(axis=1, dtype=float), views @ np.arange(views.shape[1], dtype=float)
    basis = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    return round(float(np.linalg.lstsq(basis * mass[:, None], moment)[0][0]), 2)
