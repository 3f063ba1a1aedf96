"""The velocity stack of one octave of time, as a slant stack in u = t².

Let D(x, u) be the gather at the time √u. Its stack Σₓ D(x, τ² + q·x) is, at each frequency f of u,

    M(q, f) = Σₓ D(x, f) exp(2πi·f·q·x).

With q = q₀ + q′ and x = x₀ + x′, counted from the middles of their ranges, q·x is the sum of q₀·x,
q′·x₀ and q′·x′. The first two terms only shift traces. The exponential of the third varies slowly,
so it is interpolated from evenly spaced grids of q′ and x′. Between those, the sum is one
fractional Fourier transform.
"""

import math
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
import scipy.sparse

from ..._runtime import fft
from ..._runtime.checks import Array, complex_dtype
from ..._runtime.jit import kernel
from ..._runtime.memory import scratch
from ..._runtime.simd import load, repeat, splat, store, times
from ..._runtime.threads import in_blocks
from ..._runtime.transpose import transpose
from ...pseudopolar._fft.slopes import SlopeFT, row_length
from .sinc import OF_GRIDS, OF_TRACES
from .sparse import WIDTH, Sparse, multiply

_RUN = WIDTH // 2  # frequencies that are handled together


class Tile:
    """Some `samples` of some `offsets`, with some `velocities`, and the sizes that their sum needs.

    All three are slices. The x rise, and the q fall.
    """

    def __init__(
        self, t: Array, x: Array, q: Array, samples: slice, offsets: slice, velocities: slice
    ) -> None:
        self.samples, self.offsets, self.velocities = samples, offsets, velocities
        self.t, self.x, self.q = t[samples], x[offsets], q[velocities]
        # The interpolated samples fill this range of u.
        self.first = (self.t[0] - OF_TRACES.reach) ** 2
        self.last = (self.t[-1] + OF_TRACES.reach) ** 2
        least, most = self.q[-1] * self.x[0], self.q[0] * self.x[-1]
        reached = np.flatnonzero((t**2 + least < self.last) & (t**2 + most > self.first))
        self.taus = slice(reached[0], reached[-1] + 1) if len(reached) else slice(0, 0)
        self.squares = t[self.taus] ** 2
        # No curve may meet a copy of the data that lies one period earlier or later.
        earliest = np.min(self.squares + least, initial=self.first)
        latest = np.max(self.squares + most, initial=self.last)
        self.period = max(latest - self.first, self.last - earliest)
        # Since du = 2t·dt, the highest frequency is that of the earliest sample.
        highest = OF_TRACES.bandwidth / (4 * self.t[0])
        self.frequencies = _RUN * math.ceil(highest * self.period / _RUN)
        self.data_length = fft.fast_length(2 * self.frequencies)
        self.model_length = fft.fast_length(math.ceil(2 * self.frequencies / OF_GRIDS.passband))
        turns = highest * np.ptp(self.x) * np.ptp(self.q)
        self.lines = 8 * math.ceil((turns / OF_GRIDS.passband + 1.5 * OF_GRIDS.taps) / 8) + 1

    @property
    def scratch_shape(self) -> tuple[int, int]:
        """That of the spectra of the grid and of the traces, in either precision."""
        rows = self.lines + max(len(self.x), len(self.q))
        return rows, row_length(self.frequencies, np.complex64)


class FourierSum:
    """The part of the transform that belongs to a `Tile`."""

    def __init__(self, tile: Tile, dtype: np.dtype, workers: int) -> None:
        self.tile, x, q, period = tile, tile.x, tile.q, tile.period
        x0, q0 = (x[0] + x[-1]) / 2, (q[0] + q[-1]) / 2
        u = np.arange(tile.first, tile.last, period / tile.data_length)[: tile.data_length]
        to_u = OF_TRACES.matrix(np.sqrt(u) - tile.t[0], len(tile.t)) / tile.data_length
        places = (tile.squares - tile.first) / period * tile.model_length
        to_tau = OF_GRIDS.matrix(places, tile.model_length, periodic=True)
        (from_x, dx), (from_q, dq) = _grid(x - x0, tile.lines), _grid(q - q0, tile.lines)
        side = partial(_Side, tile.frequencies, dtype)
        self._data = side(to_u, tile.data_length, q0 * x / period, from_x)
        self._model = side(to_tau.T, tile.model_length, (q0 - q) * x0 / period, from_q)
        self._fractional_ft = SlopeFT(
            tile.lines - 1,
            range(tile.frequencies),
            period / (dx * dq) if dx * dq else 1e100,  # with one x or one q, no phase varies
            complex_dtype(dtype),
            workers,
        )

    def add(self, source: Array, target: Array, adjoint: bool, room: Array, workers: int) -> None:
        """Add the tile's gather to `target`, or its stack if `adjoint`. `room` is flat scratch."""
        tile = self.tile
        sides = (self._model, tile.velocities, tile.taus), (self._data, tile.offsets, tile.samples)
        (before, rows, columns), (after, new_rows, new_columns) = sides[adjoint], sides[not adjoint]
        room = room[: math.prod(tile.scratch_shape)].reshape(tile.scratch_shape)
        grid, spectra = room[: tile.lines], room[tile.lines :]
        before.to_grid(source[rows], columns, spectra, grid, workers)
        self._fractional_ft.apply(grid, -1 if adjoint else 1, workers)
        after.from_grid(grid, spectra, target[new_rows], new_columns, workers)


