"""The ramp filter inside the BST, without FFTs of its own.

The BST already has each view's spectrum, and can multiply its samples by the ramp. But that
filters the view's periodic repetition, and the long tails of the repeats would shift the image's
grey level. Those tails are smooth, so they only spoil the lowest frequencies. For these we use
the spectrum of the filtered view with its tails faded out beyond the image, which a small matrix
gives from the view's lowest bins.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ...._runtime import checks as check
from ...._runtime.buffers.caches import kept
from ...._runtime.buffers.memory import aligned
from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline
from ...._runtime.simd import load, reals, register_lanes, repeat, row_sums, splat, store
from ..._filters.ramp import Ramp, end_bumps
from .gridding import LEAD, Grid

_FADE_WIDTHS = 7.4  # a fade spans this many standard deviations, so it is 1e-4 from 0 and 1


def fade_length(n: int, least: int) -> int:
    """Pixels over which the tails fade; growing with n keeps the matrix at about 200 × 160."""
    return max(least, n // 19)


def lowest_plain_frequency(fade: int) -> float:
    """The frequency from which the fade no longer shows in a view's spectrum."""
    return 4 * _FADE_WIDTHS / (2 * np.pi * fade)


class FusedRamp(NamedTuple):
    """The tables for the lowest bins of filtered views' spectra, from bin −LEAD on.

    With edge padding, a view is two smooth bumps plus a rest that vanishes beyond the detector.
    """

    matrix: Array  # see `_on_half_spectrum`
    bands: Array
    rest: Array  # what a unit of the view's first and last value adds to its corrected pixels
    bumps: Array  # and to the parts of its lowest bins


def no_tables(dtype: np.dtype) -> FusedRamp:
    """Empty tables, so that the same compiled kernels serve without a filter."""
    matrix, ends = np.empty((0, 0, 16), check.complex_dtype(dtype)), np.empty((2, 0), dtype)
    return FusedRamp(matrix, np.empty((0, 2), int), ends, ends)


