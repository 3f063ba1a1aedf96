"""The kernels for upright detectors, on which a column of voxels falls along a column of pixels.

In each view, such a column has one detector column and one weight, and its rows are a linear
function of z. So both arrays hold z in their last axis, and z fills the SIMD lanes. A voxel has
the weight tent(Δcolumn / a)·tent(Δrow / b) in a pixel. Without `joseph`, a = b = 1 and the weight
is divided by w²: that is the interpolation of FDK. With it, a and b are the size of the voxel's
shadow, so that each ray interpolates the volume.

That is Joseph's weight for a level ray of a parallel beam. For a ray that rises, Joseph takes its
height where it crosses the voxel's plane, and these kernels take it at the voxel's own depth, so
that one resampling serves all detector columns. Both are equally accurate on smooth volumes. On
white noise they differ by about 0.45% for each degree of the rise.
"""

import math

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import allocating_kernel, inline
from ...._runtime.simd import load, pick, splat, store, tent, whole_and_rest

LANES = 8


@allocating_kernel
def add_to_voxels(
    tile: Array,
    places: Array,
    views: Array,
    matrices: Array,
    sizes: tuple[int, int, int],
    joseph: bool,
) -> None:
    """Add the `views` to the columns of a `tile`, which stand at the `places` (slot, y, x).

    `sizes` are the numbers of voxels and of rows, and that of the zeros before and after each
    column of voxels. A view is (columns and a spare one, rows and zeros up to a whole vector).
    """
    nz, rows, pad = sizes
    line, sums = np.zeros(views.shape[2] + 2 * pad, tile.dtype), np.zeros(nz + 16, tile.dtype)
    ramp = np.arange(LANES).astype(tile.dtype)
    for v in range(len(matrices)):
        view = views[v]
        for p in range(len(places)):
            column, width, gain, row, step = _shadow(matrices[v], places[p], joseph)
            first, last = _within(-column, 1.0, -width, width, len(view) - 1)
            reach = step if joseph else 1.0
            low, high = _within(row, step, -reach, rows - 1 + reach, nz)
            if first >= last or low >= high:
                continue
            top, bottom = _within(-row, 1.0, low * step - reach, (high - 1) * step + reach, rows)
            for c in range(first, last, 2):
                a, b = _pair(c - column, width, gain)
                _blend(view, c, a, b, line, pad, top & -LANES, bottom, c > first)
            _resample(line, pad + row, step, reach, ramp, sums, low, high)
            start = places[p, 0] * tile.shape[1] + pad
            for k in range(low & -LANES, high, LANES):
                store(tile, start + k, load(tile, start + k, LANES) + load(sums, k, LANES))


@allocating_kernel
def add_to_views(
    tile: Array,
    places: Array,
    views: Array,
    matrices: Array,
    sizes: tuple[int, int, int],
    joseph: bool,
) -> None:
    """The transpose of `add_to_voxels`. It spoils the views' spare column."""
    nz, rows, pad = sizes
    sums, ramp = np.zeros(rows + 16, tile.dtype), np.arange(LANES).astype(tile.dtype)
    for v in range(len(matrices)):
        view = views[v]
        for p in range(len(places)):
            column, width, gain, row, step = _shadow(matrices[v], places[p], joseph)
            first, last = _within(-column, 1.0, -width, width, len(view) - 1)
            z, rise = -row / step, 1 / step
            reach = 1.0 if joseph else rise
            low, high = _within(z, rise, -reach, nz - 1 + reach, rows)
            if first >= last or low >= high:
                continue
            _resample(tile[places[p, 0]], pad + z, rise, reach, ramp, sums, low, high)
            for c in range(first, last, 2):
                a, b = _pair(c - column, width, gain)
                _spread(view, c, a, b, sums, low & -LANES, high)


@inline
def _shadow(m: Array, place: Array, joseph: bool) -> tuple[float, float, float, float, float]:
    """The column of some voxels, their tent's half width and height, first row, and row step."""
    y, x = place[1], place[2]
    scale = 1 / (m[2, 1] * y + m[2, 2] * x + m[2, 3])
    row = (m[0, 1] * y + m[0, 2] * x + m[0, 3]) * scale
    column = (m[1, 1] * y + m[1, 2] * x + m[1, 3]) * scale
    if not joseph:
        return column, 1.0, scale * scale, row, m[0, 0] * scale
    width = max(abs(m[1, 1] - column * m[2, 1]), abs(m[1, 2] - column * m[2, 2])) * scale
    return column, width, 1.0, row, m[0, 0] * scale


@inline
def _within(start: float, step: float, low: float, high: float, count: int) -> tuple[int, int]:
    """The range of the n < `count` for which start + n·step lies between `low` and `high`."""
    inverse = 1 / step
    first, last = (low - start) * inverse + 1, (high - start) * inverse + 1
    return int(min(max(first, 0.0), count)), int(min(max(last, 0.0), count))


@inline
def _pair(offset: float, width: float, gain: float) -> tuple[float, float]:
    """The weights of the detector column at this `offset` from the shadow, and of the next."""
    slope = gain / width
    return max(gain - slope * abs(offset), 0.0), max(gain - slope * abs(offset + 1), 0.0)


@inline
def _blend(
    view: Array, c: int, a: float, b: float, line: Array, pad: int, low: int, high: int, add: bool
) -> None:
    """line = a·view[c] + b·view[c + 1], or with `add`, +=."""
    like, left, right = load(line, 0, LANES), c * view.shape[1], (c + 1) * view.shape[1]
    first, second = splat(a, like), splat(b, like)
    for j in range(low, high, LANES):
        value = first * load(view, left + j, LANES) + second * load(view, right + j, LANES)
        store(line, pad + j, value + load(line, pad + j, LANES) if add else value)


@inline
def _spread(view: Array, c: int, a: float, b: float, line: Array, low: int, high: int) -> None:
    """The transpose of `_blend`."""
    like, left, right = load(line, 0, LANES), c * view.shape[1], (c + 1) * view.shape[1]
    first, second = splat(a, like), splat(b, like)
    for j in range(low, high, LANES):
        value = load(line, j, LANES)
        store(view, left + j, load(view, left + j, LANES) + first * value)
        store(view, right + j, load(view, right + j, LANES) + second * value)


@inline
def _resample(
    line: Array,
    start: float,
    step: float,
    reach: float,
    ramp: Array,
    out: Array,
    low: int,
    high: int,
) -> None:
    """out[n] = Σₜ tent((start + n·step − t) / reach)·line[t] for low ≤ n < high, amid zeros.

    A gather is slow, so each tap is picked from one vector of the line. That serves only the first
    `count` lanes; the next store overwrites the others.
    """
    lanes = load(ramp, 0, LANES)
    steps, zero = lanes * splat(step, lanes), splat(0.0, lanes)
    count, taps = min(int((LANES - 1.001) / step) + 1, LANES), math.ceil(2 * reach)
    slope, shift = splat(1 / reach, lanes), splat(1 - 1 / reach, lanes)
    store(out, low & -LANES, zero)
    at, n = max(start + low * step + 1 - reach, 0.0), low
    while n < high:
        cell = int(at)
        offsets, rest = whole_and_rest(splat(at - cell, lanes) + steps, line)
        value = pick(line, cell, offsets)
        if reach == 1:
            value = value + rest * (pick(line, cell + 1, offsets) - value)
        else:
            distance = rest * slope + shift
            value = value * tent(distance)
            for tap in range(1, taps):
                distance = distance - slope
                value = value + tent(distance) * pick(line, cell + tap, offsets)
        store(out, n, value)
        at, n = at + count * step, n + count
    store(out, high, zero)
