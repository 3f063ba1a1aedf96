"""Which lines a fan-beam scan measures, and the share of each ray where two measure the same.

The ray (θ, γ) has a conjugate ray, its twin, on the same line in the opposite direction: (θ + π −
2γ, −γ). Each gets a confidence, which falls smoothly to zero at the ends of the scanned arcs and at
the near end of an offset detector. The two rays' weights are proportional to their confidences, and
sum to 1. In a short scan, that gives weights like Parker's.
"""

import math

import numpy as np

from ..._runtime.caller import warn
from ..._runtime.checks import Array
from .._filters.angle_weights import _directions, _widths, angle_weights
from .fan import FanViews

_TAPER = math.radians(30)  # the angle over which the confidence rises at the end of an arc
CENTRED = 2.0  # pixels by which the detector's two sides may differ, and count as equal
_SHORTEST_TAPER = 16.0  # pixels
_UNSEEN = 1e-9  # the least confidence, so that a ray without a twin keeps its whole line


def view_widths(geometry: FanViews) -> Array:
    """Δθ of each view. They sum to 2π, less the gaps.

    This is the trapezoidal rule with the next term of Euler and Maclaurin, which matters at uneven
    angles. That term is limited, so that every view keeps at least half of its width.
    """
    halved = geometry.angles / 2  # these functions count angles modulo π
    distinct, of_view = _directions(halved)
    widths = _widths(distinct)
    following = np.roll(widths, -1)
    limit = np.minimum(widths, following) / 4
    moved = np.clip((widths - following) / 6, -limit, limit)
    return 2 * angle_weights(halved) * (1 + (moved - np.roll(moved, 1)) / widths)[of_view]


def ray_weights(geometry: FanViews, gamma: Array, later: float = 0.0) -> Array:
    """Δθ times the ray's share of its line, as (views, fan angles `gamma`).

    The share is evaluated as if each view's angle were greater by `later`.
    """
    gaps, theta = _gaps(geometry), geometry.angles[:, None] + later
    own = _on_arcs(theta, gaps) * _on_detector(geometry, gamma) + 1e-30
    twin = _on_detector(geometry, -gamma)
    if len(gaps):
        twin = twin * _on_arcs(theta + np.pi - 2 * gamma, gaps)
    return view_widths(geometry)[:, None] * own / (own + twin)


def in_taper(geometry: FanViews, gamma: Array) -> Array:
    """Whether a ray or its twin lies where the confidence of an offset detector falls."""
    least = np.minimum(_on_detector(geometry, gamma), _on_detector(geometry, -gamma))
    return (least > _UNSEEN) & (least < 1)


def is_evenly_covered(geometry: FanViews) -> bool:
    """Whether every line is measured twice, so that all shares are one half."""
    near, far = sorted(_sides(geometry))
    return far - near <= CENTRED and is_full_turn(geometry)


def is_full_turn(geometry: FanViews) -> bool:
    """Whether the views leave no gap in the circle."""
    return not len(_gaps(geometry))


def doubt_coverage(geometry: FanViews) -> None:
    """Warn if some lines through the image's inscribed circle are in no view."""
    gaps = _gaps(geometry)
    if not len(gaps):
        return
    inscribed = math.asin(min(min(geometry.image_shape) / 2 / geometry.source, 1))
    left, right = geometry.fan_angles[[0, -1]]
    near, far = (min(side, inscribed) for side in sorted([-left, right]))
    # A line is lost if a ray lies in one gap, and its twin in another or in the same.
    middles, halves = gaps.T
    apart = np.abs((middles[:, None] - middles) % (2 * np.pi) - np.pi)
    lost = np.max(halves[:, None] + halves + 2 * max(near, 0) - apart)
    covered = f"the views cover {360 - 2 * math.degrees(halves.sum()):.4g}°"
    if lost > np.median(view_widths(geometry)) / 2:
        warn(
            f"{covered}{f' in {len(gaps)} arcs' if len(gaps) > 1 else ''}, but filtered "
            f"backprojection needs an arc of 180° plus the fan, {180 + 2 * math.degrees(near):.4g}°"
            " here. Expect streaks and shading; solvers.total_variation copes better"
        )
    elif far > 1.25 * near:
        radius = geometry.source * math.sin(near)
        warn(
            f"{covered}, but a detector this far off centre needs a full turn. The image is right "
            f"only if the sample lies within {radius:.4g} pixels of the axis"
        )


def _gaps(geometry: FanViews) -> Array:
    """The middle and the half width of each arc that no view covers, as (gaps, 2)."""
    distinct = _directions(geometry.angles / 2)[0]
    angles, widths = 2 * distinct, 2 * _widths(distinct)
    after, following = np.diff(angles, append=angles[0] + 2 * np.pi), np.roll(widths, -1)
    starts, stops = angles + widths / 2, angles + after - following / 2
    # A view reaches halfway to its neighbour, unless a gap lies between them.
    is_gap = after > 2.001 * np.minimum(widths, following)
    return np.stack([starts + stops, stops - starts], axis=1)[is_gap & (stops > starts)] / 2


def _on_arcs(theta: Array, gaps: Array) -> Array:
    confidence = np.ones(theta.shape)
    for middle, half in gaps:
        distance = np.abs((theta - middle + np.pi) % (2 * np.pi) - np.pi) - half
        confidence *= _rise(distance / _TAPER)
    return confidence


def _sides(geometry: FanViews) -> tuple[float, float]:
    """The detector's extent before and after the central ray, in its pixels."""
    return geometry.center, geometry.n_detectors - 1 - geometry.center


def _on_detector(geometry: FanViews, gamma: Array) -> Array:
    before, after = _sides(geometry)
    if abs(after - before) <= CENTRED:
        return np.ones(gamma.shape)
    near, index = min(before, after), geometry.index(gamma)
    from_end = index if before < after else geometry.n_detectors - 1 - index
    taper = max(min(2 * near, max(abs(after - before), _SHORTEST_TAPER)), 1)
    return _rise(from_end / taper) + _UNSEEN


def _rise(x: Array) -> Array:
    """A smooth step from 0 at x = 0 to 1 at x = 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2
