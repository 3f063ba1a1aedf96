"""Step 1 of `plan` and its transpose: an FFT of each view, interpolated on the Cartesian lines.

A view's even and odd pixels go in as real and imaginary parts, and `_unpack` turns the result into
its spectrum.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.cores.stages import Stage, first_task, next_task
from ...._runtime.ffts import fft
from ...._runtime.ffts.lane_fft import SIGNALS, LaneFFT, transform
from ...._runtime.simd import load, reals, repeat, room, store, swapped, transpose_tile
from ...._runtime.simd.rows import clear
from ..._shared.plans import BUNDLE
from . import fused_ramp
from .fused_ramp import FusedRamp
from .gridding import LEAD, TILE, VIEWS, Grid, Samples, Tile, gather, split_work, spread

_SQUARE = 8 * SIGNALS
_ENDS = 2 * BUNDLE * VIEWS  # the first and the last pixel of each view in a tile


class ViewTables(NamedTuple):
    """What this step needs. A view's row holds its spectrum, and then the ramp's lowest bins."""

    views: Array  # the rows of the sinogram, in the order of the tiles
    firsts: Array  # the first pixel that takes part, in each row of the sinogram
    correction: Array  # of each pixel that takes part
    unpacking: Array  # see `unpacking_table`
    weights: Array  # of the gridding kernel
    taps: int
    rates: Array  # for each view, its bin on line 0, and the bins from one line to the next
    blocks: Array  # how many blocks of lines each tile of views reaches
    low_blocks: Array  # and how many of those read the ramp's lowest bins
    bins: int  # of the spectrum, after LEAD of negative frequency
    low_start: int  # the column of the ramp's lowest bins
    row_length: int
    streamed: bool  # whether the samples are written past the cache
    signs: Array  # for `gather`: the spectrum at −σ is the conjugate of that at σ


def unpacking_table(grid: Grid, middle: int, count: int) -> Array:
    """For `_unpack`, from bin −LEAD on. It also moves pixel `middle` to index 0.

    A row holds the factors, part by part, of Z[k], of Z[k] with its parts swapped, and of the same
    two for Z[−k].
    """
    k = np.arange(count) - LEAD
    a, b = np.array(fft.unpacking(k, grid.length)) * np.exp(2j * np.pi * k * middle / grid.length)
    table = [(1 + 1j) * a.real, (-1 + 1j) * a.imag, (1 - 1j) * b.real, (1 + 1j) * b.imag]
    return np.stack(table, 1).astype(check.complex_dtype(grid.dtype))


@kernel
def from_views(
    stage: Stage,
    tables: ViewTables,
    ramp: FusedRamp,
    plan: LaneFFT,
    flat: Array,
    steps: tuple[int, int],
    factors: Array,
    samples: Samples,
    work: Array,
) -> None:
    """Fill `samples` from sinograms whose slices and rows lie `steps` apart in `flat`."""
    step, half, count = tables.row_length, len(plan.places) - 1, len(tables.blocks)
    rows, data = split_work(work, len(samples) * VIEWS * step, half)
    ends, n = room(flat, _ENDS), len(tables.correction)
    pixels, used = reals(rows), (n + 15) // 16 * 8
    tile = first_task(stage, count)
    while tile >= 0:
        for top in range(0, len(samples) * VIEWS, SIGNALS):
            for r in range(top, top + SIGNALS):
                start = _start(tables, tile, r, steps)
                _product(flat, start, tables.correction, pixels, 2 * r * step)
                clear(pixels, 2 * r * step + n, 2 * (r * step + used))
                ends[2 * r], ends[2 * r + 1] = flat[start], flat[start + n - 1]
                fused_ramp.add_ends(ends, r, ramp.rest, pixels, 2 * r * step)
            for d in range(0, used, 8):
                transpose_tile(rows, top * step + d, step, data, d * SIGNALS, SIGNALS, 8)
            clear(data, used * SIGNALS, len(data))
            transform(data, plan)
            _unpack(data, plan.places, tables.unpacking, rows, top * step, step)
        fused_ramp.fill_lowest_bins(ramp, ends, rows, step, tables.low_start)
        for k in range(tables.blocks[tile]):
            at, ahead = (k * count + tile) * TILE, count * TILE
            grid = _tile(tables, tile, k), tables.rates, tables.weights, rows
            gather(*grid, samples, at, ahead, factors, tables.signs, tables.streamed)
        tile = next_task(stage, count)


@kernel
def to_views(
    stage: Stage,
    tables: ViewTables,
    ramp: FusedRamp,
    plan: LaneFFT,
    flat: Array,
    steps: tuple[int, int],
    samples: Samples,
    work: Array,
) -> None:
    """The transpose of `from_views`; `from_lines` has applied the factors."""
    step, half, count = tables.row_length, len(plan.places) - 1, len(tables.blocks)
    rows, data = split_work(work, len(samples) * VIEWS * step, half + 1)
    ends, n = room(flat, _ENDS), len(tables.correction)
    pixels = reals(rows)
    tile = first_task(stage, count)
    while tile >= 0:
        clear(rows, 0, len(rows))
        for k in range(tables.blocks[tile]):
            at, ahead = (k * count + tile) * TILE, count * TILE
            spread(_tile(tables, tile, k), tables.rates, tables.weights, rows, samples, at, ahead)
        fused_ramp.spread_lowest_bins(ramp, ends, rows, step, tables.low_start)
        for top in range(0, len(samples) * VIEWS, SIGNALS):
            _pack(data, tables.unpacking, rows, top * step, step)
            transform(data, plan)
            for d in range(0, (n + 1) // 2, 8):
                transpose_tile(data, d, plan.places, rows, top * step + d, step, 8)
            for r in range(top, top + SIGNALS):
                if tile * VIEWS + r % VIEWS < len(tables.views):
                    start = _start(tables, tile, r, steps)
                    _product(pixels, 2 * r * step, tables.correction, flat, start)
                    fused_ramp.sum_ends(ends, r, ramp.rest, pixels, 2 * r * step)
                    flat[start] += ends[2 * r]
                    flat[start + n - 1] += ends[2 * r + 1]
        tile = next_task(stage, count)


@inline
def _start(tables: ViewTables, tile: int, row: int, steps: tuple[int, int]) -> int:
    """Where the view in a tile's `row` begins. The last view also fills up the last tile."""
    index = tile * VIEWS + row % VIEWS
    view = tables.views[index if index < len(tables.views) else -1]
    return row // VIEWS * steps[0] + view * steps[1] + tables.firsts[view]


