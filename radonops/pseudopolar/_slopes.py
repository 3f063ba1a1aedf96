"""The step from pixel coordinates to slopes in 2-D: one fractional FT for each radial frequency.

This is the operator G of Averbuch et al., §3.2, less its inverse FFT: the image is only ever
transformed along the radial axis, so there is none to undo.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..core import _fft
from ..core._checks import Array
from ..core._jit import inline, kernel
from ..core._simd import load, prefetch, splat, store
from ._blocks import block_rows, in_blocks
from ._grid import Grid
from ._vectors import flipped, times

_WIDTH = 4  # complex numbers in a vector
_AHEAD = 256  # elements between a prefetch and its use


class SlopeFT:
    """y(ℓ) = Σᵤ x(u) exp(−i · sign · sωu), s = 2ℓ/n, for |u|, |ℓ| ≤ n/2 and each ω ≤ 0.

    The matrix is symmetric, so the other sign gives the adjoint. With the chirp
    c(t) = exp(iωt²/n), the sum for sign −1 is c · (c̄ ∗ (c · x)). Both c and the spectrum of c̄ are
    even, so each table holds one side.
    """

    def __init__(self, grid: Grid, dtype: DTypeLike, workers: int) -> None:
        n, length = grid.n, _fft.fast_length(2 * grid.n)
        self._length, self._step = length, block_rows(length, dtype, grid.half)
        self._chirps = np.empty((grid.half, n // 2 + 1), dtype)
        self._spectra = np.empty((grid.half, length // 2 + 1), dtype)
        step, harmonics = block_rows(length, np.complex128, grid.half), grid.harmonics[: grid.half]

        def tabulate(firsts: Iterator[int]) -> None:
            with _fft.block(length, np.complex128, step) as block:
                for part in (slice(first, first + step) for first in firsts):
                    count = len(harmonics[part])
                    _conjugate_chirps(harmonics[part], n, grid.m, length, block.space)
                    block.forward()
                    self._chirps[part] = block.space[:count, : n // 2 + 1].conj()
                    self._spectra[part] = block.spectrum[:count, length // 2 :: -1] / length

        in_blocks(tabulate, grid.half, step, workers)

    def apply(self, spectra: Array, sign: int, workers: int) -> None:
        """Transform the rows of (frequency, n + 1) in place."""

        def work(firsts: Iterator[int]) -> None:
            with _fft.block(self._length, spectra.dtype, self._step) as block:
                for part in (slice(first, first + self._step) for first in firsts):
                    rows, chirps = spectra[part], self._chirps[part]
                    _enter(rows, chirps, sign, block.space)
                    block.forward()
                    _filter(block.spectrum, self._spectra[part], sign)
                    block.backward()
                    _leave(block.space, chirps, sign, rows)

        in_blocks(work, len(spectra), self._step, workers)


@kernel
def _conjugate_chirps(harmonics: Array, n: int, m: int, length: int, rows: Array) -> None:
    """Fill rows with c̄(t), |t| ≤ n, laid out for a circular convolution of this length."""
    rows[:] = 0
    for r in range(len(harmonics)):
        for t in range(n + 1):
            # ωt²/n is π/(nm) times a whole number, whose whole turns are removed exactly.
            angle = np.pi * ((harmonics[r] * t * t + n * m) % (2 * n * m) - n * m) / (n * m)
            rows[r, t] = rows[r, (length - t) % length] = complex(np.cos(angle), -np.sin(angle))


@inline
def _times_even(x: Array, table: Array, sign: int, y: Array, count: int) -> None:
    """y[c ± t] = x[c ± t] · table[t] below `count`, where c is the table's last index.

    The table is conjugated for sign +1. `x` may be `y`.
    """
    centre = len(table) - 1
    y[centre] = x[centre] * complex(table[0].real, -sign * table[0].imag)
    vectors = (count - 1 - centre) // _WIDTH
    for t in range(1, 1 + vectors * _WIDTH, _WIDTH):
        prefetch(table, t + _AHEAD)
        prefetch(x, 2 * t + len(x))  # the next row
        prefetch(x, 2 * t + len(x) + _WIDTH)
        factors = load(table, t, _WIDTH)
        factors = factors * splat(complex(1, -sign), factors)
        right, left = centre + t, centre - t - _WIDTH + 1
        store(y, right, times(load(x, right, _WIDTH), factors))
        store(y, left, times(load(x, left, _WIDTH), flipped(factors)))
    for t in range(1 + vectors * _WIDTH, centre + 1):
        factor = complex(table[t].real, -sign * table[t].imag)
        y[centre - t] = x[centre - t] * factor
        if centre + t < count:
            y[centre + t] = x[centre + t] * factor


@kernel
def _enter(rows: Array, chirps: Array, sign: int, space: Array) -> None:
    side = rows.shape[1]
    for r in range(len(rows)):
        _times_even(rows[r], chirps[r], sign, space[r], side)
        space[r][side:] = 0
    space[len(rows) :] = 0


@kernel
def _filter(rows: Array, spectra: Array, sign: int) -> None:
    for r in range(len(spectra)):
        _times_even(rows[r], spectra[r], sign, rows[r], 2 * (spectra.shape[1] - 1))


@kernel
def _leave(space: Array, chirps: Array, sign: int, rows: Array) -> None:
    for r in range(len(rows)):
        _times_even(space[r], chirps[r], sign, rows[r], rows.shape[1])
