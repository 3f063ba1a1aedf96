"""Joseph's method, ray by ray, for detectors at any angle.

A ray crosses the planes of voxels that face it most, and interpolates bilinearly in each.
"""

import math
from typing import Any

import numpy as np

from ..._runtime import checks as check
from ..._runtime.checks import Array
from ..._runtime.jit import inline, kernel
from ..._runtime.threads import in_blocks, threads_for
from .views import Views

_EDGE = 1e-10  # voxels by which a ray keeps off the ends of the border, against rounding
_VIEWS = 4  # in one call of a kernel, which Ctrl-C has to wait for


class RayTracer:
    """Each pixel of the data is the mean of `parts` (rows, columns) of the pixels of `views`."""

    def __init__(self, views: Views, parts: tuple[int, int]) -> None:
        self._rays, self._parts = views.rays(), parts

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        """Each thread fills its own slabs of the volume."""
        data, workers = check.cast(sinogram, image.dtype), self._threads(image, workers)
        height = math.ceil(len(image) / (2 * workers))
        tops = range(0, len(image), height)
        slabs = {top: np.zeros(np.add(image[top:][:height].shape, 2), image.dtype) for top in tops}

        def fill(part: slice) -> None:
            rays = self._rays[first : first + _VIEWS]
            _spread_rays(slabs[part.start], part.start, rays, self._parts, data, first)

        for first in range(0, len(self._rays), _VIEWS):  # noqa: B007
            in_blocks(fill, len(image), height, workers)
        for top, slab in slabs.items():
            image[top:][:height] = slab[1:-1, 1:-1, 1:-1]

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        """Each thread fills its own views."""
        padded = np.pad(image, 1)

        def fill(part: slice) -> None:
            _sum_rays(padded, self._rays[part.start], self._parts, sinogram, part.start)

        in_blocks(fill, len(self._rays), 1, self._threads(image, workers))

    def _threads(self, image: Array, workers: int) -> int:
        return threads_for(image.size * len(self._rays), workers)


@kernel
def _sum_rays(padded: Array, ray: Array, parts: tuple[int, int], data: Array, view: int) -> None:
    flat, share = padded.reshape(-1), 1 / (parts[0] * parts[1])
    data[:, view] = 0
    for row in range(parts[0] * data.shape[0]):
        for column in range(parts[1] * data.shape[2]):
            first, last, length, line, strides = _path(padded, 0, ray, row, column)
            total = 0.0
            for plane in range(first, last):
                at, a, b, f, g = _crossing(plane, line, strides)
                near = flat[at] + g * (flat[at + b] - flat[at])
                far = flat[at + a] + g * (flat[at + a + b] - flat[at + a])
                total += near + f * (far - near)
            data[row // parts[0], view, column // parts[1]] += share * length * total


@kernel
def _spread_rays(
    padded: Array, top: int, rays: Array, parts: tuple[int, int], data: Array, start: int
) -> None:
    """The transpose of `_sum_rays`, for the slab from the slice `top`, and views from `start`."""
    flat, share = padded.reshape(-1), 1 / (parts[0] * parts[1])
    for row in range(parts[0] * data.shape[0]):  # a row's rays meet the same slices in all views
        for view in range(len(rays)):
            for column in range(parts[1] * data.shape[2]):
                first, last, length, line, strides = _path(padded, top, rays[view], row, column)
                value = share * length * data[row // parts[0], start + view, column // parts[1]]
                for plane in range(first, last):
                    at, a, b, f, g = _crossing(plane, line, strides)
                    far = f * value
                    near = value - far
                    flat[at] += near - g * near
                    flat[at + b] += g * near
                    flat[at + a] += far - g * far
                    flat[at + a + b] += g * far


@inline
def _path(padded: Array, top: int, ray: Array, row: int, column: int) -> Any:
    """The planes that a ray crosses inside the border of zeros, and its length between two.

    Then its `line` (a, its step, b, its step) in those planes; the strides of plane, a and b; and
    the index at which the slab begins.
    """
    nz, ny, nx = padded.shape
    # For each axis: a point of the ray, its direction, the last and first index, and the stride.
    z = _at(ray[0, 0], row, column) + 1, _at(ray[1, 0], row, column), top + nz - 1, top, ny * nx
    y = _at(ray[0, 1], row, column) + 1, _at(ray[1, 1], row, column), ny - 1, 0, nx
    x = _at(ray[0, 2], row, column) + 1, _at(ray[1, 2], row, column), nx - 1, 0, 1
    main, a, b = (y, z, x) if abs(y[1]) >= abs(x[1]) else (x, z, y)
    if abs(z[1]) > abs(main[1]):
        main, a, b = z, y, x
    da, db = a[1] / main[1], b[1] / main[1]
    line = a[0] - main[0] * da, da, b[0] - main[0] * db, db
    low, high = _inside(main[3] + 1.0, main[2] - 1.0, line[0], da, a)
    low, high = _inside(low, high, line[2], db, b)
    first, last = (math.ceil(low), math.floor(high) + 1) if low <= high else (0, 0)
    return first, last, math.sqrt(1 + da * da + db * db), line, (main[4], a[4], b[4], top * ny * nx)


@inline
def _at(terms: Array, row: int, column: int) -> float:
    return terms[0] + row * terms[1] + column * terms[2]


@inline
def _inside(low: float, high: float, start: float, step: float, axis: Any) -> tuple[float, float]:
    """Narrow a range of planes to where start + plane·step has a voxel to either side."""
    least, most = axis[3] + _EDGE, axis[2] - _EDGE
    if abs(step) * high < _EDGE / 2:
        return (low, high) if least <= start <= most else (1.0, 0.0)
    one, other = (least - start) / step, (most - start) / step
    return max(low, min(one, other)), min(high, max(one, other))


@inline
def _crossing(plane: int, line: Any, strides: Any) -> Any:
    """The first of the four voxels around a ray, the strides to the rest, and their shares."""
    a, b = line[0] + plane * line[1], line[2] + plane * line[3]
    i, j = np.floor(a), np.floor(b)
    at = np.uint64(plane * strides[0] + int(i) * strides[1] + int(j) * strides[2] - strides[3])
    return at, np.uint64(strides[1]), np.uint64(strides[2]), a - i, b - j
