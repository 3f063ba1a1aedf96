"""The step from voxel coordinates to slopes in 3-D (Averbuch et al., §10.2).

Here a whole plane shares one fractional FT, and its lines are short. So the sum is a matrix
product, which the symmetries in u and in ℓ cut to a quarter. That is faster than the chirp
convolution of the 2-D step.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..core._checks import Array, real_dtype
from ..core._jit import inline, kernel
from ..core._memory import scratch
from ..core._simd import load, prefetch, splat, store
from ..core._transpose import transpose
from ._blocks import block_rows, in_blocks
from ._grid import Grid
from ._vectors import times

_WIDTH = 8  # columns in a vector
_SLOPES = 3  # slopes at a time, whose cosine and sine sums stay in registers


class PlaneFT:
    """The sum of `SlopeFT` along both axes of a plane, for each ω ≤ 0."""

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
        """Transform the planes of (frequency, (n + 1)²) in place."""
        side, dtype = self._side, spectra.dtype
        planes, step = spectra.reshape(-1, side, side), block_rows(side**2, dtype, len(spectra))

        def work(firsts: Iterator[int]) -> None:
            with (
                scratch((2, side, -(-side // _WIDTH) * _WIDTH), dtype) as buffers,
                scratch((side // 2 + 1, 2, _WIDTH), dtype) as strip,
            ):
                buffers[:] = 0
                for part in (slice(first, first + step) for first in firsts):
                    _transform_planes(planes[part], self._tables[part], sign, buffers, strip)

        in_blocks(work, len(planes), step, workers)


@kernel
def _transform_planes(
    planes: Array, tables: Array, sign: int, buffers: Array, strip: Array
) -> None:
    side, a, b = planes.shape[1], buffers[0], buffers[1]
    for k in range(len(planes)):
        plane = planes[k]
        for i in range(0, plane.size, 4):
            prefetch(plane, i)
        transpose(plane, 0, 0, side, side, a, 0, 0)
        _transform_columns(a, tables[k], sign, strip)
        transpose(a, 0, 0, side, side, b, 0, 0)
        _transform_columns(b, tables[k], sign, strip)
        for r in range(side):
            source, target = b[r], plane[r]
            for c in range(side):
                target[c] = source[c]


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
