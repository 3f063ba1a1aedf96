"""Step 2 of `plan` and its transpose: gridding and an FFT along each Cartesian line.

The result lies in squares ``lines[strip, group]`` of 16 image rows × 8 lines, so that this step
and the next both move whole runs of 1 KB.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.cores.stages import Stage, first_task, next_task
from ...._runtime.ffts.lane_fft import SIGNALS, LaneFFT, transform
from ...._runtime.simd import load, prefetch, store, transpose_tile
from ...._runtime.simd.rows import clear
from .gridding import LINES, TILE, Samples, Tile, gather, put, split_work, spread

STRIP = 16  # image rows in one square
SQUARE = STRIP * SIGNALS


class LineTables(NamedTuple):
    """What this step needs."""

    weights: Array  # of the gridding kernel
    taps: int
    length: int  # of the grid
    overhang: int  # cells beyond each end of the grid, which stand for those at the other end
    row_length: int
    rates: Array  # for each view, its cell on line 0, and how far it moves to the next line
    tile_count: int  # of views
    tiles: Array  # the range of the tiles of views that reach each block of lines
    margins: Array  # how many cells at each end of the grid a block of lines never touches
    strips: int  # of the image; the first row of the middle one is at index 0 of the FFT
    streamed: bool  # whether results are written past the cache
    signs: Array  # for `gather`: they conjugate the factors, and undo those of `ViewTables`


@kernel
def to_lines(
    stage: Stage, tables: LineTables, plan: LaneFFT, samples: Samples, lines: Array, work: Array
) -> None:
    """Fill `lines` from `samples`."""
    count, step, length = len(tables.tiles), tables.row_length, tables.length
    rows = len(lines) * LINES
    grid, data = split_work(work, rows * step, length)
    k = first_task(stage, count)
    while k >= 0:
        margin, overhang = tables.margins[k], tables.overhang
        for line in range(rows):
            clear(grid, line * step + margin, line * step + length + 2 * overhang - margin)
        for tile in range(tables.tiles[k, 0], tables.tiles[k, 1]):
            at = (k * tables.tile_count + tile) * TILE
            spread(_tile(tables, tile, k), tables.rates, tables.weights, grid, samples, at, TILE)
        _wrap_around(tables, grid, False)
        for top in range(0, rows, SIGNALS):
            clear(data, 0, margin * SIGNALS)
            for cell in range(margin, length - margin, 8):
                at = top * step + overhang + cell
                transpose_tile(grid, at, step, data, cell * SIGNALS, SIGNALS, 8)
            clear(data, (length - margin) * SIGNALS, len(data))
            transform(data, plan)
            for strip in range(tables.strips):
                q, at = _square(tables, lines, strip, k, top)
                for i in range(STRIP):
                    values = load(data, plan.places[np.uint64(q + i)], SIGNALS)
                    put(lines, at + i * SIGNALS, values, tables.streamed)
        k = next_task(stage, count)


@kernel
def from_lines(
    stage: Stage,
    tables: LineTables,
    plan: LaneFFT,
    factors: Array | None,
    samples: Samples,
    lines: Array,
    work: Array,
) -> None:
    """The transpose of `to_lines`, and of the product with any `factors` before it."""
    count, step, length = len(tables.tiles), tables.row_length, tables.length
    rows = len(lines) * LINES
    grid, data = split_work(work, rows * step, length)
    before = tables.strips // 2 * STRIP
    k = first_task(stage, count)
    while k >= 0:
        for top in range(0, rows, SIGNALS):
            clear(data, (tables.strips * STRIP - before) * SIGNALS, (length - before) * SIGNALS)
            for strip in range(tables.strips):
                q, at = _square(tables, lines, strip, k, top)
                for i in range(0, SQUARE, SIGNALS):
                    prefetch(lines, at + 3 * count * LINES * STRIP + i)
                    store(data, q * SIGNALS + i, load(lines, at + i, SIGNALS))
            transform(data, plan)
            for cell in range(tables.margins[k], length - tables.margins[k], 8):
                at = top * step + tables.overhang + cell
                transpose_tile(data, cell, plan.places, grid, at, step, 8)
        _wrap_around(tables, grid, True)
        for tile in range(tables.tiles[k, 0], tables.tiles[k, 1]):
            at = (k * tables.tile_count + tile) * TILE
            source = _tile(tables, tile, k), tables.rates, tables.weights, grid
            gather(*source, samples, at, TILE, factors, tables.signs, tables.streamed)
        k = next_task(stage, count)


@inline
def _wrap_around(tables: LineTables, grid: Array, transposed: bool) -> None:
    """Add the overhanging cells of each row to those that they stand for, or copy those to them."""
    length, overhang = tables.length, tables.overhang
    for row in range(overhang, len(grid), tables.row_length):
        for i in range(-overhang, overhang, 8):
            outside, inside = row + (i if i < 0 else length + i), row + i % length
            if transposed:
                store(grid, outside, load(grid, inside, 8))
            else:
                store(grid, inside, load(grid, inside, 8) + load(grid, outside, 8))


@inline
def _tile(tables: LineTables, tile: int, block: int) -> Tile:
    """Zero frequency is in the middle of the grid, and each line has its row."""
    last = tables.length + 2 * tables.overhang - tables.taps + 0.0
    return tile, block, last / 2 + 1, last, np.intp(0), tables.row_length


@inline
def _square(tables: LineTables, lines: Array, strip: int, block: int, row: int) -> tuple[int, int]:
    """Where a strip's square begins in the FFT and in `lines`, for a `row` of the grid."""
    at = row // LINES * lines.shape[1]
    at += ((strip * len(tables.tiles) + block) * LINES + row % LINES) * STRIP
    q = (strip - tables.strips // 2) * STRIP
    return q + tables.length if q < 0 else q, at
