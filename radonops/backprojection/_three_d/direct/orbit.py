"""The circle on which the source runs, and how to find it among free vectors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from .views import Views

# The relative error of numbers with four digits. FDK follows each view's true rays, so what is
# overlooked below this changes only its weights, and by no more than that share.
ROUNDING = 1e-3


class Orbit(NamedTuple):
    """A circular scan around ``views.axis``. The `angles` are those of the source or the beam."""

    views: Views
    angles: Array
    is_tilted: bool


def fitted_orbit(views: Views) -> Orbit | None:
    """None, unless the source circles an axis along z, or parallel rays keep one tilt to it."""
    rows, columns = views.detector_shape
    # The ray through the detector's middle, in each view.
    points, ways = (views.rays() @ [1, (rows - 1) / 2, (columns - 1) / 2]).swapaxes(0, 1)
    if views.is_cone:
        if (axis := _middle_of_circle((views.source - views.middle) * views.sides)) is None:
            return None
        axis = axis + views.middle[1:]
        beams = axis - views.source[:, 1:]
    else:
        z, y, x = (ways * views.sides).T
        tilts = np.arctan2(z, np.hypot(y, x))
        if np.abs(tilts - tilts.mean()).max() > ROUNDING or np.cos(tilts.mean()) < ROUNDING:
            return None
        # Rays may be given from either end. The columns are to rise to the right of the beam.
        beams = ways[:, 1:] * (
            np.sign(np.sum(x * views.across[:, 1] - y * views.across[:, 2])) or 1
        )
        axis = _steadiest_axis(points[:, 1:] - views.middle[1:], beams) + views.middle[1:]

    level = ways[:, 1:]
    steps = np.sum((axis - points[:, 1:]) * level, axis=1) / (np.sum(level**2, axis=1) + 1e-300)
    height = float(np.median(points[:, 0] + steps * ways[:, 0]))
    views = replace(views, axis=(float(axis[0]), float(axis[1])), height=height)
    if views.axis_shadow()[2].min() <= 0:  # the source looks away from the axis
        return None
    if views.is_cone:  # the source's plane then misses the detector
        is_tilted = abs(height - views.source[0, 0]) > rows * views.spacings()[0] / 2
    else:
        is_tilted = abs(tilts.mean()) > ROUNDING
    return Orbit(views, np.arctan2(-beams[:, 1], -beams[:, 0]), bool(is_tilted))


def _middle_of_circle(sources: Array) -> Array | None:
    """The (y, x) of a level circle through the points (z, y, x), if they lie on one and on no line.

    On a circle around c, |p|² − 2 p·c is constant, which is linear in c.
    """
    slack, mean = ROUNDING * np.linalg.norm(sources, axis=1).mean(), sources.mean(axis=0)
    heights, places = sources[:, 0] - mean[0], sources[:, 1:] - mean[1:]
    middle, _, _, spreads = np.linalg.lstsq(places, np.sum(places**2, axis=1) / 2, rcond=None)
    radii = np.linalg.norm(places - middle, axis=1)
    is_curved = spreads[-1] > slack * np.sqrt(len(places))
    is_circle = is_curved and np.abs([heights, radii - radii.mean()]).max() <= slack
    return mean[1:] + middle if is_circle else None


def _steadiest_axis(points: Array, beams: Array) -> Array:
    """The (y, x) that moves least across the rays through these `points`.

    Parallel rays turn around any axis, so the detector decides. In a direction that the views
    hardly tell apart, the result stays at zero.
    """
    sideways = beams[:, ::-1] * [1, -1] / np.linalg.norm(beams, axis=1, keepdims=True)
    offsets = np.sum(points * sideways, axis=1)
    terms = np.column_stack([sideways, np.ones(len(beams))])
    return np.linalg.lstsq(terms, offsets - offsets.mean(), rcond=0.01)[0][:2]
