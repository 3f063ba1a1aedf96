"""The quadrature weights Δθ of Koshev (2.1), for any set of angles."""

import numpy as np
from numpy.typing import DTypeLike

from ..core import Operator
from ..core._checks import Array
from .geometry import ParallelBeam, _checked

__all__ = ["AngleWeights"]

# A missing wedge is a gap of over 2° that is over 4 times each of the 16 gaps to either side.
# Narrower holes, such as dropped frames, are better filled by their neighbours.
_WEDGE_WIDTH, _WEDGE_RATIO, _NEIGHBOURS = np.deg2rad(2), 4, 16


class AngleWeights(Operator):
    """Multiply each view by its share Δθ of the half circle.

    Parameters
    ----------
    geometry
        The scan.
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Attributes
    ----------
    weights : ndarray
        Δθ of each view, in radians. They sum to π, less any missing wedge.

    Notes
    -----
    Angles count modulo π. A view reaches halfway to each neighbour, and views of one direction
    share its weight, so 360° scans and repeated end points come out right. A gap of more than 2°
    that is over four times as wide as the gaps around it is a missing wedge: the views beside it
    keep their ordinary width.

    Examples
    --------
    >>> geometry = ParallelBeam.from_degrees([0, 60, 120, 180], 8)
    >>> np.rad2deg(AngleWeights(geometry).weights).round().tolist()
    [30.0, 60.0, 60.0, 30.0]
    """

    def __init__(
        self,
        geometry: ParallelBeam,
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str = "W",
    ) -> None:
        self.geometry = _checked(geometry)
        shape = geometry.sinogram_shape
        super().__init__(shape, shape, dtype=dtype, workers=workers, batch=batch, name=name)
        self.weights = _angle_weights(geometry.angles)

    def _forward(self, x: Array) -> Array:
        return x * self.weights.astype(x.dtype)[:, None]

    _backward = _forward


def _angle_weights(angles: Array) -> Array:
    folded = angles % np.pi
    order = np.argsort(folded)
    gaps = np.diff(folded[order], append=folded[order[0]] + np.pi)
    # Start after the widest gap, so that no group of equal directions straddles the ends.
    shift = -1 - int(np.argmax(gaps))
    order, gaps = np.roll(order, shift), np.roll(gaps, shift)
    last_of_group = gaps > 0.02 * (np.pi - gaps[-1]) / len(gaps) + 1e-12
    group = np.cumsum(last_of_group) - last_of_group
    widths = _widths(gaps[last_of_group]) + np.bincount(group, gaps * ~last_of_group)
    # Opposite views take equal halves, as an off-centre detector needs; repeats split a half.
    first = angles[order][np.searchsorted(group, group)]
    side = 2 * group + (np.cos(angles[order] - first) < 0)
    repeats = np.bincount(side, minlength=2 * len(widths))
    sides = np.count_nonzero(repeats.reshape(-1, 2), axis=1)
    weights = np.empty(len(angles))
    weights[order] = (widths / sides)[group] / repeats[side]
    return weights


def _widths(after: Array) -> Array:
    """The width of each distinct direction, from the gap after each."""
    if len(after) == 1:
        return after
    reach = min(_NEIGHBOURS, len(after) - 1)
    around = np.max([np.roll(after, s) for s in range(-reach, reach + 1) if s], axis=0)
    wedge = after > np.maximum(_WEDGE_WIDTH, _WEDGE_RATIO * around)
    before = np.roll(after, 1)
    return np.where(wedge, before, np.where(np.roll(wedge, 1), after, (before + after) / 2))