def _grid(values: Array, lines: int) -> tuple[scipy.sparse.csr_array, float]:
    """The interpolation from an even grid around 0 to the `values`, and the step of that grid."""
    step = np.ptp(values) / (lines - 1 - OF_GRIDS.taps)
    return OF_GRIDS.matrix(values / (step or 1) + lines // 2, lines), step


class _Side:
    """The way from the traces of the gather, or of the model, to their spectra on the even grid.

    Each trace is multiplied by `resampling`, padded to `length`, and transformed. It is advanced by
    its share `advances` of that length, and spread over the grid by the transpose of `from_grid`.
    """

    def __init__(
        self,
        frequencies: int,
        dtype: np.dtype,
        resampling: scipy.sparse.sparray,
        length: int,
        advances: Array,
        from_grid: scipy.sparse.sparray,
    ) -> None:
        self._frequencies, self._dtype, self._length = frequencies, dtype, length
        self._points, self._samples = resampling.shape
        self._resample, self._unsample = (Sparse.of(m, dtype) for m in (resampling, resampling.T))
        self._from_grid, self._to_grid = (Sparse.of(m, dtype) for m in (from_grid, from_grid.T))
        self._coarse, self._fine = (
            np.exp(2j * np.pi * np.outer(advances, k)).astype(complex_dtype(dtype))
            for k in (np.arange(0, frequencies, _RUN), np.arange(_RUN))
        )

    def to_grid(
        self, traces: Array, columns: slice, spectra: Array, grid: Array, workers: int
    ) -> None:
        """Fill `grid` from these `columns` of the `traces`, by way of their `spectra`."""
        samples, points = self._samples, self._points

        def transform(part: slice, work: Array) -> None:
            count, before, after = part.stop - part.start, work[:samples], work[samples:]
            before[:, count:] = 0
            transpose(traces, part.start, columns.start, count, samples, before, 0, 0)
            multiply(self._resample, 0, before, WIDTH, after)
            with fft.block(self._length, self._dtype, WIDTH) as block:
                transpose(after, 0, 0, points, WIDTH, block.space, 0, 0)
                block.space[:, points:] = 0
                block.forward()
                _shift(block.spectrum, self._coarse[part], self._fine[part], 1, spectra[part])

        in_blocks(transform, len(traces), WIDTH, workers, self._work)
        in_blocks(partial(self._combine, self._to_grid, spectra, grid), len(grid), WIDTH, workers)

    def from_grid(
        self, grid: Array, spectra: Array, traces: Array, columns: slice, workers: int
    ) -> None:
        """Add the transpose of `to_grid` to the `traces`."""
        samples, points = self._samples, self._points

        def transform(part: slice, work: Array) -> None:
            count, after, before = part.stop - part.start, work[:samples], work[samples:]
            self._combine(self._from_grid, grid, spectra, part)
            with fft.block(self._length, self._dtype, WIDTH) as block:
                _shift(spectra[part], self._coarse[part], self._fine[part], -1, block.spectrum)
                block.spectrum[:, self._frequencies :] = block.spectrum[count:] = 0
                block.backward()
                transpose(block.space, 0, 0, WIDTH, points, before, 0, 0)
            multiply(self._unsample, 0, before, WIDTH, after)
            with scratch((count, samples), self._dtype) as rows:
                transpose(after, 0, 0, samples, count, rows, 0, 0)
                traces[part, columns] += rows

        in_blocks(transform, len(traces), WIDTH, workers, self._work)

    def _work(self) -> AbstractContextManager[Array]:
        """Scratch for some traces as columns, before and after their resampling."""
        return scratch((self._samples + self._points, WIDTH), self._dtype)

    def _combine(self, matrix: Sparse, source: Array, target: Array, part: slice) -> None:
        """Fill some rows of `target` with those of ``matrix @ source``, for complex spectra."""
        reals = source.view(self._dtype), target[part].view(self._dtype)
        multiply(matrix, part.start, reals[0], 2 * self._frequencies, reals[1])


@kernel
def _shift(source: Array, coarse: Array, fine: Array, sign: int, target: Array) -> None:
    """Multiply spectra by the products of `coarse` and `fine`, or for −1 by their conjugates."""
    for row in range(len(coarse)):
        within = load(fine, row * _RUN, _RUN)
        conjugate = splat(complex(1, sign), within)
        for run in range(coarse.shape[1]):
            factors = times(within, repeat(coarse[row], run, within)) * conjugate
            values = load(source[row], run * _RUN, _RUN)
            store(target[row], run * _RUN, times(values, factors))
