"""From the measured views of one frequency to the parallel views that `bst.moved` takes.

The two halves of `measured` hold their real and their imaginary parts, as `samples` stores them.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.cores.stages import Stage, first_task, next_task
from ...._runtime.ffts.lane_fft import SIGNALS, LaneFFT, lane_fft, transform
from ...._runtime.simd import interleaved, load, parts, splat, store, times, turned_by
from ...._runtime.simd.rows import clear
from ..._parallel.bst.gridding import Grid
from .samples import stored_views


class AsMeasured:
    """The views of a parallel beam, which only move to their `slots`."""

    work_size = 0

    def __init__(self, slots: Array) -> None:
        self._slots = slots

    def apply(
        self, stage: Stage, measured: Array, views: Array, work: Array, adjoint: bool
    ) -> None:
        """One thread's share of filling `views`, or with `adjoint`, `measured`."""
        _move(stage, self._slots, measured, views, adjoint)


class _Tables(NamedTuple):
    cells: Array  # of the oversampled grid of angles, around each measured view
    weights: Array
    corrections: Array  # of that gridding, for each harmonic from the lowest on
    turns: Array  # of each sample's rays, from one harmonic to the next
    slots: Array  # of the parallel views


class Harmonics:
    """Turns a fan into parallel views, at the angles 2π(i + ½)/len(`slots`).

    The ray at the fan angle γ of the view β is parallel to the view θ = β − γ. So for each sample,
    the measured views are a comb in θ. We take its harmonics by gridding, as the `angles` may be
    uneven, turn harmonic m by mγ, and sum them at the parallel views. All harmonics are kept that
    the pixels can tell apart, so nothing is interpolated from one measured view to the next.
    """

    def __init__(
        self, angles: Array, gamma: Array, slots: Array, eps: float, dtype: np.dtype
    ) -> None:
        count = len(slots)
        grid = Grid(count // 2, eps, dtype)
        cells, weights = grid.kernel(angles / (2 * np.pi) * grid.length)
        corrections = grid.correction(np.arange(count) - count // 2) / count
        turns = gamma / (2 * np.pi) + 0.5 / count
        rest = corrections.astype(dtype), turns.astype(dtype), slots
        self._tables = _Tables(cells * SIGNALS, weights, *rest)
        sizes = grid.length, count
        self._ffts = [[lane_fft(n, sign, dtype) for sign in (-1, +1)] for n in sizes]
        self.work_size = SIGNALS * sum(sizes)

    def apply(
        self, stage: Stage, measured: Array, views: Array, work: Array, adjoint: bool
    ) -> None:
        """One thread's share of filling `views`, or with `adjoint`, `measured`."""
        fine, even = self._ffts[0][adjoint], self._ffts[1][not adjoint]
        step = _to_fan if adjoint else _to_parallel
        step(stage, self._tables, fine, even, measured, views, work)


@kernel
def _move(stage: Stage, slots: Array, measured: Array, views: Array, adjoint: bool) -> None:
    apart = measured.size // 2
    block = first_task(stage, len(views))
    while block >= 0:
        for view in range(len(slots)):
            i, j = (
                (block * stored_views(len(slots)) + view) * 8,
                (block * views.shape[1] + slots[view]) * 8,
            )
            if adjoint:
                real, imag = parts(load(views, j, 8))
                store(measured, i, real)
                store(measured, apart + i, imag)
            else:
                store(views, j, interleaved(load(measured, i, 8), load(measured, apart + i, 8)))
        block = next_task(stage, len(views))


@kernel
def _to_parallel(
    stage: Stage,
    tables: _Tables,
    fine: LaneFFT,
    even: LaneFFT,
    measured: Array,
    views: Array,
    work: Array,
) -> None:
    length, count, apart = len(fine.places) - 1, len(tables.slots), measured.size // 2
    grid, data = work[: length * SIGNALS], work[length * SIGNALS : (length + count) * SIGNALS]
    block = first_task(stage, len(views))
    while block >= 0:
        clear(grid, 0, len(grid))
        for view in range(len(tables.cells)):
            at = (block * stored_views(len(tables.cells)) + view) * 8
            z = interleaved(load(measured, at, 8), load(measured, apart + at, 8))
            for tap in range(tables.cells.shape[1]):
                cell, weight = tables.cells[view, tap], splat(tables.weights[view, tap], z)
                store(grid, cell, load(grid, cell, SIGNALS) + weight * z)
        transform(grid, fine)
        for m in range(-count // 2, count // 2):
            z = load(grid, fine.places[np.uint64(m + length if m < 0 else m)], SIGNALS)
            store(data, (m + count if m < 0 else m) * SIGNALS, _turned(tables, block, m, 1, z))
        transform(data, even)
        for view in range(count):
            at = (block * views.shape[1] + tables.slots[view]) * 8
            store(views, at, load(data, even.places[view], SIGNALS))
        block = next_task(stage, len(views))


@kernel
def _to_fan(
    stage: Stage,
    tables: _Tables,
    fine: LaneFFT,
    even: LaneFFT,
    measured: Array,
    views: Array,
    work: Array,
) -> None:
    """The adjoint of `_to_parallel`."""
    length, count, apart = len(fine.places) - 1, len(tables.slots), measured.size // 2
    grid, data = work[: length * SIGNALS], work[length * SIGNALS : (length + count) * SIGNALS]
    block = first_task(stage, len(views))
    while block >= 0:
        for view in range(count):
            at = (block * views.shape[1] + tables.slots[view]) * 8
            store(data, view * SIGNALS, load(views, at, 8))
        transform(data, even)
        clear(grid, count // 2 * SIGNALS, (length - count // 2) * SIGNALS)
        for m in range(-count // 2, count // 2):
            z = load(data, even.places[np.uint64(m + count if m < 0 else m)], SIGNALS)
            store(grid, (m + length if m < 0 else m) * SIGNALS, _turned(tables, block, m, -1, z))
        transform(grid, fine)
        for view in range(len(tables.cells)):
            z = splat(0.0, load(grid, 0, SIGNALS))
            for tap in range(tables.cells.shape[1]):
                cell = fine.places[np.uint64(tables.cells[view, tap] >> 3)]
                z = z + splat(tables.weights[view, tap], z) * load(grid, cell, SIGNALS)
            (real, imag), at = parts(z), (block * stored_views(len(tables.cells)) + view) * 8
            store(measured, at, real)
            store(measured, apart + at, imag)
        block = next_task(stage, len(views))


@inline
def _turned(tables: _Tables, block: int, m: int, sign: int, z: Array) -> Array:
    """Harmonic `m` of a block's samples, corrected and turned by sign·m·γ."""
    turns, index = load(tables.turns, 8 * block, 8), np.uint64(m + len(tables.slots) // 2)
    z = z * splat(tables.corrections[index], z)
    return times(z, turned_by(turns * splat(sign * m, turns)))
