"""The pixels of one detector row that carry no information: dead, stuck, or in a slit's shadow.

The rules compare a pixel with those around it, so they hold at any bit depth.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...._runtime.checks import Array
from ..._readings.values import between_slits
from ..._shared.consistency import finite, spread_out
from ..._shared.indices import runs

_DEAD = 0.05  # of the flat around it
_DIM = 0.3  # of the beam; without darks, a pixel without light still reads the camera's offset
_VIEWS = 24  # the number of views that are examined


def bad_pixels(projections: Array, flats: Array, plain: Array, dark: Array | None) -> Array:
    """The mask of the unusable pixels in a row that has flats.

    `flats` holds the mean of the positive values in each series, and `plain` the mean of all values
    in all series. The dark has been subtracted from both.
    """
    around = _median_around(flats)
    some = _some_views(projections) - (0 if dark is None else dark)
    bad = (flats <= _DEAD * around).any(axis=0)
    unchanged = np.abs(some.mean(axis=0) - plain) < 0.1 * plain  # the sample casts no shadow here
    if dark is None:
        bad |= unchanged & (plain < _DIM * around[0])
    bad |= _stuck(projections, some, flats[0] > 2 * around[0])
    return bad | _unlit(projections, plain, unchanged, dark is not None)


def bad_without_flats(projections: Array, dark: Array) -> Array:
    some = _some_views(projections) - dark
    brightest, mean = some.max(axis=0), some.mean(axis=0)
    around = _median_around(mean)
    bad = brightest < _DEAD * around
    bad |= _stuck(projections, some, mean > 2 * around)
    lit = between_slits(mean)
    bad[: lit.start] = bad[lit.stop :] = True
    return bad


def _some_views(projections: Array) -> Array:
    return finite(projections[spread_out(len(projections), _VIEWS)])


def _median_around(lines: Array) -> Array:
    padded = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(4, 4)], "reflect")
    return np.sort(sliding_window_view(padded, 9, axis=-1))[..., 4]


def _stuck(projections: Array, some: Array, hot: Array) -> Array:
    """The pixels that never change, and are either `hot` or between pixels that do change.

    Not changing is not enough. In simulated data without noise, a good pixel that sees only air
    never changes either.
    """
    ranges, stuck = np.ptp(some, axis=0), np.zeros(len(hot), bool)
    if not (constant := ranges == 0).any():
        return stuck
    changing = ranges > np.maximum(1e-3 * np.abs(some[0]), 2 * (projections.dtype.kind in "iu"))
    for _, run in runs(np.flatnonzero(constant)):
        beside = [j for j in (run.start - 1, run.stop) if 0 <= j < len(hot)]
        enclosed = len(beside) == 2 or run.stop - run.start <= min(2, len(hot) // 16)
        stuck[run] = enclosed and (some[0, run] > 0).all() and changing[beside].all()
    if projections.dtype.kind in "iu":  # a photon counter marks bad pixels with its largest value
        hot = hot | (projections[0] == np.iinfo(projections.dtype).max) & (
            some[0] > 2 * np.median(some[0])
        )
    stuck |= constant & hot
    stuck[stuck] = (projections[:, stuck] == projections[0, stuck]).all(axis=0)
    return stuck


def _unlit(projections: Array, flat: Array, unchanged: Array, has_dark: bool) -> Array:
    """The columns without beam: the flat is lost in the noise there, or a slit shadows them."""
    smooth, width = _median_around(flat), len(flat)
    bright, unlit = np.percentile(smooth, 95), np.zeros(width, bool)
    middle = len(projections) // 2
    steps = np.diff(finite(projections[max(0, middle - 8) : middle + 8]), axis=0)
    noise = np.sqrt(np.square(steps).mean(axis=0) / 2)
    if has_dark and flat.mean() < 0.25 * np.median(noise):  # the whole row
        return ~unlit
    for _, run in runs(np.flatnonzero(smooth < _DIM * bright)):
        floor = np.median(smooth[run])
        shadow = smooth[run] < floor + 0.03 * bright
        reach = max(4, width // 25)
        nearby = smooth[max(0, run.start - reach) : run.stop + reach]
        sharp = np.count_nonzero(~shadow) <= reach and nearby.max() > floor + 0.35 * bright
        if sharp and (
            floor < 0.02 * bright or (not has_dark and unchanged[run][shadow].mean() > 0.9)
        ):
            unlit[run] = True
        elif has_dark:
            unlit[run] = smooth[run] < np.minimum(3 * _median_around(noise)[run], 0.1 * bright)
    return unlit
