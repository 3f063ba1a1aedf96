"""Step 1 of `moved` and its transpose: an FFT of each complex view, interpolated on the lines.

The views lie as ``views[block, view, 8]``, in blocks of eight samples.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.cores.stages import Stage, first_task, next_task
from ...._runtime.ffts.lane_fft import SIGNALS, LaneFFT, transform
from ...._runtime.simd import (
    interleaved,
    interpolate,
    larger,
    load,
    prefetch,
    repeat,
    room,
    splat,
    store,
    times,
    transpose_tile,
    turned_by,
    whole_and_rest,
)
from ...._runtime.simd.rows import clear
from .gridding import LINES, TILE, VIEWS, Samples, Tile, gather, put, split_work, spread

_SQUARE, _EIGHT = 8 * SIGNALS, np.arange(8.0)


class MovedViewTables(NamedTuple):
    """What this step needs, for one group of views and one slice."""

    first: int  # the group's first view
    factors: Array  # of each sample of a view, with the correction of the gridding
    bends: Array  # sample j of view v is also turned by bends[v]·bend_shape[j], unless it is empty
    bend_shape: Array
    middle: int  # the sample at index 0 of the FFT
    places: Array  # in the FFT's result, of the bins in a view's row; zero frequency is halfway
    row_length: int
    weights: Array  # of the gridding kernel
    taps: int
    rates: Array  # for each view, its bin on line 0, and the bins from one line to the next
    phases: Array  # three rows: each view's turns on line 0, those from line to line, and its gain
    flat_bins: float  # up to this bin, the spectrum of the interpolating kernel is 1
    roll_off: Array  # that spectrum from there on, as pairs of a value and its slope
    roll_rate: float  # entries of `roll_off` for each bin
    tiles: Array  # the range of the tiles of views that reach each block of lines
    lanes: Array  # the numbers from 0 to 15
    streamed: bool  # whether the samples are written past the cache


@kernel
def from_moved_views(
    stage: Stage,
    tables: MovedViewTables,
    plan: LaneFFT,
    views: Array,
    samples: Samples,
    work: Array,
) -> None:
    """Fill `samples` from the `views`."""
    step, length, count = tables.row_length, len(plan.places) - 1, len(tables.rates) // VIEWS
    rows, data = split_work(work, VIEWS * step, length)
    square, values, turns = room(views, _SQUARE), room(views, TILE), room(views, TILE)
    tile = first_task(stage, count)
    while tile >= 0:
        _turns_within_block(tables, tile, turns)
        for top in range(0, VIEWS, SIGNALS):
            view = tile * VIEWS + top
            clear(data, (8 * len(views) - tables.middle) * 8, (length - tables.middle) * 8)
            for block in range(len(views)):
                at, cell = _block(tables, views, view, block, length)
                transpose_tile(views, at, 8, square, 0, SIGNALS, 8)
                for i in range(8):
                    prefetch(views, at + (2 * views.shape[1] + i) * 8)
                    z = load(square, i * SIGNALS, SIGNALS)
                    factor = _sample_factor(tables, view, 8 * block + i, z)
                    store(data, (cell + i) * SIGNALS, times(z, factor))
            transform(data, plan)
            for column in range(0, len(tables.places), 8):
                transpose_tile(data, column, tables.places, rows, top * step + column, step, 8)
        for k in range(len(tables.tiles)):
            if tables.tiles[k, 0] <= tile < tables.tiles[k, 1]:
                source = _tile(tables, tile, k), tables.rates, tables.weights, rows
                gather(*source, (values,), 0, 0, None, tables.lanes, False)
                at = (k * count + tile) * TILE
                _weigh(tables, tile, k, turns, values, 0, samples[0], at, tables.streamed)
        tile = next_task(stage, count)


@kernel
def to_moved_views(
    stage: Stage,
    tables: MovedViewTables,
    plan: LaneFFT,
    views: Array,
    samples: Samples,
    work: Array,
) -> None:
    """The adjoint of `from_moved_views`. The caller conjugates the tables."""
    step, length, count = tables.row_length, len(plan.places) - 1, len(tables.rates) // VIEWS
    rows, data = split_work(work, VIEWS * step, length)
    square, values, turns = room(views, _SQUARE), room(views, TILE), room(views, TILE)
    tile = first_task(stage, count)
    while tile >= 0:
        _turns_within_block(tables, tile, turns)
        clear(rows, 0, len(rows))
        for k in range(len(tables.tiles)):
            if tables.tiles[k, 0] <= tile < tables.tiles[k, 1]:
                at = (k * count + tile) * TILE
                for i in range(0, TILE, 8):
                    prefetch(samples[0], at + count * TILE + i)
                _weigh(tables, tile, k, turns, samples[0], at, values, 0, False)
                spread(_tile(tables, tile, k), tables.rates, tables.weights, rows, (values,), 0, 0)
        for top in range(0, VIEWS, SIGNALS):
            view = tile * VIEWS + top
            clear(data, 0, len(data))
            for column in range(0, len(tables.places), 8):
                transpose_tile(rows, top * step + column, step, square, 0, SIGNALS, 8)
                at = (column - len(tables.places) // 2) % length * SIGNALS
                for i in range(0, _SQUARE, SIGNALS):
                    store(data, at + i, load(data, at + i, SIGNALS) + load(square, i, SIGNALS))
            transform(data, plan)
            for block in range(len(views)):
                at, cell = _block(tables, views, view, block, length)
                for i in range(8):
                    prefetch(views, at + (2 * views.shape[1] + i) * 8)
                    z = load(data, plan.places[np.uint64(cell + i)], SIGNALS)
                    factor = _sample_factor(tables, view, 8 * block + i, z)
                    store(square, i * SIGNALS, times(z, factor))
                transpose_tile(square, 0, SIGNALS, views, at, 8, 8)
        tile = next_task(stage, count)


@inline
def _block(
    tables: MovedViewTables, views: Array, view: int, block: int, length: int
) -> tuple[int, int]:
    """Where a block of samples begins in the `views`, and in their FFT."""
    cell = 8 * block - tables.middle
    return (block * views.shape[1] + tables.first + view) * 8, cell + length if cell < 0 else cell


@inline
def _sample_factor(tables: MovedViewTables, view: int, sample: int, like: Array) -> Array:
    """The factors of one sample in eight views."""
    factor = repeat(tables.factors, sample, like)
    if len(tables.bends) == 0:
        return factor
    bends = load(tables.bends, view, 8)
    return times(turned_by(bends * splat(tables.bend_shape[np.uint64(sample)], bends)), factor)


@inline
def _turns_within_block(tables: MovedViewTables, tile: int, turns: Array) -> None:
    """Each view's dσ, and its turn from the first line of a block to each of the others."""
    for i in range(0, TILE, 8):
        view, lanes = np.uint64(tile * VIEWS + (i >> 4)), load(tables.lanes, i & 8, 8)
        z = turned_by(splat(tables.phases[1, view], lanes) * lanes)
        store(turns, i, z * splat(tables.phases[2, view], z))


