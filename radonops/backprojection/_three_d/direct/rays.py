"""Joseph's method, ray by ray, for detectors at any angle.

A ray crosses the planes of voxels that face it most, and interpolates bilinearly in each. The axis
across those planes is its main axis. There is one pass for each main axis, which cuts the volume
into bricks that stay in cache. A ray's integral is the sum of its integrals through the bricks.
"""

import itertools
import math

import numpy as np

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ...._runtime.cores.threads import parallel_for, threads_for
from .bricks import add_to_brick, add_to_rays, buffers
from .views import Views

_BRICK = 16, 32, 128  # voxels along the main axis, and along the other two
_VIEWS = 64  # that a brick meets while it is in cache
_BRICKS = 8  # that a thread projects in one step, which Ctrl-C has to wait for
# A ray at 45° takes y before x before z. Left to rounding, two passes might take it, or none.
_PRIORITY = np.array([1, 1 + 2e-9, 1 + 1e-9])


class RayTracer:
    """Each pixel of the data is the mean of `parts` (rows, columns) of the pixels of `views`."""

    def __init__(self, views: Views, parts: tuple[int, int]) -> None:
        passes = (_Pass(views, parts, axes) for axes in ([0, 1, 2], [1, 0, 2], [2, 0, 1]))
        self._passes = [each for each in passes if len(each.views)]

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        data, image[:] = check.cast(sinogram, image.dtype), 0
        for each in self._passes:
            each.backproject(data, image, threads_for(image.size * len(each.views), workers))

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        sinogram[:] = 0
        for each in self._passes:
            each.project(image, sinogram, threads_for(image.size * len(each.views), workers))


def tracer_bytes(views: Views, itemsize: int, workers: int) -> int:
    """An upper estimate of the scratch: each thread holds a brick, and its cells of four voxels."""
    return 5 * itemsize * workers * math.prod(min(n, max(views.volume_shape)) + 3 for n in _BRICK)


class _Pass:
    """The rays whose main axis is the first of the `axes`, and the `views` that may have some."""

    def __init__(self, views: Views, parts: tuple[int, int], axes: list[int]) -> None:
        rays, matrices = views.rays().take(axes, 2), views.matrices().take([*axes, 3], 2)
        steepest = _PRIORITY[axes[0]] / _PRIORITY[axes[1:]]
        sides = np.array([views.thickness, 1, 1])[axes] / math.prod(parts)
        self._axes, self._geometry = axes, (rays, matrices, (*steepest, *sides**2), parts)
        self.views = np.flatnonzero(~_is_all_too_steep(rays[:, 1], views.detector_shape))
        starts = (range(0, views.volume_shape[a], n) for a, n in zip(axes, _BRICK, strict=True))
        self._origins = list(itertools.product(*starts))

    def backproject(self, data: Array, image: Array, workers: int) -> None:
        """Add to the `image`. Each thread takes its own bricks."""

        def add(index: int) -> None:
            voxels = self._voxels(image, origin := self._origins[index])
            brick = voxels.copy()
            add_to_brick(brick, origin, data, views, self._geometry, buffers(brick, data))
            voxels[:] = brick

        for views in np.array_split(self.views, math.ceil(len(self.views) / _VIEWS)):  # noqa: B007
            parallel_for(add, len(self._origins), workers)

    def project(self, image: Array, data: Array, workers: int) -> None:
        """Add to the `data`. Each thread takes its own views."""
        count = workers * math.ceil(len(self.views) / workers / _VIEWS)
        groups = np.array_split(self.views, min(count, len(self.views)))

        def add(index: int) -> None:
            for origin in self._origins[first : first + _BRICKS]:
                brick = self._voxels(image, origin).copy()
                add_to_rays(
                    brick, origin, data, groups[index], self._geometry, buffers(brick, data)
                )

        for first in range(0, len(self._origins), _BRICKS):  # noqa: B007
            parallel_for(add, len(groups), workers)

    def _voxels(self, image: Array, origin: tuple[int, ...]) -> Array:
        p, a, b = origin
        return image.transpose(self._axes)[p : p + _BRICK[0], a : a + _BRICK[1], b : b + _BRICK[2]]


def _is_all_too_steep(directions: Array, detector_shape: tuple[int, ...]) -> Array:
    """For each view, whether it is sure that no ray has the first axis as its main axis.

    That is so if the rays of all four corners move faster to one side, or along one diagonal, than
    along that axis, because such directions form a convex set.
    """
    ends = [(0, n - 1) for n in detector_shape]
    corners = directions @ np.array(list(itertools.product([1], *ends))).T
    sides = np.array([s for s in itertools.product([-1, 0, 1], repeat=2) if any(s)])
    sideways = sides @ corners[:, 1:] / np.abs(sides).sum(axis=1, keepdims=True)
    return (sideways > 1.001 * np.abs(corners[:, :1])).all(axis=2).any(axis=1)
