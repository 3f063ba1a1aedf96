"""One view on another grid of pixels, and the transposes."""

import math
from typing import Any

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.simd import load, room, splat, store, total

_TAPS = np.arange(-3, 5)  # the pixels around a position, from the one before it
_APART = 16  # pixels that are spread one after another, as overlapping stores stall the next load


def summed(view: Array, parts: tuple[int, ...]) -> Array:
    """The sums over blocks of `parts` pixels. Those at the ends may be smaller."""
    for axis, size in enumerate(parts):
        if size > 1:
            view = np.add.reduceat(view, np.arange(0, view.shape[axis], size), axis)
    return view


def repeated(view: Array, parts: tuple[int, ...]) -> Array:
    """The transpose of `summed`, for whole blocks."""
    for axis, size in enumerate(parts):
        if size > 1:
            view = np.repeat(view, size, axis)
    return view


def interpolator(taps: int, dtype: np.dtype) -> Array:
    """For `warp`: the cubic of Keys (1981) for 4 `taps`, or Lagrange's polynomial for 8.

    Each tap is a column, of a polynomial in the distance from the pixel before. The highest power
    comes first.
    """
    if taps == 4:
        keys = [[-1, 3, -3, 1], [2, -5, 4, -1], [-1, 0, 1, 0], [0, 2, 0, 0]]
        return np.pad(np.divide(keys, 2), ((0, 0), (2, 2))).astype(dtype)
    return np.linalg.inv(np.vander(_TAPS)).astype(dtype)


@kernel
def warp(
    view: Array, matrix: Array, out: Array, polynomials: Array, held: bool, transposed: bool
) -> None:
    """Add to `out` the interpolation of `view` at w·(row, column, 1) = matrix·(1, i, j).

    Beyond its edges, the view keeps its last values if they are `held`, and otherwise is zero.
    With `transposed`, add to `view`.
    """
    (rows, columns), taps = view.shape, range(4 - len(polynomials) // 2, 4 + len(polynomials) // 2)
    down, across, apart = room(view, 8), room(view, 8), _APART if transposed else 1
    for i in range(out.shape[0]):
        for first in range(apart):
            for j in range(first, out.shape[1], apart):
                w = 1 / max(matrix[2, 0] + i * matrix[2, 1] + j * matrix[2, 2], 1e-9)
                row = (matrix[0, 0] + i * matrix[0, 1] + j * matrix[0, 2]) * w
                column = (matrix[1, 0] + i * matrix[1, 1] + j * matrix[1, 2]) * w
                if held:
                    row, column = min(max(row, 0.0), rows - 1), min(max(column, 0.0), columns - 1)
                elif not (-4 < row < rows + 3 and -4 < column < columns + 3):
                    continue
                top, of_rows = _weights(polynomials, row)
                left, of_columns = _weights(polynomials, column)
                store(down, 0, of_rows)
                if 0 <= top <= rows - 8 and 0 <= left <= columns - 8:
                    at, value = top * columns + left, of_columns * splat(out[i, j], of_rows)
                    sums = splat(0.0, value)
                    for a in taps:
                        weight, line = splat(down[a], value), load(view, at + a * columns, 8)
                        if transposed:
                            store(view, at + a * columns, line + weight * value)
                        sums = sums + weight * line
                    out[i, j] += 0 if transposed else total(sums * of_columns)
                    continue
                store(across, 0, of_columns)
                for a in taps:
                    for b in taps:
                        r, c = min(max(top + a, 0), rows - 1), min(max(left + b, 0), columns - 1)
                        if not held and (r != top + a or c != left + b):
                            continue
                        if transposed:
                            view[r, c] += down[a] * across[b] * out[i, j]
                        else:
                            out[i, j] += down[a] * across[b] * view[r, c]


@inline
def _weights(polynomials: Array, position: float) -> tuple[int, Any]:
    """The first of eight pixels around a position, and their weights."""
    cell, weights = math.floor(position), load(polynomials, 0, 8)
    rest = splat(position - cell, weights)
    for power in range(1, len(polynomials)):
        weights = weights * rest + load(polynomials, 8 * power, 8)
    return cell - 3, weights
