"""Step 3 of `plan` and its transpose: an FFT across the lines, for each row or column of pixels.

The spectra a and b of two rows of pixels go in as a + ib, and the rows come out as real and
imaginary parts. So one value of eight FFTs is a pixel from each of a strip's 16 rows.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.cores.stages import Stage, first_task, next_task
from ...._runtime.ffts.lane_fft import SIGNALS, LaneFFT, transform
from ...._runtime.simd import (
    load,
    prefetch,
    room,
    rounded_product,
    splat,
    store,
    swapped,
    transpose_tile,
)
from ...._runtime.simd.rows import clear
from .gridding import put, split_work
from .lines import SQUARE, STRIP

_PATCH = STRIP * STRIP  # pixels that are transposed together


class StripTables(NamedTuple):
    """What this step needs."""

    correction: Array  # of the gridding along the lines, as (strip, row in it)
    lines: int  # how many there are
    length: int  # M, of the FFT
    streamed: bool  # whether `lines` is written past the cache
    transposed: bool  # whether a strip is columns of the image, which are added to it


@kernel
def to_image(
    stage: Stage, tables: StripTables, plan: LaneFFT, lines: Array, images: Array, work: Array
) -> None:
    """Set the rows of `images` from `lines`, or add to its columns."""
    strips, data = len(tables.correction), split_work(work, 0, tables.length + 1)[1]
    task = first_task(stage, len(images) * strips)
    while task >= 0:
        strip, image, own = task % strips, images[task // strips], lines[task // strips]
        _load_spectra(tables, strip, own, data)
        transform(data, plan)
        if tables.transposed:
            _add_columns(tables.correction, strip * STRIP, data, plan.places, image)
        else:
            _store_rows(tables.correction, strip * STRIP, data, plan.places, image)
        task = next_task(stage, len(images) * strips)


@kernel
def from_image(
    stage: Stage, tables: StripTables, plan: LaneFFT, lines: Array, images: Array, work: Array
) -> None:
    """The transpose of `to_image`."""
    strips, data = len(tables.correction), split_work(work, 0, tables.length)[1]
    task = first_task(stage, len(images) * strips)
    while task >= 0:
        strip, image, own = task % strips, images[task // strips], lines[task // strips]
        if tables.transposed:
            _load_columns(tables.correction, strip * STRIP, data, image)
        else:
            _load_rows(tables.correction, strip * STRIP, data, image)
        clear(data, image.shape[0 if tables.transposed else 1] * SIGNALS, len(data))
        transform(data, plan)
        _store_spectra(tables, strip, own, data, plan.places)
        task = next_task(stage, len(images) * strips)


@inline
def _load_spectra(tables: StripTables, strip: int, lines: Array, data: Array) -> None:
    """Lay out a strip's spectra in pairs, on both sides of zero. `data` has a spare bin."""
    length, square = tables.length, room(lines, SQUARE)
    apart = length - tables.lines if 2 * tables.lines > length else tables.lines
    clear(data, apart * SIGNALS, (length - apart + 1) * SIGNALS)  # the sides overlap here, or end
    for first in range(0, tables.lines, 8):
        at = (strip * tables.lines + first) * STRIP
        transpose_tile(lines, at, 16, square, 0, 16, 8)  # the even rows
        transpose_tile(lines, at + 8, 16, square, 8, 16, 8)
        for i in range(8):
            prefetch(lines, at + 4 * SQUARE + 16 * i)
            prefetch(lines, at + 4 * SQUARE + 16 * i + 8)
            a, b = load(square, 16 * i, SIGNALS), swapped(load(square, 16 * i + 8, SIGNALS))
            right, left = a - b * splat(1 - 1j, a), a * splat(1 - 1j, a) + b
            up, down = (first + i) * SIGNALS, (length - first - i) * SIGNALS
            store(data, up, right if first < apart else right + load(data, up, SIGNALS))
            store(data, down, left if first < apart else left + load(data, down, SIGNALS))
    store(data, 0, load(data, 0, SIGNALS) + load(data, length * SIGNALS, SIGNALS))


