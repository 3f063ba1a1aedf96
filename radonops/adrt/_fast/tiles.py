"""Copies between a tile in cache and the image, the sections or the data in memory."""

from typing import NamedTuple

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline
from ..._runtime.simd import lanes, load, prefetch, splat, store, stream, transpose_tile

STORE, ADD, STREAM = range(3)  # the ways to write: replace, add, or replace past the cache
_ROWS_AHEAD = 16  # the processor does not itself prefetch reads that are a page or more apart
_LINES_AHEAD = 2
_LONG_LINE = 1024  # shorter lines need no prefetch, as their whole array fits in the cache


class Layout(NamedTuple):
    """Where an array keeps line j of group g at height h. With k = h + skew·g·j, that is at

        start + g·group_step + j·line_step + k·step,

    if low ≤ k < high and first ≤ g·size + j < last. All else is zero. Either `step` is 1, or
    `line_step` is 1 and the copy transposes. So flips, padding and shifts cost no pass of their
    own. Kernels receive these fields as a NumPy record.
    """

    size: int
    start: int
    group_step: int
    line_step: int
    step: int
    low: int
    high: int
    first: int
    last: int
    skew: int = 0


@inline
def gather(
    src: Array, at: Layout, g: int, h: int, count: int, work: Array, tile: int, pitch: int
) -> None:
    """Fill the tile with group `g` at heights [h, h + count)."""
    v, size, start = lanes(work), at.size, at.start + g * at.group_step
    first, last = max(at.first - g * size, 0), min(at.last - g * size, size)
    if at.step == 1:
        for j in range(size):
            k = h + at.skew * g * j
            low, high = at.low - k, at.high - k if first <= j < last else 0
            if low < count and high > 0:
                _prefetch_line(src, at, start + j * at.line_step + k, g, count)
            _read(src, start + j * at.line_step + k, low, high, work, tile + j * pitch, count)
        return
    wide = max(size, v)
    for top in range(0, count, v):  # v rows at a time, by way of the front of `work`
        if h + top >= at.high or h + top + v <= at.low:
            for j in range(wide):
                store(work, tile + j * pitch + top, splat(0, load(work, 0, v)))
            continue
        for row in range(v):
            k = h + top + row
            _prefetch_run(src, start + (k + _ROWS_AHEAD) * at.step, size)
            inside = at.low <= k < at.high
            _read(src, start + k * at.step, first, last if inside else 0, work, row * wide, wide)
        for j in range(0, size, v):
            transpose_tile(work, j, wide, work, tile + j * pitch + top, pitch, v)


@inline
def scatter(
    dst: Array,
    at: Layout,
    g: int,
    h: int,
    count: int,
    work: Array,
    tile: int,
    pitch: int,
    way: int,
) -> None:
    """Write the tile to group `g` at heights [h, h + count)."""
    v, size, start = lanes(work), at.size, at.start + g * at.group_step
    first, last = max(at.first - g * size, 0), min(at.last - g * size, size)
    if at.step == 1:
        for j in range(first, last):
            k = h + at.skew * g * j
            low, high = max(at.low - k, 0), min(at.high - k, count)
            if way != STREAM and low < high:
                _prefetch_line(dst, at, start + j * at.line_step + k, g, count)
            _write(work, tile + j * pitch, low, high, dst, start + j * at.line_step + k, way)
        return
    wide = max(size, v)
    plain = way == STORE and first == 0 and last == wide and at.high < _LONG_LINE
    for top in range(0, count, v):
        if plain and at.low <= h + top <= at.high - v:  # whole rows need no copy of their own
            for j in range(0, size, v):
                corner = start + (h + top) * at.step + j
                transpose_tile(work, tile + j * pitch + top, pitch, dst, corner, at.step, v)
            continue
        for j in range(0, size, v):
            transpose_tile(work, tile + j * pitch + top, pitch, work, j, wide, v)
        for k in range(max(h + top, at.low), min(h + top + v, at.high)):
            if way == ADD:
                _prefetch_run(dst, start + (k + _ROWS_AHEAD) * at.step, size)
            _write(work, (k - h - top) * wide, first, last, dst, start + k * at.step, way)


@inline
def _prefetch_line(array: Array, at: Layout, i: int, g: int, count: int) -> None:
    if at.high >= _LONG_LINE:
        _prefetch_run(array, i + _LINES_AHEAD * (at.line_step + at.skew * g), count)


@inline
def _prefetch_run(array: Array, i: int, count: int) -> None:
    for k in range(0, count + 1, lanes(array)):
        prefetch(array, i + min(k, count - 1))


@inline
def _read(src: Array, i: int, low: int, high: int, work: Array, j: int, count: int) -> None:
    """work[j + k] = src[i + k] for k in [low, high), and zero elsewhere in [0, count)."""
    v = lanes(work)
    if low > 0 or high < count:
        zero = splat(0, load(work, j, v))
        for k in range(0, count, v):
            store(work, j + k, zero)
    _copy(src, i, max(low, 0), min(high, count), work, j)


@inline
def _write(work: Array, i: int, low: int, high: int, dst: Array, j: int, way: int) -> None:
    v = lanes(work)
    if way == STORE:
        _copy(work, i, low, high, dst, j)
    elif way == STREAM:  # only for whole, aligned vectors
        for k in range(low, high, v):
            stream(dst, j + k, load(work, i + k, v))
    else:
        rest = high - (max(high - low, 0) & (v - 1))
        for k in range(low, rest, v):
            store(dst, j + k, load(dst, j + k, v) + load(work, i + k, v))
        for k in range(rest, high):
            store(dst, j + k, load(dst, j + k, 1) + load(work, i + k, 1))


@inline
def _copy(src: Array, i: int, low: int, high: int, dst: Array, j: int) -> None:
    v = lanes(src)
    if high - low >= v:
        for k in range(low, high - v, v):
            store(dst, j + k, load(src, i + k, v))
        store(dst, j + high - v, load(src, i + high - v, v))
    else:
        for k in range(low, high):
            store(dst, j + k, load(src, i + k, 1))
