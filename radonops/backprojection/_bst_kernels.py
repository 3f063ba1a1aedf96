"""The copies between the FFTs of `_bst`, each beside its transpose, and the table of factors.

Between the second and third step, data lie in squares ``lines[strip, block]`` of 16 image rows ×
16 Cartesian lines, so that both steps move whole 2 KB runs.
"""

import cmath
import math

import numpy as np

from ..core._checks import Array
from ..core._jit import inline, kernel
from ..core._simd import load, prefetch, splat, store, transpose_tile
from ._gridding import LINES, VIEWS

STRIP = 16  # image rows in one block of FFTs
TAPER = 16.0  # the interpolating kernel is sinc(t) exp(−t² / 2 TAPER²)


@kernel
def fill_factors(
    factors: Array,
    tile: int,
    blocks: int,
    steps: Array,
    shifts: Array,
    gains: Array,
    damping: Array,
    first_filtered: int,
) -> None:
    """Per sample: the interpolant's spectrum, the shift to the image's origin, and dσ.

    In view v, line k lies at the frequency σ = k·steps[v]. From line `first_filtered` on, the
    factor includes the ramp, with its `damping` given on an even grid from 0 to ½.
    """
    slope = math.sqrt(2) * math.pi * TAPER
    for v in range(VIEWS):
        view = tile * VIEWS + v
        turn = cmath.exp(2j * math.pi * steps[view] * shifts[view])
        value = complex(abs(steps[view]) * gains[view])
        for k in range(blocks * LINES):
            sigma = k * abs(steps[view])
            x = (sigma - 0.5) * slope
            passed = 1.0 if x < -6 else 0.0 if x > 6 else math.erfc(x) / 2
            if k >= first_filtered and passed:
                nu = min(sigma, 1 - sigma)
                at = nu * 2 * (len(damping) - 1)
                i = min(int(at), len(damping) - 2)
                passed *= nu * (damping[i] + (at - i) * (damping[i + 1] - damping[i]))
            factors[k // LINES, tile, v * LINES + k % LINES] = value * passed
            value *= turn
        factors[0, tile, v * LINES] *= 0.5  # `fold` doubles line 0 like every other


@kernel
def load_views(
    flat: Array, starts: Array, correction: Array, half: int, space: Array, length: int
) -> None:
    """Put each corrected view in a periodic row of `length`, its pixel `half` at index 0."""
    n = len(correction)
    for r in range(len(starts)):
        view = flat[starts[r] :]
        _product(view[half:], correction[half:], space[r])
        space[r, n - half : length - half] = 0
        _product(view, correction[:half], space[r, length - half :])
    space[len(starts) :] = 0


@kernel
def store_views(
    flat: Array, starts: Array, correction: Array, half: int, space: Array, length: int
) -> None:
    """The transpose of `load_views`."""
    for r in range(len(starts)):
        view = flat[starts[r] :]
        _product(space[r], correction[half:], view[half:])
        _product(space[r, length - half :], correction[:half], view)


@inline
def _product(a: Array, b: Array, out: Array) -> None:
    for i in range(len(b)):
        out[i] = a[i] * b[i]


@kernel
def unfold(spectrum: Array, lead: int, length: int, stop: int) -> None:
    """Continue real signals' half spectra to the bins from −`lead` up to `stop`."""
    for r in range(len(spectrum)):
        row = spectrum[r]
        for k in range(1, lead + 1):
            row[lead - k] = row[lead + k].conjugate()
        for k in range(length // 2 + 1, stop):
            row[lead + k] = row[lead + length - k].conjugate()


@kernel
def fold(spectrum: Array, lead: int, length: int, stop: int) -> None:
    """Make half spectra whose inverse FFT is twice the real part of the sum over those bins."""
    for r in range(len(spectrum)):
        row = spectrum[r]
        for k in range(1, lead + 1):
            row[lead + k] += row[lead - k].conjugate()
        for k in range(length // 2 + 1, stop):
            row[lead + length - k] += row[lead + k].conjugate()
        for k in (lead, lead + length // 2):
            row[k] = 2 * row[k].real


@inline
def _prefetch_square(array: Array, start: int) -> None:
    for i in range(0, STRIP * LINES, 8):
        prefetch(array, start + i)


@kernel
def store_lines(space: Array, length: int, origin: int, lines: Array, block: int) -> None:
    """Transpose 16 Cartesian lines into their squares; image row `origin` is at index 0."""
    step = space.shape[1]
    for strip in range(len(lines)):
        q, square = (strip * STRIP - origin) % length, lines[strip, block]
        _prefetch_square(square, 2 * lines[0].size)
        for i in (0, 8):
            for k in (0, 8):
                transpose_tile(space, k * step + q + i, step, square, i * LINES + k, LINES, 8)


@kernel
def load_lines(space: Array, length: int, origin: int, lines: Array, block: int) -> None:
    """The transpose of `store_lines`."""
    step = space.shape[1]
    for k in range(LINES):
        space[k, len(lines) * STRIP - origin : length - origin] = 0
    for strip in range(len(lines)):
        q, square = (strip * STRIP - origin) % length, lines[strip, block]
        _prefetch_square(square, 2 * lines[0].size)
        for i in (0, 8):
            for k in (0, 8):
                transpose_tile(square, i * LINES + k, LINES, space, k * step + q + i, step, 8)


@kernel
def load_strip(squares: Array, correction: Array, spectrum: Array) -> None:
    """Lay a strip's squares side by side, each image row times its correction."""
    for block in range(len(squares)):
        _prefetch_square(squares, (block + 2) * STRIP * LINES)
        for r in range(STRIP):
            z = load(squares, (block * STRIP + r) * LINES, LINES)
            store(spectrum, r * spectrum.shape[1] + block * LINES, z * splat(correction[r], z))
    for r in range(STRIP):
        spectrum[r, len(squares) * LINES :] = 0


@kernel
def store_strip(squares: Array, correction: Array, spectrum: Array) -> None:
    """The transpose of `load_strip`."""
    for block in range(len(squares)):
        _prefetch_square(squares, (block + 2) * STRIP * LINES)
        for r in range(STRIP):
            z = load(spectrum, r * spectrum.shape[1] + block * LINES, LINES)
            store(squares, (block * STRIP + r) * LINES, z * splat(correction[r], z))


@kernel
def add_columns(space: Array, image: Array, first: int) -> None:
    """Add the rows of `space` to the image's columns from `first` on."""
    ny, nx = image.shape
    width = min(STRIP, nx - first)
    whole = ny // STRIP * STRIP if width == STRIP else 0
    square = np.empty((STRIP, STRIP), image.dtype)
    for top in range(0, whole, STRIP):
        transpose_tile(space, top, space.shape[1], square, 0, STRIP, STRIP)
        for i in range(STRIP):
            at = (top + i) * nx + first
            prefetch(image, at + STRIP * nx)
            store(image, at, load(image, at, STRIP) + load(square, i * STRIP, STRIP))
    for i in range(whole, ny):
        for r in range(width):
            image[i, first + r] += space[r, i]
