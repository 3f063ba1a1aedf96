"""One-dimensional gridding: a Kaiser-Bessel kernel, and the loops that gather and spread with it.

All taps of one sample sit in one SIMD vector, so 8 taps cost little more than 4. We spend them on
a grid that is only 1.25 times oversampled at the default tolerance, which shortens every FFT.
"""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.special

from ...._runtime.buffers.caches import kept
from ...._runtime.buffers.memory import aligned
from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline
from ...._runtime.ffts.lane_fft import SIGNALS
from ...._runtime.simd import (
    clipped,
    load,
    load_like,
    polynomials_at,
    prefetch,
    reals,
    register_lanes,
    repeat,
    room,
    row_sums,
    splat,
    store,
    stream,
    times,
    whole_and_rest,
)

VIEWS, LINES = 16, 16  # samples are kept in tiles of this many views × Cartesian lines
TILE = VIEWS * LINES
LEAD = 8  # bins of negative frequency that the taps reach
_COUNT, _INDICES = np.arange(LINES, dtype=np.float64), np.arange(LINES, dtype=np.int32)


class Grid:
    """An oversampled frequency grid for signals on the integers within ±`reach`."""

    def __init__(self, reach: int, eps: float, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.taps, degree, pieces = (
            (8, 1, 128 if eps >= 1e-4 else 512) if eps >= 1e-5 else (16, 5, 64)
        )
        ratios = np.arange(1.0625 if self.taps == 8 else 1.5, 2, 0.0625)
        ratio = next((r for r in ratios if _aliasing(self.taps, r) <= eps), 2.0)
        if dtype == np.float32 and self.taps == 16:
            ratio = 2.0  # a steep correction would amplify the rounding
        self.length = quick_length(max(math.ceil(2 * ratio * reach), 8 * self.taps))
        ratio = min(self.length / (2 * max(reach, 1)), 2.0)
        if ratio >= 1.125 and _aliasing(4, ratio) <= eps:  # below that, the correction has a pole
            self.taps = 4
        if self.length * pieces >= 1 << 31:  # see `_locate`
            raise ValueError(f"a detector or an image of {2 * reach} pixels is too wide")
        self._beta = _beta(self.taps, ratio)
        self.weights = _weights(self.taps, self._beta, degree, pieces, dtype)

    def kernel(self, positions: Array) -> tuple[Array, Array]:
        """The cells around each of some `positions` on the periodic grid, and their weights."""
        cells = np.floor(positions)[:, None] + np.arange(self.taps) - (self.taps // 2 - 1)
        weights = _kaiser_bessel((cells - positions[:, None]) / (self.taps / 2), self._beta)
        return cells.astype(int) % self.length, weights.astype(self.dtype)

    def correction(self, t: Array) -> Array:
        """The reciprocal of the kernel's Fourier transform, at the signal's positions `t`."""
        r = np.sqrt(self._beta**2 - (np.pi * self.taps * t / self.length) ** 2)
        return scipy.special.i0(self._beta) * r / (self.taps * np.sinh(r))


shared_grid = kept(16)(Grid)


def quick_length(n: int) -> int:
    """The least length from `n` on that is 16 times 1, 3 or 5 times a power of two."""
    return min(odd << max((-(-n // odd) - 1).bit_length(), 4) for odd in (1, 3, 5))


def _beta(taps: int, ratio: float) -> float:
    return math.pi * math.sqrt((taps * (1 - 0.5 / ratio)) ** 2 - 0.8)  # Beatty et al. (2005)


def _aliasing(taps: int, ratio: float) -> float:
    """The kernel's first side lobe, over its transform at the end of the signal."""
    r = math.sqrt(max(_beta(taps, ratio) ** 2 - (math.pi * taps / (2 * ratio)) ** 2, 1e-9))
    return 0.22 * r / math.sinh(r)


def _kaiser_bessel(z: Array, beta: float) -> Array:
    return scipy.special.i0(beta * np.sqrt(1 - z**2)) / scipy.special.i0(beta)


@kept(32)
def _weights(taps: int, beta: float, degree: int, pieces: int, dtype: np.dtype) -> Array:
    """The taps as polynomials, highest power first, on each of some `pieces` of a grid cell.

    Each piece is one record, so that its shape is part of the type that numba compiles for. The
    polynomials' variable runs from 0 to 1 across it.
    """
    nodes = (np.polynomial.chebyshev.chebpts1(degree + 1) + 1) / 2
    offsets = (np.arange(pieces)[:, None] + nodes) / pieces - 0.5
    z = (np.arange(taps) - (taps - 1) / 2 - offsets[..., None]) / (taps / 2)
    table = aligned((pieces,), np.dtype([("c", dtype, (degree + 1, taps))]))
    table["c"] = np.linalg.solve(np.vander(nodes), _kaiser_bessel(z, beta))
    return table


# The samples of each slice. As a tuple, their number is a constant of the compiled code, which
# then finds each sample's weights once and keeps them in registers for all slices.
Samples: TypeAlias = tuple[Array, ...]
# A tile's number among the views and among the lines; the origin of positions on the grid, and the
# last position allowed; and the distance in the grid from one view and from one line to the next.
# A plain 0 there would be a type of its own to numba, and compile these steps twice.
Tile: TypeAlias = tuple[int, int, float, float, Any, Any]


@inline
def _locate(weights: Array, rates: Array, tile: Tile, taps: Any) -> None:
    """Find the samples of a tile. Line k of view v lies rates[v, 0] + k·rates[v, 1] cells on.

    `taps` gets the flat index of each sample's first tap, the byte of `weights` at which its piece
    of a cell begins, and how far across that piece it lies. The pieces number a power of two.
    """
    (views, block, origin, last, view_step, line_step), (starts, pieces, offsets) = tile, taps
    n, count, bits = register_lanes(offsets), len(weights), 0
    while 1 << bits < count:
        bits += 1
    for first in range(0, LINES, n):
        k, lane = load(_COUNT, first, n), load(_INDICES, first, n)
        k, rows = (k + splat(block * LINES, k)) * splat(count, k), lane * splat(line_step, lane)
        for v in range(VIEWS):
            view, i = np.uint64(views * VIEWS + v), v * LINES + first
            start, rate = (origin + rates[view, 0]) * count, rates[view, 1]
            # Samples past the band are zero, but must still point into the buffer.
            position = clipped(splat(start, k) + splat(rate, k) * k, splat(last * count, k))
            piece, rest = whole_and_rest(position, offsets)
            store(starts, i, (piece >> splat(bits, lane)) + rows + splat(v * view_step, lane))
            store(pieces, i, (piece & splat(count - 1, lane)) * splat(weights.itemsize, lane))
            store(offsets, i, rest)


@inline
def _kernel_at(taps: Any, weights: Array, index: int) -> Any:
    """The weights of a sample's taps, and where they start in the grid."""
    (starts, pieces, offsets), i = taps, np.uint64(index)
    return polynomials_at(weights, pieces[i], offsets[i]), starts[i]


@inline
def _four_kernels(taps: Any, weights: Array, i: int, step: int) -> Any:
    a, b = _kernel_at(taps, weights, i), _kernel_at(taps, weights, i + step)
    return a, b, _kernel_at(taps, weights, i + 2 * step), _kernel_at(taps, weights, i + 3 * step)


@inline
def _products(kernels: Any, grid: Array, first: int) -> Any:
    (a, i), (b, j), (c, k), (d, m) = kernels
    a, b = a * load_like(grid, first + i, a), b * load_like(grid, first + j, a)
    return a, b, c * load_like(grid, first + k, a), d * load_like(grid, first + m, a)


@inline
def gather(
    tile: Tile,
    rates: Array,
    weights: Array,
    grid: Array,
    samples: Samples,
    at: int,
    ahead: int,
    factors: Array | None,
    signs: Array,
    streamed: bool,
) -> None:
    """Interpolate `grid` at the tile of `samples` from `at` on, and multiply by any `factors`.

    The slices' grids follow each other in `grid`. ``signs[v]`` scales the imaginary part before and
    after the product. The next tile lies `ahead` of this one, which the hardware does not foresee.
    """
    taps = room(_INDICES, TILE), room(_INDICES, TILE), room(signs, TILE)
    _locate(weights, rates, tile, taps)
    apart = len(grid) // len(samples)
    for i in range(0, TILE, 8):
        low, high = _four_kernels(taps, weights, i, 1), _four_kernels(taps, weights, i + 4, 1)
        if factors is not None:
            prefetch(factors, at + ahead + i)
            factor, v = load(factors, at + i, 8), np.uint64(tile[0] * VIEWS + (i >> 4))
            before = splat(complex(1, signs[v, 0]), factor)
            after = splat(complex(1, signs[v, 1]), factor)
        for s in range(len(samples)):
            z = row_sums(_products(low, grid, s * apart) + _products(high, grid, s * apart))
            if factors is not None:
                z = times(z * before, factor) * after
            put(samples[s], at + i, z, streamed)


@inline
def spread(
    tile: Tile, rates: Array, weights: Array, grid: Array, samples: Samples, at: int, ahead: int
) -> None:
    """Add a tile of `samples` times the kernel to `grid`: the transpose of the interpolation."""
    taps = room(_INDICES, TILE), room(_INDICES, TILE), room(reals(grid), TILE)
    _locate(weights, rates, tile, taps)
    # Successive samples go to different rows, as overlapping stores stall the next load.
    outer, inner = (1, LINES) if tile[4] else (LINES, 1)
    apart = len(grid) // len(samples)
    for n in range(TILE // 4):
        i = (n >> 2) * outer + (n & 3) * 4 * inner
        kernels = _four_kernels(taps, weights, i, inner)
        for s in range(len(samples)):
            prefetch(samples[s], at + ahead + 4 * n)
            for k in range(4):
                w, start = kernels[k]
                value, cell = repeat(samples[s], at + i + k * inner, w), s * apart + start
                store(grid, cell, load_like(grid, cell, w) + w * value)


@inline
def split_work(work: Array, grid: int, length: int) -> tuple[Array, Array]:
    """A thread's `work` array, as room for a `grid` and for `lane_fft` of this `length`."""
    return work[:grid], work[grid : grid + length * SIGNALS]


@inline
def put(array: Array, index: int, vector: Any, streamed: bool) -> None:
    """Write whole cache lines. Streaming spares reading them first, but bypasses the cache."""
    if streamed:
        stream(array, index, vector)
    else:
        store(array, index, vector)