@inline
def _weigh(
    tables: MovedViewTables,
    tile: int,
    block: int,
    turns: Array,
    source: Array,
    start: int,
    target: Array,
    at: int,
    streamed: bool,
) -> None:
    """Multiply a tile by dσ, by the shift to the image's origin, and by the kernel's spectrum."""
    firsts, count = room(turns, VIEWS), tables.phases.shape[1]
    for v in range(0, VIEWS, 8):
        phases = load(tables.phases, tile * VIEWS + v, 8)
        phases = phases + load(tables.phases, count + tile * VIEWS + v, 8) * splat(
            block * LINES, phases
        )
        store(firsts, v, turned_by(whole_and_rest(phases, tables.lanes)[1]))
    for i in range(0, TILE, 8):
        view, z = np.uint64(tile * VIEWS + (i >> 4)), load(source, start + i, 8)
        z = times(times(z, load(turns, i, 8)), repeat(firsts, i >> 4, z))
        rate = tables.rates[view, 1]
        first = tables.rates[view, 0] + (block * LINES + (i & 8)) * rate
        if abs(first + 3.5 * rate) + 3.5 * abs(rate) > tables.flat_bins:
            lanes = load(_EIGHT, 0, 8)
            bins = splat(first, lanes) + splat(rate, lanes) * lanes
            beyond = larger(bins, splat(0, bins) - bins) - splat(tables.flat_bins, bins)
            last = splat(len(tables.roll_off) - 1, bins)
            passed = interpolate(tables.roll_off, beyond * splat(tables.roll_rate, bins), last)
            z = z * interleaved(passed, passed)
        put(target, at + i, z, streamed)


@inline
def _tile(tables: MovedViewTables, tile: int, block: int) -> Tile:
    last = len(tables.places) - tables.taps + 0.0
    return tile, block, last / 2 + 1, last, tables.row_length, np.intp(0)