@kept(4)  # slices with nearly the same axis share their tables
def tables(
    ramp: Ramp, grid: Grid, first: int, n: int, reach: int, fade: int, bins: int
) -> FusedRamp:
    """For `n` pixels from position `first` of the grid on; all that matters is within ±`reach`."""
    span = range(-reach - fade, reach + fade + 1)
    t, m = np.array(span), np.arange(-(-(LEAD + bins) // 16) * 16) - LEAD
    waves = np.exp(-2j * np.pi * np.arange(grid.length) / grid.length)
    # Row m gives bin m from a filtered view...
    rows = waves[np.outer(m, t) % grid.length] * (grid.correction(t) * _plateau(t, reach, fade))
    # ...then from the view itself, as the filter is symmetric...
    d = range(-grid.length // 2, grid.length // 2)
    on_view = ramp.convolve(rows, span.start, d)
    on_view *= _plateau(np.array(d), reach, d.stop - reach) / grid.correction(np.array(d))
    # ...and then from the view's bins, of which few matter, as the rows are smooth.
    on_bins = scipy.fft.ifft(scipy.fft.ifftshift(on_view, 1), axis=1).real.T
    matrix, bands = _on_half_spectrum(on_bins, grid.dtype)
    if not ramp.edge:
        return no_tables(grid.dtype)._replace(matrix=matrix, bands=bands)
    rest = -end_bumps(n)[:, n : 2 * n] * grid.correction(np.arange(first, first + n))
    bumps = np.einsum("bt,mt->bm", ramp.convolve(end_bumps(n), first - n, span), rows)
    bumps = bumps.astype(matrix.dtype, order="C").view(grid.dtype)
    return FusedRamp(matrix, bands, rest.astype(grid.dtype, order="C"), bumps)


def _plateau(t: Array, reach: int, fade: int) -> Array:
    """1 within ±`reach`, and 0 from `fade` farther out."""
    return scipy.special.erfc(((np.abs(t) - reach) / fade - 0.5) * _FADE_WIDTHS / np.sqrt(2)) / 2


def _on_half_spectrum(on_bins: Array, dtype: np.dtype) -> tuple[Array, Array]:
    """The weights of the bins' real and imaginary parts, as (16 outputs, bin, output in those).

    Also the range of bins that matters to each 16 outputs, in whole vectors. The lowest bins are
    far the largest.
    """
    j = np.arange(len(on_bins) // 2 + 1)
    matrix = on_bins[j] + on_bins[-j] + 1j * (on_bins[j] - on_bins[-j])
    matrix[[0, -1]] /= 2
    matrix = matrix.reshape(len(j), -1, 16).transpose(1, 0, 2)
    size = np.abs(matrix).max(axis=2)
    matters = size > 1e-5 * size.max() * np.minimum((j + 1) / 100, 1) ** 1.5
    bands = np.stack([matters.argmax(axis=1), len(j) - matters[:, ::-1].argmax(axis=1)], 1)
    bands[:, 0] -= bands[:, 0] % 8
    bands[:, 1] += -bands[:, 1] % 8
    result = aligned((len(matrix), bands.max(), 16), check.complex_dtype(dtype))
    result[:, len(j) :], result[:, : len(j)] = 0, matrix[:, : bands.max()]
    return result, bands


@inline
def fill_lowest_bins(ramp: FusedRamp, ends: Array, rows: Array, step: int, start: int) -> None:
    """From the spectrum in each of the flat `rows`, put the filtered view's lowest bins at `start`.

    Four views by two registers of outputs make eight sums, enough to keep the multipliers busy.
    """
    matrix, (groups, bins, _), views = ramp.matrix, ramp.matrix.shape, len(rows) // step
    n = register_lanes(rows)
    for output in range(0, 16 * groups, 2 * n):
        g, first = output // 16, output // 16 * bins * 16 + output % 16
        for v in range(0, views, 4):
            zero = splat(0.0, load(matrix, 0, n))
            a = b = c = d = zero, zero
            for j in range(ramp.bands[g, 0], ramp.bands[g, 1]):
                w = load(matrix, first + 16 * j, n), load(matrix, first + 16 * j + n, n)
                k = v * step + LEAD + j
                a, b = _add(a, w, rows, k), _add(b, w, rows, k + step)
                c, d = _add(c, w, rows, k + 2 * step), _add(d, w, rows, k + 3 * step)
            for r, sums in enumerate((a, b, c, d)):
                store(rows, (v + r) * step + start + output, sums[0])
                store(rows, (v + r) * step + start + output + n, sums[1])
    for v in range(views):
        add_ends(ends, v, ramp.bumps, reals(rows), 2 * (v * step + start))


@inline
def _add(sums: Any, weights: Any, rows: Array, index: int) -> Any:
    value = repeat(rows, index, sums[0])
    return sums[0] + weights[0] * value, sums[1] + weights[1] * value


@inline
def spread_lowest_bins(ramp: FusedRamp, ends: Array, rows: Array, step: int, start: int) -> None:
    """The transpose of `fill_lowest_bins`. It adds to the spectra, and sets `ends`."""
    matrix, (groups, bins, _), views = ramp.matrix, ramp.matrix.shape, len(rows) // step
    for g in range(groups):
        for v in range(views):
            low = load(rows, v * step + start + 16 * g, 16)
            for j in range(ramp.bands[g, 0], ramp.bands[g, 1], 8):
                at, k = (g * bins + j) * 16, v * step + LEAD + j
                a, b = low * load(matrix, at, 16), low * load(matrix, at + 16, 16)
                c, d = low * load(matrix, at + 32, 16), low * load(matrix, at + 48, 16)
                e, f = low * load(matrix, at + 64, 16), low * load(matrix, at + 80, 16)
                h, i = low * load(matrix, at + 96, 16), low * load(matrix, at + 112, 16)
                store(rows, k, load(rows, k, 8) + row_sums((a, b, c, d, e, f, h, i)))
    for v in range(views):
        ends[2 * v] = ends[2 * v + 1] = 0
        sum_ends(ends, v, ramp.bumps, reals(rows), 2 * (v * step + start))


@inline
def add_ends(ends: Array, v: int, shapes: Array, values: Array, start: int) -> None:
    """Add two `shapes` to `values`, times the first and last pixel of view `v`, from `ends`."""
    first, last = ends[2 * v], ends[2 * v + 1]
    for d in range(shapes.shape[1]):
        values[np.uint64(start + d)] += first * shapes[0, d] + last * shapes[1, d]


@inline
def sum_ends(ends: Array, v: int, shapes: Array, values: Array, start: int) -> None:
    """Add the transpose of `add_ends` to `ends`."""
    first, last = ends[2 * v], ends[2 * v + 1]
    for d in range(shapes.shape[1]):
        value = values[np.uint64(start + d)]
        first, last = first + shapes[0, d] * value, last + shapes[1, d] * value
    ends[2 * v], ends[2 * v + 1] = first, last
