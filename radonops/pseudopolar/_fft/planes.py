"""The step from voxel coordinates to slopes in 3-D (Averbuch et al., §10.2), in two ways.

The paper takes fractional FTs along both axes of each plane, in O(n³ log n) operations in all. But
a whole plane shares one fractional FT, so the sum is also a matrix product, which the symmetries
in u and in ℓ cut to a quarter. That takes O(n⁴) operations, and is faster on short lines.
"""

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array, real_dtype
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.simd import load, prefetch, splat, store, times, transpose_tile
from ..._runtime.simd.transpose import transpose
from .._grid import Grid
from .blocks import TILE
from .slopes import SlopeFT

# The largest n at which the matrix is faster, by `python -m benchmarks.pseudopolar crossover`.
_LARGEST_BY_MATRIX = {"complex128": 224, "complex64": 320}
_WIDTH = 8  # columns in a vector
_SLOPES = 3  # slopes at a time, whose cosine and sine sums stay in registers
_PLANES = 8  # frequencies at a time, so that whole cache lines are read
_LINES_AHEAD = 32  # between a prefetch and its use


def plane_ft(grid: Grid, dtype: DTypeLike, workers: int) -> "PlanesByFFT | PlanesByMatrix":
    """The sum of `SlopeFT` along both axes of a plane, for each ω ≤ 0, in the faster way."""
    if grid.n <= _LARGEST_BY_MATRIX[np.dtype(dtype).name]:
        return PlanesByMatrix(grid, dtype)
    return PlanesByFFT(grid, dtype, workers)


class PlanesByFFT:
    """The paper's way."""

    def __init__(self, grid: Grid, dtype: DTypeLike, workers: int) -> None:
        self._side, self._slope_ft = grid.n + 1, SlopeFT.on_grid(grid, dtype, workers)

    def apply(self, spectra: Array, sign: int, workers: int) -> None:
        """As `SlopeFT.apply`; the (n + 1)² lines of a column form a plane."""
        side = self._side
        self._slope_ft.apply_to_lines(spectra, range(0, side**2, side), 1, sign, workers)
        self._slope_ft.apply_to_lines(spectra, range(side), side, sign, workers)


class PlanesByMatrix:
    """The matrix products."""

    def __init__(self, grid: Grid, dtype: DTypeLike) -> None:
        n, period, u = grid.n, grid.n * grid.m, np.arange(grid.n // 2 + 1)
        self._side = n + 1
        slopes = np.arange(-(-len(u) // _SLOPES) * _SLOPES).reshape(-1, 1, _SLOPES)
        angles = 2 * np.pi * np.arange(period) / period  # every value of sωu, less whole turns
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        # As (frequency, group of slopes, u, slope, cosine or sine): the order in which it is read.
        self._tables = np.empty((grid.half, len(slopes), len(u), _SLOPES, 2), real_dtype(dtype))
        for table, harmonic in zip(self._tables, grid.harmonics, strict=False):
            table[:] = waves[harmonic * slopes * u[:, None] % period]
        self._tables[:, :, 0] /= 2  # the even part counts u = 0 twice

    def apply(self, spectra: Array, sign: int, workers: int) -> None:
        """As `SlopeFT.apply`; the (n + 1)² lines of a column form a plane."""
        side, dtype = self._side, spectra.dtype
        shape = (side, -(-side // _WIDTH) * _WIDTH)

        def task(part: slice) -> None:
            with (
                scratch((_PLANES + 1, *shape), dtype) as planes,
                scratch((side // 2 + 1, 2, _WIDTH), dtype) as strip,
            ):
                planes[..., side:] = 0
                _transform_planes(spectra, part.start, self._tables[part], sign, planes, strip)

        in_blocks(task, len(self._tables), _PLANES, workers)


@kernel
def _transform_planes(
    spectra: Array, first: int, tables: Array, sign: int, planes: Array, strip: Array
) -> None:
    side, spare = planes.shape[1], planes[-1]
    _exchange(spectra, first, len(tables), planes, False)
    for k in range(len(tables)):
        _transform_columns(planes[k], tables[k], sign, strip)
        transpose(planes[k], 0, 0, side, side, spare, 0, 0)
        _transform_columns(spare, tables[k], sign, strip)
        transpose(spare, 0, 0, side, side, planes[k], 0, 0)
    _exchange(spectra, first, len(tables), planes, True)


@inline
def _exchange(spectra: Array, first: int, count: int, planes: Array, back: bool) -> None:
    """Copy `count` columns of `spectra` to `planes`, or back."""
    pitch, (_, side, width) = spectra.shape[1], planes.shape
    for i in range(side):
        for j in range(0, side - side % TILE, TILE):
            for k in range(0, count, TILE):
                far, near = (i * side + j) * pitch + first + k, (k * side + i) * width + j
                for line in range(_LINES_AHEAD, _LINES_AHEAD + TILE):
                    prefetch(spectra, far + line * pitch)
                if back:
                    transpose_tile(planes, near, side * width, spectra, far, pitch, TILE)
                else:
                    transpose_tile(spectra, far, pitch, planes, near, side * width, TILE)
        for j in range(side - side % TILE, side):
            for k in range(-(-count // TILE) * TILE):
                if back:
                    spectra[i * side + j, first + k] = planes[k, i, j]
                else:
                    planes[k, i, j] = spectra[i * side + j, first + k]


@inline
def _transform_columns(plane: Array, table: Array, sign: int, strip: Array) -> None:
    """y(±ℓ) = Σ cos(sωu) · even(u) ± Σ sin(sωu) · odd(u) over u ≥ 0, in place."""
    last, pitch = len(plane) // 2, plane.shape[1]
    for middle in range(last * pitch, (last + 1) * pitch, _WIDTH):
        for u in range(last + 1):
            p, q = load(plane, middle + u * pitch, _WIDTH), load(plane, middle - u * pitch, _WIDTH)
            store(strip, 2 * u * _WIDTH, p + q)
            store(strip, (2 * u + 1) * _WIDTH, times(p - q, splat(complex(0, -sign), p)))
        for group in range(len(table)):
            sums = _sums(strip, table[group])
            for j in range(_SLOPES):
                slope, (even, odd) = group * _SLOPES + j, sums[j]
                if slope <= last:
                    store(plane, middle + slope * pitch, even + odd)
                    store(plane, middle - slope * pitch, even - odd)


@inline
def _sums(strip: Array, waves: Array) -> tuple:
    """The cosine sum and the sine sum of a strip of columns, for each of three slopes."""
    c0 = s0 = c1 = s1 = c2 = s2 = splat(0.0, load(strip, 0, _WIDTH))
    for u in range(len(waves)):
        even, odd = load(strip, 2 * u * _WIDTH, _WIDTH), load(strip, (2 * u + 1) * _WIDTH, _WIDTH)
        at, w = u * 2 * _SLOPES, waves.flat
        c0, s0 = c0 + even * splat(w[at], even), s0 + odd * splat(w[at + 1], odd)
        c1, s1 = c1 + even * splat(w[at + 2], even), s1 + odd * splat(w[at + 3], odd)
        c2, s2 = c2 + even * splat(w[at + 4], even), s2 + odd * splat(w[at + 5], odd)
    return (c0, s0), (c1, s1), (c2, s2)
