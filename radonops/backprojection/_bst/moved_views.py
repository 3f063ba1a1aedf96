"""Step 1 of `moved` and its transpose: an FFT of each complex view, interpolated on the lines.

The views lie as ``views[block, view, 8]``, in blocks of eight samples.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.jit import inline, kernel
from ..._runtime.lane_fft import SIGNALS, LaneFFT, transform
from ..._runtime.rows import clear
from ..._runtime.simd import (
    load,
    prefetch,
    reals,
    repeat,
    room,
    splat,
    store,
    times,
    transpose_tile,
    turned_by,
)
from ..._runtime.stages import Stage, first_task, next_task
from .gridding import LINES, TILE, VIEWS, Samples, Tile, gather, put, split_work, spread

_SQUARE = 8 * SIGNALS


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
    phases: Array  # for each view, the turns on line 0 and from one line to the next, and its gain
    flat_bins: float  # up to this bin, the spectrum of the interpolating kernel is 1
    roll_off: Array  # that spectrum from there on; it ends with two zeros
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
    square, values = room(views, _SQUARE), room(views, TILE)
    tile = first_task(stage, count)
    while tile >= 0:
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
                _roll_off(tables, tile, k, values)
                for i in range(0, TILE, 8):
                    z = times(load(values, i, 8), _line_factors(tables, tile, k, i))
                    put(samples[0], (k * count + tile) * TILE + i, z, tables.streamed)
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
    square, values = room(views, _SQUARE), room(views, TILE)
    tile = first_task(stage, count)
    while tile >= 0:
        clear(rows, 0, len(rows))
        for k in range(len(tables.tiles)):
            if tables.tiles[k, 0] <= tile < tables.tiles[k, 1]:
                at = (k * count + tile) * TILE
                for i in range(0, TILE, 8):
                    prefetch(samples[0], at + count * TILE + i)
                    z = load(samples[0], at + i, 8)
                    store(values, i, times(z, _line_factors(tables, tile, k, i)))
                _roll_off(tables, tile, k, values)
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
def _line_factors(tables: MovedViewTables, tile: int, block: int, index: int) -> Array:
    """dσ and the shift to the image's origin, for eight samples of a tile from `index` on."""
    view, lanes = np.uint64(tile * VIEWS + (index >> 4)), load(tables.lanes, 0, 8)
    step = tables.phases[view, 1]
    start = tables.phases[view, 0] + step * (block * LINES + (index & 8))
    z = turned_by(splat(start - np.floor(start), lanes) + splat(step, lanes) * lanes)
    return z * splat(tables.phases[view, 2], z)


@inline
def _roll_off(tables: MovedViewTables, tile: int, block: int, values: Array) -> None:
    """Multiply a tile of samples by the spectrum of the interpolating kernel."""
    table, both = tables.roll_off, reals(values)
    for v in range(VIEWS):
        view = np.uint64(tile * VIEWS + v)
        rate = tables.rates[view, 1]
        first = tables.rates[view, 0] + block * LINES * rate
        if max(abs(first), abs(first + LINES * rate)) > tables.flat_bins:
            for k in range(LINES):
                x = (abs(first + k * rate) - tables.flat_bins) * tables.roll_rate
                x = min(max(x, 0.0), len(table) - 2.0)
                i, at = np.uint64(x), np.uint64(2 * (v * LINES + k))
                passed = table[i] + (x - i) * (table[i + np.uint64(1)] - table[i])
                both[at] *= passed
                both[at + np.uint64(1)] *= passed


@inline
def _tile(tables: MovedViewTables, tile: int, block: int) -> Tile:
    last = len(tables.places) - tables.taps + 0.0
    return tile, block, last / 2 + 1, last, tables.row_length, np.intp(0)
