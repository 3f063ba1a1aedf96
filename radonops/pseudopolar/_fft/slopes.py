"""The step from pixel coordinates to slopes or offsets: one fractional FT for each frequency.

This gives the values (8) of Averbuch et al. Their operator G (§3.2) starts with an inverse FFT,
which is not needed here, because the image has been transformed along the radial axis only.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from ..._runtime.buffers.memory import aligned, padded_length, scratch
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import allocating_kernel, inline, kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.ffts.lane_fft import SIGNALS, LaneFFT, fitting_length, lane_fft, transform
from ..._runtime.simd import load, prefetch, repeat, splat, store, times
from ..._runtime.simd.rows import clear
from .._grid import Grid
from .blocks import block_rows

_LINES_AHEAD = 16  # between a prefetch and its use


def row_length(frequencies: int, dtype: DTypeLike) -> int:
    """The padded length of a row of the spectra that `SlopeFT` takes."""
    return padded_length(-(-frequencies // SIGNALS) * SIGNALS, dtype)


class SlopeFT:
    """y(ℓ) = Σᵤ x(u) exp(−2πi · sign · kℓu / period), for |u|, |ℓ| ≤ n/2 and each k in `harmonics`.

    The matrix is symmetric, so the other sign gives the adjoint (§5). With the chirp
    c(t) = exp(πi·kt² / period), the sum for sign −1 is c · (c̄ ∗ (c · x)), as in Lemma 3. Both c and
    the spectrum of c̄ are even, so the tables hold one side. Within a block of frequencies, c is the
    chirp of the first one times that of the distance from it, which leaves two small tables.

    The convolution has the length 2N, for some N ≥ n. Half of its input is zero and half of its
    output is not needed, so the even and the odd bins each take an FFT of length N, which is a
    fifth faster than one of length 2N. Neighbouring frequencies fill the lanes of these FFTs.
    """

    def __init__(
        self, n: int, harmonics: range, period: float, dtype: DTypeLike, workers: int
    ) -> None:
        half, k = fitting_length(n, 8), np.array(harmonics)
        length = 2 * half
        step = -(-block_rows(length, dtype, len(k)) // SIGNALS) * SIGNALS
        self._step, self._count, distances = step, len(k), harmonics.step * np.arange(step)
        self._coarse = _chirps(k[::step], n // 2, period).astype(dtype)
        self._fine = _chirps(distances, n // 2, period).T.astype(dtype, order="C")
        self._kernels = aligned((-(-len(k) // SIGNALS), half + 1, SIGNALS), dtype)
        self._twiddles = np.exp(-1j * np.pi * np.arange(n + 1) / half).astype(dtype)
        self._fft = lane_fft(half, -1, self._twiddles.real.dtype)

        def tabulate(part: slice) -> None:
            chirps = _chirps(-k[part], n, period)
            count, rows = len(chirps), np.zeros((step, length), complex)
            rows[:count, : n + 1] = chirps
            rows[:count, length - n :] = chirps[:, :0:-1]
            rows = scipy.fft.fft(rows, overwrite_x=True, workers=1)  # used once, so no plan is kept
            tiles = self._kernels[part.start // SIGNALS :][: -(-count // SIGNALS)]
            bins = np.r_[1:half:2, 0 : half + 1 : 2]
            spectra = rows[: len(tiles) * SIGNALS, bins] / length
            tiles[:] = spectra.reshape(len(tiles), SIGNALS, -1).transpose(0, 2, 1)

        in_blocks(tabulate, len(k), step, workers)

    @classmethod
    def on_grid(cls, grid: Grid, dtype: DTypeLike, workers: int) -> "SlopeFT":
        """The sums Σᵤ x(u) exp(−i · sign · sωu), for the slopes s = 2ℓ/n and each ω ≤ 0."""
        return cls(grid.n, range(grid.first, 1, 2), float(grid.n * grid.m), dtype, workers)

    def apply(self, spectra: Array, sign: int, workers: int) -> None:
        """Transform the columns of (line, frequency) in place; see `row_length`."""
        self.apply_to_lines(spectra, range(1), 1, sign, workers)

    def apply_to_lines(
        self, spectra: Array, starts: range, gap: int, sign: int, workers: int
    ) -> None:
        """As `apply`, for each set of n + 1 lines that lie `gap` apart from one of `starts` on."""
        step, firsts = self._step, np.array(starts) * spectra.shape[1]

        def task(part: slice, work: Array) -> None:
            factors = (self._coarse[part.start // step], self._fine, self._twiddles)
            kernels = self._kernels[part.start // SIGNALS :][: step // SIGNALS]
            columns = (spectra, firsts + part.start, gap * spectra.shape[1])
            _convolve(*columns, factors, kernels, sign, self._fft, work)

        borrow = partial(scratch, (3, self._kernels[0].size), spectra.dtype)
        in_blocks(task, self._count, step, workers, borrow)


@allocating_kernel
def _chirps(harmonics: Array, last: int, period: float) -> Array:
    """c(t) for 0 ≤ t ≤ last, as (frequency, t)."""
    result = np.empty((len(harmonics), last + 1), np.complex128)
    for r in range(len(harmonics)):
        for t in range(last + 1):
            whole = harmonics[r] * t * t  # whole turns are removed first, so no digits are lost
            angle = np.pi * (whole - 2 * period * np.rint(whole / (2 * period))) / period
            result[r, t] = complex(np.cos(angle), np.sin(angle))
    return result


@inline
def _signed(factors: Any, sign: int) -> Any:
    """A vector of factors for the sign −1, or their conjugates for +1."""
    return factors * splat(complex(1, -sign), factors)


@inline
def _chirp(coarse: Array, fine: Array, sign: int, line: int, column: int) -> Any:
    """c on one line, for a tile's worth of a block's columns."""
    t = abs(line - (len(coarse) - 1))
    factors = load(fine, t * fine.shape[1] + column, SIGNALS)
    return _signed(times(factors, splat(coarse[np.uint64(t)], factors)), sign)


@kernel
def _convolve(
    spectra: Array,
    firsts: Array,
    pitch: int,
    factors: tuple[Array, Array, Array],
    kernels: Array,
    sign: int,
    plan: LaneFFT,
    work: Array,
) -> None:
    """c · (c̄ ∗ (c · x)) for blocks of columns, a tile of them for each of the `kernels`.

    A block starts at each of the flat indices `firsts`, and its lines lie `pitch` apart.
    """
    for first in firsts:
        for tile in range(len(kernels)):
            columns = first, pitch, tile * SIGNALS
            _gather(spectra, columns, factors, sign, work[1], work[2])
            for odd in range(2):
                transform(work[odd + 1], plan)
                _filter(work[odd + 1], plan.places, kernels[tile], odd, sign, work[odd])
                transform(work[odd], plan)
            _scatter(spectra, columns, factors, sign, work[0], work[1], plan.places)


@inline
def _gather(spectra: Array, columns: Any, factors: Any, sign: int, even: Array, odd: Array) -> None:
    """Fill the inputs for the `even` and `odd` bins with a tile of columns times c, and zeros."""
    (first, pitch, column), (coarse, fine, twiddles) = columns, factors
    for line in range(len(twiddles)):
        at = first + line * pitch + column
        prefetch(spectra, at + _LINES_AHEAD * pitch)
        prefetch(spectra, at + _LINES_AHEAD * pitch + SIGNALS - 1)
        product = times(load(spectra, at, SIGNALS), _chirp(coarse, fine, sign, line, column))
        store(even, line * SIGNALS, product)
        store(odd, line * SIGNALS, times(product, repeat(twiddles, line, product)))
    for row in even, odd:
        clear(row, len(twiddles) * SIGNALS, len(row))
        wrapped = load(row, len(row) - SIGNALS, SIGNALS)  # line N wraps around
        store(row, 0, load(row, 0, SIGNALS) + wrapped)


@inline
def _filter(bins: Array, places: Array, kernel: Array, odd: int, sign: int, out: Array) -> None:
    """Multiply by an even spectrum, of which `kernel` holds the odd bins up to N, then the even."""
    half = len(places) - 1
    for k in range(half):
        near = k if 2 * k + odd <= half else half - odd - k
        at = (near + (0 if odd else half // 2)) * SIGNALS
        prefetch(kernel, at + _LINES_AHEAD * SIGNALS)
        prefetch(kernel, at + _LINES_AHEAD * SIGNALS + SIGNALS - 1)
        factors = _signed(load(kernel, at, SIGNALS), sign)
        store(out, k * SIGNALS, times(load(bins, places[k], SIGNALS), factors))


@inline
def _scatter(
    spectra: Array, columns: Any, factors: Any, sign: int, even: Array, odd: Array, places: Array
) -> None:
    """Write the results times c back to the columns. Read backwards, an FFT is its inverse."""
    (first, pitch, column), (coarse, fine, twiddles) = columns, factors
    for line in range(len(twiddles)):
        at, place = first + line * pitch + column, places[len(places) - 1 - line]
        values = load(even, place, SIGNALS)
        twiddle = _signed(repeat(twiddles, line, values), 1)
        values = values + times(load(odd, place, SIGNALS), twiddle)
        prefetch(spectra, at + _LINES_AHEAD * pitch)
        store(spectra, at, times(values, _chirp(coarse, fine, sign, line, column)))
