"""One-dimensional gridding: a Kaiser-Bessel kernel, and the loops that gather and spread with it.

All taps of one sample sit in one SIMD vector, so 8 taps cost little more than 4. We spend them on
a grid that is only 1.25 times oversampled at the default tolerance, which shortens every FFT.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ..._runtime import fft
from ..._runtime.caches import kept
from ..._runtime.checks import Array
from ..._runtime.jit import inline, kernel
from ..._runtime.memory import aligned
from ..._runtime.simd import (
    cells_and_offsets,
    load,
    load_like,
    pair_sums,
    polynomials_at,
    prefetch,
    repeat,
    splat,
    store,
    stream,
    times,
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
        self._beta = _beta(self.taps, ratio)
        self.weights = _weights(self.taps, self._beta, degree, pieces, dtype)

    def correction(self, t: Array) -> Array:
        """The reciprocal of the kernel's Fourier transform, at the signal's positions `t`."""
        r = np.sqrt(self._beta**2 - (np.pi * self.taps * t / self.length) ** 2)
        return scipy.special.i0(self._beta) * r / (self.taps * np.sinh(r))


shared_grid = kept(16)(Grid)


def quick_length(n: int) -> int:
    """A fast length without the factors 7 and 9, which cost FFTW more than they save."""
    length = fft.fast_length(n, 16)
    while length % 7 == 0 or length % 9 == 0:
        length = fft.fast_length(length + 1, 16)
    return length


def _beta(taps: int, ratio: float) -> float:
    return math.pi * math.sqrt((taps * (1 - 0.5 / ratio)) ** 2 - 0.8)  # Beatty et al. (2005)


def _aliasing(taps: int, ratio: float) -> float:
    """The kernel's first side lobe, over its transform at the end of the signal."""
    r = math.sqrt(max(_beta(taps, ratio) ** 2 - (math.pi * taps / (2 * ratio)) ** 2, 1e-9))
    return 0.22 * r / math.sinh(r)


@kept(32)
def _weights(taps: int, beta: float, degree: int, pieces: int, dtype: np.dtype) -> Array:
    """The taps as polynomials, highest power first, on each of some `pieces` of a grid cell.

    Each piece is one record, so that its shape is part of the type that numba compiles for. One
    more follows the last, for a position that rounds up.
    """
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1) / 2
    offsets = (np.arange(pieces)[:, None] + 0.5 + nodes) / pieces - 0.5
    z = (np.arange(taps) - (taps - 1) / 2 - offsets[..., None]) / (taps / 2)
    values = scipy.special.i0(beta * np.sqrt(1 - z**2)) / scipy.special.i0(beta)
    coefficients = np.linalg.solve(np.vander(nodes), values)
    table = aligned((pieces + 1,), np.dtype([("c", dtype, (degree + 1, taps))]))
    table["c"][:-1], table["c"][-1] = coefficients, 0
    table["c"][-1, -1] = np.polyval(coefficients[-1], 0.5)
    return table


class Taps(NamedTuple):
    """Where the samples of one tile lie on a grid. `locate` fills it."""

    starts: Array  # the flat index of each sample's first tap
    pieces: Array  # which piece of its cell the sample is in
    offsets: Array  # and how far from that piece's middle


@kernel
def new_taps(like: Array) -> Taps:
    """Room for one tile, in the precision of the real array `like`."""
    return Taps(np.empty(TILE, np.int32), np.empty(TILE, np.int32), np.empty(TILE, like.dtype))


@inline
def locate(taps: Taps, weights: Array, rates: Array, tile: int, block: int, layout: Any) -> None:
    """Find the samples of a tile. Line k of view v lies at rates[v]·k cells from line 0.

    `layout` is the position of line 0, the last position allowed, and the distance in the grid
    from one view and from one line to the next.
    """
    origin, last, view_step, line_step = layout
    k, lane = load(_COUNT, 0, LINES), load(_INDICES, 0, LINES)
    k, rows = k + splat(block * LINES, k), lane * splat(line_step, lane)
    for v in range(VIEWS):
        position = splat(origin, k) + splat(rates[tile * VIEWS + v], k) * k
        # Samples past the band are zero, but must still point into the buffer.
        cells, rest = cells_and_offsets(position, splat(last, k), taps.offsets)
        count = splat(len(weights) - 1, rest)
        pieces, rest = cells_and_offsets((rest + splat(0.5, rest)) * count, count, taps.offsets)
        store(taps.starts, v * LINES, cells + rows + splat(v * view_step, rows))
        store(taps.pieces, v * LINES, pieces)
        store(taps.offsets, v * LINES, rest)


@inline
def _products(taps: Taps, weights: Array, grid: Array, i: Any) -> Any:
    w = polynomials_at(weights, taps.pieces[i], taps.offsets[i])
    return w * load_like(grid, taps.starts[i], w)


@inline
def _four_samples(taps: Taps, weights: Array, grid: Array, i: Any) -> Any:
    a = pair_sums(_products(taps, weights, grid, i), _products(taps, weights, grid, i + 1))
    b = pair_sums(_products(taps, weights, grid, i + 2), _products(taps, weights, grid, i + 3))
    return pair_sums(a, b)


@inline
def gather(
    taps: Taps,
    weights: Array,
    grid: Array,
    samples: Array,
    at: int,
    ahead: int,
    factors: Array,
    signs: Array,
    streamed: bool,
) -> None:
    """Interpolate `grid` at the tile of `samples` from `at` on, and multiply by its `factors`.

    ``signs[v]`` scales the imaginary part before and after the product. The next tile lies `ahead`
    of this one: the hardware does not foresee that jump.
    """
    for eighth in range(TILE // 8):
        i, v = 8 * eighth, eighth // (LINES // 8)
        prefetch(factors, at + ahead + i)
        z = _four_samples(taps, weights, grid, i)
        z = pair_sums(z, _four_samples(taps, weights, grid, i + 4))
        z = times(z * splat(complex(1, signs[v, 0]), z), load(factors, at + i, 8))
        put(samples, at + i, z * splat(complex(1, signs[v, 1]), z), streamed)


@inline
def spread(
    taps: Taps, weights: Array, grid: Array, samples: Array, at: int, ahead: int, step: int
) -> None:
    """Add a tile of `samples` times the kernel to `grid`: the transpose of the interpolation.

    Samples `step` apart must lie in different rows, as overlapping stores stall the next load.
    """
    for first in range(LINES):
        prefetch(samples, at + ahead + first * VIEWS)
        prefetch(samples, at + ahead + first * VIEWS + 8)
        for n in range(VIEWS):
            i = np.uint64(first * (LINES // step) + n * step)
            w, start = polynomials_at(weights, taps.pieces[i], taps.offsets[i]), taps.starts[i]
            value = repeat(samples, at + np.int64(i), w)
            store(grid, start, load_like(grid, start, w) + w * value)


@inline
def put(array: Array, index: int, vector: Any, streamed: bool) -> None:
    """Write whole cache lines. Streaming spares reading them first, but bypasses the cache."""
    if streamed:
        stream(array, index, vector)
    else:
        store(array, index, vector)


@inline
def clear(array: Array, start: int, stop: int) -> None:
    """Zero a range of a 1-D array."""
    for i in range(np.uint64(start), np.uint64(max(start, stop))):
        array[i] = 0
