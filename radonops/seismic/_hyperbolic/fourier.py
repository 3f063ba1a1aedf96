"""The velocity stack of one octave of time, as a slant stack in u = t².

Let D(x, u) be the gather at the time √u. Its stack Σₓ D(x, τ² + q·x) is, at each frequency f of u,

    M(q, f) = Σₓ D(x, f) exp(2πi·f·q·x).

With q = q₀ + q′ and x = x₀ + x′, counted from the middles of their ranges, q·x is the sum of q₀·x,
q′·x₀ and q′·x′. The first two terms only shift traces. The exponential of the third varies slowly,
so it is interpolated from evenly spaced grids of q′ and x′. Between those, the sum is one
fractional Fourier transform.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
import scipy.sparse

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array, complex_dtype
from ..._runtime.compiling.jit import kernel
from ..._runtime.cores.threads import SMALLEST_THREADED, in_blocks
from ..._runtime.ffts import fft
from ..._runtime.ffts.lane_fft import fitting_length
from ..._runtime.simd import load, repeat, splat, store, times
from ..._runtime.simd.transpose import transpose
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
        shortest = max(latest - self.first, self.last - earliest)
        # Since du = 2t·dt, the highest frequency is that at the earliest time that has any weight.
        highest = OF_TRACES.bandwidth / (4 * (self.t[0] - OF_TRACES.reach / 2))
        self.data_length = fft.fast_length(math.ceil(2 * highest * shortest), 2 * _RUN)
        self.model_length = fft.fast_length(math.ceil(self.data_length / OF_GRIDS.passband))
        self.frequencies = self.data_length // 2
        self.period = self.frequencies / highest
        turns = highest * np.ptp(self.x) * np.ptp(self.q)
        self.lines = fitting_length(math.ceil(turns / OF_GRIDS.passband) + OF_GRIDS.taps, 8) + 1

    @property
    def grid_shape(self) -> tuple[int, int]:
        """Tiles in which this is the same share the tables of their fractional FT."""
        return self.lines, self.frequencies

    @property
    def scratch_shape(self) -> tuple[int, int]:
        """That of the spectra of the grid and of the traces, in either precision."""
        rows = self.lines + max(len(self.x), len(self.q))
        return rows, row_length(self.frequencies, np.complex64)


def fractional_ft(grid_shape: tuple[int, int], dtype: np.dtype, workers: int) -> SlopeFT:
    """The sum from one even grid to the other, at each frequency."""
    lines, frequencies = grid_shape
    period = _steps_per_turn(lines, frequencies)
    threads = min(workers, 1 + lines * frequencies // SMALLEST_THREADED)  # each needs its buffers
    return SlopeFT(lines - 1, range(frequencies), period, complex_dtype(dtype), threads)


def _inner_steps(lines: int) -> int:
    """The steps of a grid that remain when the reach of the sinc is taken off both ends."""
    return lines - 1 - OF_GRIDS.taps


def _steps_per_turn(lines: int, frequencies: int) -> float:
    """The period over the product of the two grids' steps, if they are as coarse as they may be."""
    return frequencies * _inner_steps(lines) / OF_GRIDS.passband


class FourierSum:
    """The part of the transform that belongs to a `Tile`, whose `fractional_ft` is given."""

    def __init__(self, tile: Tile, dtype: np.dtype, between_grids: SlopeFT) -> None:
        self._fractional_ft = between_grids
        self.tile, x, q, period = tile, tile.x, tile.q, tile.period
        x0, q0 = (x[0] + x[-1]) / 2, (q[0] + q[-1]) / 2
        u = np.arange(tile.first, tile.last, period / tile.data_length)[: tile.data_length]
        to_u = OF_TRACES.matrix(np.sqrt(u) - tile.t[0], len(tile.t)) / tile.data_length
        places = (tile.squares - tile.first) / period * tile.model_length
        to_tau = OF_GRIDS.matrix(places, tile.model_length, periodic=True)
        # The q fill their grid. The step of the other grid then follows from their product.
        lines = tile.lines
        dq = np.ptp(q) / _inner_steps(lines)
        per_x = dq * _steps_per_turn(*tile.grid_shape) / period
        from_q = OF_GRIDS.matrix((q - q0) / (dq or 1) + lines // 2, lines)
        from_x = OF_GRIDS.matrix((x - x0) * per_x + lines // 2, lines)
        side = partial(_Side, tile.frequencies, dtype)
        self._data = side(to_u, tile.data_length, q0 * x / period, from_x)
        self._model = side(to_tau.T, tile.model_length, (q0 - q) * x0 / period, from_q)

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
            multiply(self._resample, 0, before, WIDTH, after[:points])
            with fft.block(self._length, self._dtype) as block:
                for left, rows in _blocks(part):
                    transpose(after, 0, left, points, fft.ROWS, block.space, 0, 0)
                    block.space[:, points:] = 0
                    block.forward()
                    _shift(block.spectrum, self._coarse[rows], self._fine[rows], 1, spectra[rows])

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
            with fft.block(self._length, self._dtype) as block:
                for left, rows in _blocks(part):
                    _shift(spectra[rows], self._coarse[rows], self._fine[rows], -1, block.spectrum)
                    block.spectrum[:, self._frequencies :] = 0
                    block.spectrum[rows.stop - rows.start :] = 0
                    block.backward()
                    transpose(block.space, 0, 0, fft.ROWS, points, before, 0, left)
            before[:, count:] = 0
            multiply(self._unsample, 0, before, WIDTH, after)
            added = before.reshape(-1)[: count * samples].reshape(count, samples)
            transpose(after, 0, 0, samples, count, added, 0, 0)
            traces[part, columns] += added

        in_blocks(transform, len(traces), WIDTH, workers, self._work)

    def _work(self) -> AbstractContextManager[Array]:
        """Scratch for some traces as columns, before and after their resampling."""
        return scratch((self._samples + max(self._points, self._samples), WIDTH), self._dtype)

    def _combine(self, matrix: Sparse, source: Array, target: Array, part: slice) -> None:
        """Fill some rows of `target` with those of ``matrix @ source``, for complex spectra."""
        reals = source.view(self._dtype), target[part].view(self._dtype)
        multiply(matrix, part.start, reals[0], 2 * self._frequencies, reals[1])


def _blocks(part: slice) -> Iterator[tuple[int, slice]]:
    """The rows of `part` that each FFT takes, with the place of their first one in `part`."""
    for first in range(part.start, part.stop, fft.ROWS):
        yield first - part.start, slice(first, min(first + fft.ROWS, part.stop))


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
