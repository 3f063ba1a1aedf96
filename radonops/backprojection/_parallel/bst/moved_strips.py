"""Step 3 of `moved` and its transpose: a complex FFT across the lines, for each row or column.

The slice is two planes, of its real and its imaginary parts. Both sides of a plane are padded to
whole strips.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.cores.stages import Stage, first_task, next_task
from ...._runtime.ffts.lane_fft import SIGNALS, LaneFFT, transform
from ...._runtime.simd import (
    interleaved,
    load,
    parts,
    prefetch,
    room,
    splat,
    store,
    times,
    transpose_tile,
    turned_by,
)
from ...._runtime.simd.rows import clear
from .gridding import put
from .lines import STRIP

_SQUARE = 8 * SIGNALS
POWERS = 6  # in the polynomial of each row


class MovedStripTables(NamedTuple):
    """What this step needs, for one group of views and one slice.

    Pixel (i, j) is turned by `frequency` times the sum of ``table[i, j]`` and the polynomial
    ``polynomials[i]`` at ``x[j]``. If `table` is empty, no pixel is turned.
    """

    correction: Array  # of the gridding along the lines, twice for each q, as (strip, 32)
    lines: int  # how many there are
    lowest: int  # the bin of the first line, a multiple of eight
    pixels: int  # along p, in whole squares of eight
    transposed: bool  # whether a strip is columns of the image
    adds: bool  # whether `to_planes` adds to the planes, or overwrites them
    streamed: bool  # whether `lines` is written past the cache
    frequency: float
    table: Array
    polynomials: Array  # the highest power comes first
    x: Array


@kernel
def to_planes(
    stage: Stage, tables: MovedStripTables, plan: LaneFFT, lines: Array, planes: Array, work: Array
) -> None:
    """Fill the `planes` from `lines`, or add to them."""
    length, count, square = len(plan.places) - 1, len(tables.correction), room(work, _SQUARE)
    halves = work[: length * SIGNALS], work[length * SIGNALS : 2 * length * SIGNALS]
    strip = first_task(stage, count)
    while strip >= 0:
        clear(work, 0, 2 * length * SIGNALS)
        for line in range(0, tables.lines, 8):
            cell = (tables.lowest + line) % length
            for h in range(2):
                at = (strip * tables.lines + line) * STRIP + h * _SQUARE
                gains = load(tables.correction, (2 * strip + h) * 16, 16)
                transpose_tile(lines, at, SIGNALS, square, 0, SIGNALS, 8)
                for i in range(8):
                    prefetch(lines, at + 8 * _SQUARE + i * SIGNALS)
                    z, to = load(square, i * SIGNALS, SIGNALS) * gains, (cell + i) * SIGNALS
                    store(halves[h], to, load(halves[h], to, SIGNALS) + z)
        for h in range(2):
            transform(halves[h], plan)
        for p in range(0, tables.pixels, 8):
            for h in range(2):
                if not tables.transposed:
                    transpose_tile(halves[h], p, plan.places, square, 0, SIGNALS, 8)
                for i in range(8):
                    if tables.transposed:
                        z = load(halves[h], plan.places[np.uint64(p + i)], SIGNALS)
                    else:
                        z = load(square, i * SIGNALS, SIGNALS)
                    row, column, first, second = _pixel(tables, planes, strip, h, p, i)
                    real, imag = parts(_turned(tables, row, column, z))
                    if tables.adds:
                        real, imag = real + load(planes, first, 8), imag + load(planes, second, 8)
                    store(planes, first, real)
                    store(planes, second, imag)
        strip = next_task(stage, count)


@kernel
def from_planes(
    stage: Stage, tables: MovedStripTables, plan: LaneFFT, lines: Array, planes: Array, work: Array
) -> None:
    """The adjoint of `to_planes`. The caller changes the sign of the frequency."""
    length, count, square = len(plan.places) - 1, len(tables.correction), room(work, _SQUARE)
    halves = work[: length * SIGNALS], work[length * SIGNALS : 2 * length * SIGNALS]
    strip = first_task(stage, count)
    while strip >= 0:
        for p in range(0, tables.pixels, 8):
            for h in range(2):
                for i in range(8):
                    row, column, first, second = _pixel(tables, planes, strip, h, p, i)
                    z = interleaved(load(planes, first, 8), load(planes, second, 8))
                    z = _turned(tables, row, column, z)
                    if tables.transposed:
                        store(halves[h], (p + i) * SIGNALS, z)
                    else:
                        store(square, i * SIGNALS, z)
                if not tables.transposed:
                    transpose_tile(square, 0, SIGNALS, halves[h], p * SIGNALS, SIGNALS, 8)
        for h in range(2):
            clear(halves[h], tables.pixels * SIGNALS, length * SIGNALS)
            transform(halves[h], plan)
        for line in range(0, tables.lines, 8):
            cell = (tables.lowest + line) % length
            for h in range(2):
                at = (strip * tables.lines + line) * STRIP + h * _SQUARE
                transpose_tile(halves[h], cell, plan.places, square, 0, SIGNALS, 8)
                for i in range(8):
                    z, gain = (
                        load(square, i * SIGNALS, SIGNALS),
                        tables.correction[strip, 16 * h + 2 * i],
                    )
                    put(lines, at + i * SIGNALS, z * splat(gain, z), tables.streamed)
        strip = next_task(stage, count)


@inline
def _pixel(
    tables: MovedStripTables, planes: Array, strip: int, half: int, p: int, i: int
) -> tuple[int, int, int, int]:
    """The row and the first column of row `i` of a square, and its place in each plane."""
    q, width = strip * STRIP + half * SIGNALS, planes.shape[2]
    row, column = (p + i, q) if tables.transposed else (q + i, p)
    at, ahead = row * width + column, 16 * width if tables.transposed else 64
    prefetch(planes, at + ahead)
    prefetch(planes, at + ahead + planes.shape[1] * width)
    prefetch(tables.table, at + ahead)
    return row, column, at, at + planes.shape[1] * width


@inline
def _turned(tables: MovedStripTables, row: int, column: int, z: Any) -> Any:
    """The values `z` of eight pixels in a row, each turned by its own angle."""
    if len(tables.table) == 0:
        return z
    x, r = load(tables.x, column, 8), np.uint64(row)
    value = splat(tables.polynomials[r, 0], x)
    for power in range(1, POWERS):
        value = value * x + splat(tables.polynomials[r, power], x)
    value = value + load(tables.table, row * tables.table.shape[1] + column, 8)
    return times(z, turned_by(value * splat(tables.frequency, x)))
