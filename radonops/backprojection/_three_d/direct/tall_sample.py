"""The sign, in a solver's result, of a sample that is taller than the volume.

Slanted rays leave the volume through its ends, and cross more of such a sample outside. A solver
must put that material somewhere along those rays, so it heaps it against the ends.
"""

import itertools
import math

import numpy as np

from ...._runtime.checks import Array
from .views import Views

# Both are shares of the sample in an average slice.
_PRESENT = 0.5  # the edge of a blurred sample lies at half of its height
_RIPPLE = 0.1  # noise and an unfinished solver leave a heap of up to this much
_STEEPEST = 10  # slices for each voxel sideways; no finite volume holds rays along the axis


def doubt_height(views: Views, x: Array) -> str | None:
    """A warning if one of the volumes in `x` has material heaped against an end that rays leave."""
    shape, axis = list(views.volume_shape), _rotation_axis(views)
    below, above = _slices_beyond(views, axis)
    volumes = np.moveaxis(x.reshape(-1, *shape), axis + 1, 1)
    profiles = map(_profile, volumes if below or above else ())
    if not any(_is_heaped(each, below) or _is_heaped(each[::-1], above) for each in profiles):
        return None
    shape[axis] += 2 * max(below, above)
    return (
        f"the sample seems to go on beyond the ends of the volume, of shape {views.volume_shape}, "
        "so the end slices also hold what the rays crossed outside. Give the geometry "
        f"image_shape={tuple(shape)}, which no ray leaves through its ends; the slices that it "
        "adds are only partly seen"
    )


def _profile(volume: Array) -> Array:
    """The material in each slice, over the absolute values in an average one.

    It is counted where the middle half of the volume shows the sample to be. That leaves out the
    corners, where the few rays that graze them put their noise.
    """
    quarter = len(volume) // 4
    outline = np.abs(volume[quarter : len(volume) - quarter].mean(axis=0))
    outline /= outline.max() or 1
    average = np.mean([np.sum(np.abs(each) * outline) for each in volume])
    return np.abs(np.einsum("zyx,yx->z", volume, outline)) / (average or 1)


def _is_heaped(profile: Array, depth: int) -> bool:
    """Whether the sample reaches the first slice, and thins out over `depth` slices from there."""
    # A dense layer within the sample does not lean on the end, and so does not count.
    heap = np.minimum.accumulate(profile[: min(depth, len(profile) // 2) + 1])
    return bool(heap[0] > _PRESENT and np.sum(heap - heap[-1]) > _RIPPLE)


def _rotation_axis(views: Views) -> int:
    """The volume's axis along which the middle ray's direction changes least; z if in doubt."""
    beams = views.rays()[:, 1] @ [1, *(np.array(views.detector_shape) - 1) / 2]
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    return int(np.argmin(beams.std(axis=0).round(2)))


def _slices_beyond(views: Views, axis: int) -> tuple[int, int]:
    """The slices to add below and above, so that all rays leave the volume through its sides."""
    sides = [k for k in range(3) if k != axis]
    ends = [(0, n - 1) for n in views.detector_shape]
    # The four outermost rays of each view, as (3, views, 4).
    start, way = np.moveaxis(views.rays() @ np.array(list(itertools.product([1], *ends))).T, 0, 2)
    # They cross the volume while they advance along the beam from its near edge to its far one.
    beam = way[sides].mean(axis=2, keepdims=True)
    beam /= np.maximum(np.linalg.norm(beam, axis=0), 1e-12)
    half = (np.array(views.volume_shape)[sides, None, None] - 1) / 2
    middle, reach = np.sum((half - start[sides]) * beam, 0), np.sum(half * np.abs(beam), 0)
    advance = np.maximum(np.sum(way[sides] * beam, 0), np.abs(way[axis]) / _STEEPEST)
    slope = way[axis] / advance
    if np.abs(slope).max() < 1e-9:  # each ray stays within its slice
        return 0, 0
    heights = start[axis] + slope * np.array([middle - reach, middle + reach])
    below, above = -heights.min(), heights.max() - (views.volume_shape[axis] - 1)
    return max(math.ceil(below - 1e-6), 0), max(math.ceil(above - 1e-6), 0)
