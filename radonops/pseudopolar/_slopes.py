"""The step from pixel coordinates to slopes: one fractional FT for each radial frequency.

This is the operator G of Averbuch et al., §3.2, less its inverse FFT: the image is only ever
transformed along the radial axis, so there is none to undo.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..core import _fft
from ..core._checks import Array
from ..core._jit import inline, kernel
from ..core._threads import parallel
from ._chirp import block_rows
from ._grid import Grid


class SlopeFT:
    """y(ℓ) = Σᵤ x(u) exp(−i · sign · sωu), s = 2ℓ/n, for |u|, |ℓ| ≤ n/2 and each ω ≤ 0.

    The matrix is symmetric, so the other sign gives the adjoint. With the chirp
    c(t) = exp(iωt²/n), the sum for sign −1 is c · (c̄ ∗ (c · x)). Both c and the spectrum of c̄ are
    even, so each table holds one side.
    """

    def __init__(self, grid: Grid, dtype: DTypeLike, workers: int) -> None:
        self._grid, self._length = grid, _fft.fast_length(2 * grid.n)
        self._chirps = np.empty((grid.half, grid.n // 2 + 1), dtype)
        self._spectra = np.empty((grid.half, self._length // 2 + 1), dtype)
        self._tabulate(workers)

    def _tabulate(self, workers: int) -> None:
        grid, length = self._grid, self._length
        step, harmonics = block_rows(length, np.complex128, grid.half), grid.harmonics[: grid.half]

        def work(indices: Iterator[int]) -> None:
            with _fft.block(length, np.complex128, step) as block:
                for index in indices:
                    part = slice(index * step, (index + 1) * step)
                    count = len(harmonics[part])
                    _conjugate_chirps(harmonics[part], grid.n, grid.m, length, block.space)
                    block.forward()
                    self._chirps[part] = block.space[:count, : grid.n // 2 + 1].conj()
                    self._spectra[part] = block.spectrum[:count, length // 2 :: -1] / length

        parallel(work, -(-grid.half // step), workers)

    def apply(self, spectra: Array, sign: int, workers: int) -> None:
        """Transform (frequency, line) in place: a row of lines in 2-D, a plane of them in 3-D."""
        side, planar = self._grid.n + 1, self._grid.ndim == 3
        share = side if planar else 1  # the rows that share one frequency
        step = block_rows(self._length, spectra.dtype, self._grid.half * share)
        frequencies = max(1, step // share)
        pieces = -(-share // step)  # a large plane takes several blocks, all nearly full
        step = -(-frequencies * share // pieces)

        def work(indices: Iterator[int]) -> None:
            with _fft.block(self._length, spectra.dtype, step) as block:
                for first in (frequencies * index for index in indices):
                    rows = spectra[first : first + frequencies].reshape(-1, side)
                    for _ in range(self._grid.ndim - 1):
                        for top in range(0, len(rows), step):
                            self._convolve(rows[top : top + step], first, share, sign > 0, block)
                        if planar:
                            _transpose_planes(rows.reshape(-1, side, side))

        parallel(work, -(-len(spectra) // frequencies), workers)

    def _convolve(self, rows: Array, first: int, share: int, conj: bool, block: _fft.Block) -> None:
        table = (first, share, conj)
        _enter(rows, self._chirps, *table, block.space)
        block.forward()
        _filter(block.spectrum[: len(rows)], self._spectra, *table)
        block.backward()
        _leave(block.space, self._chirps, *table, rows)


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
def _times(z: complex, w: complex, conj: bool) -> complex:
    return z * complex(w.real, -w.imag if conj else w.imag)


@inline
def _times_even(x: Array, table: Array, conj: bool, y: Array, count: int) -> None:
    """y[i] = x[i] · table[|i − centre|] for i < count, where centre is the table's last index."""
    centre = np.uint64(len(table) - 1)
    for i in range(centre):
        y[i] = _times(x[i], table[centre - i], conj)
    for i in range(centre, np.uint64(count)):
        y[i] = _times(x[i], table[i - centre], conj)


@kernel
def _enter(rows: Array, chirps: Array, first: int, share: int, conj: bool, space: Array) -> None:
    side = rows.shape[1]
    for r in range(len(rows)):
        _times_even(rows[r], chirps[first + r // share], conj, space[r], side)
        space[r][side:] = 0
    space[len(rows) :] = 0


@kernel
def _filter(rows: Array, spectra: Array, first: int, share: int, conj: bool) -> None:
    length = 2 * (spectra.shape[1] - 1)
    for r in range(len(rows)):
        row = rows[r]
        _times_even(row, spectra[first + r // share], conj, row, length)


@kernel
def _leave(space: Array, chirps: Array, first: int, share: int, conj: bool, rows: Array) -> None:
    for r in range(len(rows)):
        _times_even(space[r], chirps[first + r // share], conj, rows[r], rows.shape[1])


@kernel
def _transpose_planes(planes: Array) -> None:
    for plane in planes:
        for i in range(len(plane)):
            for j in range(i):
                plane[i, j], plane[j, i] = plane[j, i], plane[i, j]
