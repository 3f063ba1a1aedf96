"""The kernels of Joseph's method in one brick of voxels, whose axes are (plane, a, b).

Eight rays from a row of the detector fill the SIMD lanes. A gather is slow, so the brick is copied
to cells, each of which holds the four voxels that a ray interpolates between. Two zeros lie around
each plane, and a ray that has left the brick is clipped to those.

`rays` and `matrices` are those of `Views`, in the brick's order of axes. Each pixel of the data
holds `parts` (rows, columns) of the rays. For `scales`, see `_find_lines`.
"""

import math
from typing import Any

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.simd import add_to_cells, clipped, load, load_cells, splat, store, whole_and_rest

_LANES = 8


def buffers(brick: Array, data: Array) -> tuple[Array, ...]:
    """For one call: the cells, the lines and values of a row of rays, and eight rays' crossings."""
    (planes, height, width), count = brick.shape, data.shape[2] + _LANES
    cells = np.zeros((planes, height + 3, width + 3, 4), brick.dtype)
    lines, values = np.zeros((5, count), brick.dtype), np.zeros(count, brick.dtype)
    starts, shares = np.zeros(planes * _LANES, np.int32), np.zeros(2 * planes * _LANES, brick.dtype)
    return cells, lines, values, starts, shares


@kernel
def add_to_rays(
    brick: Array, origin: Any, data: Array, views: Array, geometry: Any, work: Any
) -> None:
    """Add to these `views` of the `data` the integrals through the `brick` at `origin`."""
    rays, matrices, scales, parts = geometry
    cells, lines, sums, starts, shares = work
    for p in range(brick.shape[0]):
        for a in range(brick.shape[1]):
            for b in range(brick.shape[2]):
                cells[p, a + 2, b + 2, 0] = cells[p, a + 2, b + 1, 1] = brick[p, a, b]
                cells[p, a + 1, b + 2, 2] = cells[p, a + 1, b + 1, 3] = brick[p, a, b]
    for view in views:
        top, bottom, left, right = _shadow(brick, origin, matrices[view], data, parts)
        for row in range(top, bottom):
            pixels = data[row // parts[0], view, left:right]
            for part in range(parts[1]):
                columns = left * parts[1] + part, parts[1], len(pixels)
                first, last = _find_lines(brick, origin, rays[view], row, columns, scales, lines)
                for i in range(first, last, _LANES):
                    _find_crossings(cells, lines, i, starts, shares)
                    store(sums, i, _interpolated_sum(cells, starts, shares))
                for j in range(np.uint64(first), np.uint64(last)):
                    pixels[j] += lines[4, j] * sums[j]


@kernel
def add_to_brick(
    brick: Array, origin: Any, data: Array, views: Array, geometry: Any, work: Any
) -> None:
    """The transpose of `add_to_rays`."""
    rays, matrices, scales, parts = geometry
    cells, lines, values, starts, shares = work
    for view in views:
        top, bottom, left, right = _shadow(brick, origin, matrices[view], data, parts)
        for row in range(top, bottom):
            pixels = data[row // parts[0], view, left:right]
            for part in range(parts[1]):
                columns = left * parts[1] + part, parts[1], len(pixels)
                first, last = _find_lines(brick, origin, rays[view], row, columns, scales, lines)
                store(values, last, splat(0, load(values, 0, _LANES)))
                for j in range(np.uint64(first), np.uint64(last)):
                    values[j] = lines[4, j] * pixels[j]
                for i in range(first, last, _LANES):
                    _find_crossings(cells, lines, i, starts, shares)
                    _spread(cells, starts, shares, load(values, i, _LANES))
    for p in range(brick.shape[0]):
        for a in range(brick.shape[1]):
            for b in range(brick.shape[2]):
                near = cells[p, a + 2, b + 2, 0] + cells[p, a + 2, b + 1, 1]
                brick[p, a, b] += near + cells[p, a + 1, b + 2, 2] + cells[p, a + 1, b + 1, 3]


@inline
def _shadow(brick: Array, origin: Any, m: Array, data: Array, parts: Any) -> tuple[int, ...]:
    """The range of the rows of rays, and that of the columns of pixels, that may meet the brick."""
    rows, columns = parts[0] * data.shape[0], parts[1] * data.shape[2]
    top = left = nearest = np.inf
    bottom = right = farthest = -np.inf
    for p in origin[0], origin[0] + brick.shape[0] - 1:
        for a in origin[1] - 1, origin[1] + brick.shape[1]:
            for b in origin[2] - 1, origin[2] + brick.shape[2]:
                w = m[2, 0] * p + m[2, 1] * a + m[2, 2] * b + m[2, 3]
                row = (m[0, 0] * p + m[0, 1] * a + m[0, 2] * b + m[0, 3]) / w
                column = (m[1, 0] * p + m[1, 1] * a + m[1, 2] * b + m[1, 3]) / w
                top, left, nearest = min(top, row), min(left, column), min(nearest, w)
                bottom, right, farthest = max(bottom, row), max(right, column), max(farthest, w)
    if nearest * farthest <= 0:  # the brick reaches past the source, so its shadow has no end
        return 0, rows, 0, data.shape[2]
    first, last = _next(left, columns) // parts[1], -(-_next(right, columns) // parts[1])
    return _next(top, rows), _next(bottom, rows), first, last


@inline
def _next(position: float, count: int) -> int:
    return int(min(max(position + 1, 0.0), count))


@inline
def _find_lines(
    brick: Array, origin: Any, ray: Array, row: int, columns: Any, scales: Any, lines: Array
) -> tuple[int, int]:
    """Fill the `lines` of a row of rays, and return the range of those that meet the brick.

    The `columns` are (first, step, count). A line is a in the first plane of cells, its step, b,
    its step, and the ray's length between two planes. It is zero if the ray misses the brick, or if
    it is too steep for this main axis. The `scales` are the steps of a and b that are too steep,
    and the squared lengths of a voxel's three sides.
    """
    p0, dp0 = _along_row(ray, 0, row, columns)
    a0, da0 = _along_row(ray, 1, row, columns)
    b0, db0 = _along_row(ray, 2, row, columns)
    half = (brick.shape[0] - 1) / 2
    height, width = (brick.shape[1] + 1) / 2, (brick.shape[2] + 1) / 2  # from middle to zeros
    for i in range((columns[2] + _LANES - 1) & -_LANES):
        x = np.float64(np.int32(i))  # AVX2 cannot convert a vector of int64
        inverse, depth = 1 / (dp0[0] + x * dp0[1]), origin[0] - p0[0] - x * p0[1]
        da, db = (da0[0] + x * da0[1]) * inverse, (db0[0] + x * db0[1]) * inverse
        a = a0[0] + 2 - origin[1] + x * a0[1] + depth * da
        b = b0[0] + 2 - origin[2] + x * b0[1] + depth * db
        meets = (abs(da) < scales[0]) & (abs(a + half * da - height - 1) < height + half * abs(da))
        meets &= (abs(db) < scales[1]) & (abs(b + half * db - width - 1) < width + half * abs(db))
        square = scales[2] + scales[3] * da * da + scales[4] * db * db
        lines[0, i], lines[1, i] = a if meets else 0.0, da if meets else 0.0
        lines[2, i], lines[3, i] = b if meets else 0.0, db if meets else 0.0
        lines[4, i] = math.sqrt(lines.dtype.type(square if meets else 0.0))
    first, last = 0, columns[2]
    while first < last and lines[4, first] == 0:
        first += 1
    while first < last and lines[4, last - 1] == 0:
        last -= 1
    return first, last


@inline
def _along_row(ray: Array, axis: int, row: int, columns: Any) -> Any:
    """One coordinate of the rays' point, and of their direction, each as (first, step)."""
    point, direction, (first, step, _) = ray[0, axis], ray[1, axis], columns
    return (
        (point[0] + row * point[1] + first * point[2], step * point[2]),
        (direction[0] + row * direction[1] + first * direction[2], step * direction[2]),
    )


@inline
def _find_crossings(cells: Array, lines: Array, first: int, starts: Array, shares: Array) -> None:
    """For eight lines in each plane, where their cells start, and the shares of a + 1 and b + 1.

    In one loop with the interpolation, the processor would wait for this long chain of steps.
    """
    a, da = load(lines[0], first, _LANES), load(lines[1], first, _LANES)
    b, db = load(lines[2], first, _LANES), load(lines[3], first, _LANES)
    planes, height, width, _ = cells.shape
    p, start = splat(0, a), splat(0, load(starts, 0, _LANES))
    for plane in range(planes):
        i, f = whole_and_rest(clipped(a + p * da, splat(height - 1, a)), cells)
        j, g = whole_and_rest(clipped(b + p * db, splat(width - 1, a)), cells)
        store(starts, _LANES * plane, start + i * splat(4 * width, i) + j * splat(4, j))
        store(shares, _LANES * 2 * plane, f)
        store(shares, _LANES * (2 * plane + 1), g)
        p, start = p + splat(1, p), start + splat(4 * width * height, start)


@inline
def _interpolated_sum(cells: Array, starts: Array, shares: Array) -> Any:
    total = splat(0, load(shares, 0, _LANES))
    for at in range(0, len(starts), _LANES):
        f, g = load(shares, 2 * at, _LANES), load(shares, 2 * at + _LANES, _LANES)
        v = load_cells(cells, starts, at)
        near, far = v[0] + g * (v[1] - v[0]), v[2] + g * (v[3] - v[2])
        total = total + (near + f * (far - near))
    return total


@inline
def _spread(cells: Array, starts: Array, shares: Array, values: Any) -> None:
    """The transpose of `_interpolated_sum`."""
    for at in range(0, len(starts), _LANES):
        f, g = load(shares, 2 * at, _LANES), load(shares, 2 * at + _LANES, _LANES)
        near, far = values - f * values, f * values
        add_to_cells(cells, starts, at, (near - g * near, g * near, far - g * far, g * far))