@inline
def _store_spectra(
    tables: StripTables, strip: int, lines: Array, data: Array, places: Array
) -> None:
    """The transpose of `_load_spectra`."""
    square, turned = room(lines, SQUARE), room(lines, SQUARE)
    for first in range(0, tables.lines, 8):
        for i in range(8):
            right = load(data, places[np.uint64(first + i)], SIGNALS)
            left = load(data, places[np.uint64(tables.length - first - i)], SIGNALS)
            store(square, 16 * i, right + left * splat(1 - 1j, left))
            store(square, 16 * i + 8, swapped(left - right * splat(1 - 1j, left)))
        transpose_tile(square, 0, 16, turned, 0, 16, 8)
        transpose_tile(square, 8, 16, turned, 8, 16, 8)
        at = (strip * tables.lines + first) * STRIP
        for i in range(0, SQUARE, 8):
            put(lines, at + i, load(turned, i, 8), tables.streamed)


@inline
def _store_rows(correction: Array, first: int, data: Array, places: Array, image: Array) -> None:
    """Set the rows from `first` on to the corrected results of the FFTs."""
    (ny, nx), gains = image.shape, load(correction, first, STRIP)
    square = room(image, _PATCH)
    for left in range(0, nx, STRIP):
        for j in range(STRIP):
            store(square, j * STRIP, load(data, places[np.uint64(left + j)], SIGNALS) * gains)
            prefetch(image, (first + j) * nx + left + 4 * STRIP)
        if first + STRIP <= ny and left + STRIP <= nx:
            transpose_tile(square, 0, STRIP, image, first * nx + left, nx, STRIP)
            continue
        for i in range(_PATCH):
            row, column = first + i // STRIP, left + i % STRIP
            if row < ny and column < nx:
                image[row, column] = square[i % STRIP * STRIP + i // STRIP]


@inline
def _load_rows(correction: Array, first: int, data: Array, image: Array) -> None:
    """The transpose of `_store_rows`, into pixels in their natural order."""
    (ny, nx), gains = image.shape, load(correction, first, STRIP)
    square = room(image, _PATCH)
    for left in range(0, nx, STRIP):
        if first + STRIP <= ny and left + STRIP <= nx:
            transpose_tile(image, first * nx + left, nx, square, 0, STRIP, STRIP)
        else:
            for i in range(_PATCH):
                row, column = first + i % STRIP, left + i // STRIP
                square[i] = image[row, column] if row < ny and column < nx else 0
        for j in range(STRIP):
            prefetch(image, (first + j) * nx + left + 4 * STRIP)
            store(data, (left + j) * SIGNALS, load(square, j * STRIP, STRIP) * gains)


@inline
def _add_columns(correction: Array, first: int, data: Array, places: Array, image: Array) -> None:
    """Add the corrected results of the FFTs to the columns from `first` on."""
    (ny, nx), gains, row = image.shape, load(correction, first, STRIP), room(image, STRIP)
    for i in range(ny):
        # Rounded, so that the sum is the same whether the groups run in turn or side by side.
        at, values = i * nx + first, rounded_product(load(data, places[i], SIGNALS), gains)
        prefetch(image, at + 16 * nx)
        if first + STRIP <= nx:
            store(image, at, load(image, at, STRIP) + values)
        else:
            store(row, 0, values)
            for j in range(nx - first):
                image[i, first + j] += row[j]


@inline
def _load_columns(correction: Array, first: int, data: Array, image: Array) -> None:
    """The transpose of `_add_columns`, into pixels in their natural order."""
    (ny, nx), gains, row = image.shape, load(correction, first, STRIP), room(image, STRIP)
    for i in range(ny):
        at = i * nx + first
        prefetch(image, at + 16 * nx)
        prefetch(image, at + 16 * nx + STRIP - 1)
        if first + STRIP <= nx:
            store(data, i * SIGNALS, load(image, at, STRIP) * gains)
        else:
            for j in range(STRIP):
                row[j] = image[i, first + j] if first + j < nx else 0
            store(data, i * SIGNALS, load(row, 0, STRIP) * gains)
