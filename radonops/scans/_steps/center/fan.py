"""The axis of a fan beam, and the sense in which the sample turns."""

from collections.abc import Callable

import numpy as np

from ...._runtime.checks import Array
from ..._shared.consistency import binned, spread_out
from .find import locate_axis
from .mirror import Estimate

_VIEWS, _COLUMNS = 360, 256  # the sinogram is thinned to this size to find the sense
_ALIKE = 0.02  # misfits that differ by a smaller share count as equal


def locate_any_axis(
    sinogram: Array, angles: Array, source: float, offset: Callable[[float], float] | None = None
) -> Estimate:
    """`locate_axis`, also with a `source` at this many pixels from the axis; 0 for none.

    An axis in some column stands ``offset(column)`` pixels beside the ray that meets the detector
    at a right angle.
    """
    if not source:
        return locate_axis(sinogram, angles)
    found = [locate_axis(*_as_parallel(sinogram, sense * angles, source)) for sense in (1, -1)]
    center = min(found, key=lambda each: each.error).center
    if offset and (stage := offset(center)):
        # opposite rays mirror each other only on a detector that faces the axis
        slant, columns = np.arctan(stage / source), np.arange(sinogram.shape[1])
        places = center - stage + source * np.tan(slant + np.arctan((columns - center) / source))
        facing = np.array([np.interp(places, columns, view) for view in sinogram], np.float32)
        return locate_any_axis(facing, angles, source)
    return found[turning_sense(sinogram, angles, source, center)[0] < 0]


def turning_sense(sinogram: Array, angles: Array, source: float, center: float) -> tuple[int, bool]:
    """The sign of the angles with which two rays along one line agree better; 1 if in doubt.

    The second result says whether the difference is beyond chance.
    """
    views, step = spread_out(len(angles), _VIEWS), -(-sinogram.shape[1] // _COLUMNS)
    lines = binned(sinogram[views], _COLUMNS)
    lines = lines - lines.mean(axis=0)  # stripes are the same in both senses
    offsets = np.arange(lines.shape[1]) - (center - (step - 1) / 2) / step
    mirrored = np.array([np.interp(-offsets, offsets, line, np.nan, np.nan) for line in lines])
    fan, misfits, variance = np.arctan(offsets * step / source), [], 0.0
    for turned in angles[views], -angles[views]:
        twins = _resampled(mirrored, turned, turned[:, None] + np.pi - 2 * fan)
        errors = (twins - lines)[np.isfinite(twins)] ** 2
        if not errors.size:
            return 1, False
        misfits.append(errors.mean())
        variance += 4 * errors.var() / errors.size  # each pair counts twice, and so do neighbours
    gain = misfits[0] - misfits[1]
    return -1 if gain > _ALIKE * misfits[0] else 1, bool(
        abs(gain) > max(3 * variance**0.5, _ALIKE * max(misfits))
    )


def _as_parallel(sinogram: Array, angles: Array, source: float) -> tuple[Array, Array]:
    """Views of parallel rays, and their angles. The columns keep their places."""
    width = sinogram.shape[1]
    fan = np.arctan((np.arange(width) - (width - 1) / 2) / source)
    views = _resampled(sinogram, angles, angles[:, None] + fan)
    whole = np.isfinite(views).all(axis=1)
    return (views[whole], angles[whole]) if whole.sum() > len(angles) / 4 else (sinogram, angles)


def _resampled(lines: Array, angles: Array, wanted: Array) -> Array:
    """Each column at its own `wanted` angles; NaN where the scan has a gap."""
    turn, out = 2 * np.pi, np.empty(wanted.shape, np.float32)
    order = np.argsort(angles % turn)
    known = (angles % turn)[order]
    known, order = (
        np.r_[known[-1] - turn, known, known[0] + turn],
        np.r_[order[-1], order, order[0]],
    )
    gaps = np.diff(known) > 4 * np.quantile(np.diff(known), 0.9)
    for column, places in enumerate(wanted.T % turn):
        out[:, column] = np.interp(places, known, lines[order, column])
        out[gaps[np.searchsorted(known, places) - 1], column] = np.nan
    return out