@inline
def _tile(tables: ViewTables, tile: int, block: int) -> Tile:
    """A tile reads either the plain spectra, or the ramp's lowest bins."""
    low, step = block < tables.low_blocks[tile], tables.row_length
    start, stop = (tables.low_start, step) if low else (0, LEAD + tables.bins)
    return (
        tile,
        block,
        start + LEAD + 1 - tables.taps / 2,
        stop - tables.taps + 0.0,
        step,
        np.intp(0),
    )


@inline
def _product(source: Array, i: int, factors: Array, target: Array, j: int) -> None:
    for d in range(len(factors)):
        target[np.uint64(j + d)] = source[np.uint64(i + d)] * factors[d]


@inline
def _unpack(data: Array, places: Array, table: Array, rows: Array, first: int, step: int) -> None:
    """Bin k of a view is a[k]·Z[k] + b[k]·conj Z[−k], where Z is the FFT in `data`."""
    half, square = len(places) - 1, room(rows, _SQUARE)
    for column in range(0, len(table), 8):
        k = (column - LEAD) % half
        for i in range(8):
            z = load(data, places[np.uint64(k + i)], SIGNALS)
            mirrored, at = load(data, places[np.uint64(half - k - i)], SIGNALS), 4 * (column + i)
            value = z * repeat(table, at, z) + swapped(z) * repeat(table, at + 1, z)
            value = value + mirrored * repeat(table, at + 2, z)
            store(square, i * SIGNALS, value + swapped(mirrored) * repeat(table, at + 3, z))
        transpose_tile(square, 0, SIGNALS, rows, first + column, step, 8)


@inline
def _pack(data: Array, table: Array, rows: Array, first: int, step: int) -> None:
    """The transpose of `_unpack`, into bins in their natural order. `data` has a spare one."""
    half, square = len(data) // SIGNALS - 1, room(rows, _SQUARE)
    clear(data, 0, len(data))
    for column in range(0, len(table), 8):
        k = (column - LEAD) % half
        transpose_tile(rows, first + column, step, square, 0, SIGNALS, 8)
        for i in range(8):
            z, at = load(square, i * SIGNALS, SIGNALS), 4 * (column + i)
            up, down = (k + i) * SIGNALS, (half - k - i) * SIGNALS
            value = load(data, up, SIGNALS) + z * repeat(table, at, z)
            store(data, up, value - swapped(z) * repeat(table, at + 1, z))
            value = load(data, down, SIGNALS) + z * repeat(table, at + 2, z)
            store(data, down, value + swapped(z) * repeat(table, at + 3, z))
    store(data, 0, load(data, 0, SIGNALS) + load(data, half * SIGNALS, SIGNALS))
