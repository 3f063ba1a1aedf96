"""Upright detectors that stand in for rolled, slanted or shifted ones."""

import math
from dataclasses import replace

import numpy as np

from ...._runtime.checks import Array
from .views import Views


def level_beams(angles: Array) -> Array:
    """The level direction of the beam in each view, in the volume's indices."""
    return np.stack([0 * angles, -np.cos(angles), -np.sin(angles)], axis=1)


def set_upright(
    views: Views, angles: Array, reach: float = 0, border: int = 0
) -> tuple[Views, Array]:
    """Upright detectors through the axis, and the matrices for `warp` that fill them.

    They are about as fine as the real ones, and cover those as far as the volume's shadow reaches.
    Their pixels do not depend on the volume, so a region gets the values that it has in the whole.
    A voxel may read rows that are `reach` pixels or voxels away. A `border` of pixels is added.
    """
    beams = level_beams(angles)
    spacing, aim = views.spacings(in_lengths=True).min(), np.array([views.height, *views.axis])
    rays = (aim - views.source if views.is_cone else views.source) * views.sides
    normals = np.cross(views.down * views.sides, views.across * views.sides)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    stretch = np.abs(np.sum(rays * normals, axis=1) / np.sum(rays * beams, axis=1)).mean()
    down = np.broadcast_to([spacing * stretch / views.thickness, 0, 0], beams.shape)
    across = spacing * np.cross([-1, 0, 0], beams)
    plane = replace(views, corner=np.broadcast_to(aim, beams.shape), down=down, across=across)

    rows, columns = views.detector_shape
    ends = np.array([[1, 1, 1, 1], [0, 0, rows - 1, rows - 1], [0, columns - 1, 0, columns - 1]])
    seen = (plane.matrices() @ views.points() @ ends).swapaxes(0, 1)
    seen = seen[:2] / np.maximum(seen[2], 1e-9)
    limits = 1e6, 2 * max(rows, columns)  # a ray of a slanted detector may never meet the plane
    seen = np.clip(seen.reshape(2, -1).T, np.negative(limits), limits)
    low, high = seen.min(axis=0), seen.max(axis=0)
    shape = np.round(high - low).astype(int) + 1 + 2 * border
    first = (low + high + 1 - shape) / 2

    # Rows that no voxel reads are left out. Columns are not, as the filter needs whole rows.
    shadows = plane.shadows()
    read = shadows[0] / shadows[2] - first[0]
    more = 1 + math.ceil(reach * max(views.thickness / spacing, 1 / spacing, 1))
    top, bottom = np.clip([read.min() // 1 - more, read.max() // 1 + 1 + more], 0, shape[0] - 1)
    upright = plane.regridded(
        (int(bottom - top) + 1, int(shape[1])), (first[0] + top, first[1]), (1, 1)
    )
    return upright, views.matrices() @ upright.points()
