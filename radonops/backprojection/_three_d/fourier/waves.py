"""Fourier sums between even places and even frequencies, for many columns, by the chirp-z method.

With jk = (j² + k² − (k − j)²)/2, such a sum is a convolution between two chirps (Bluestein, 1970).
So it takes two FFTs, whatever the steps of the places and of the frequencies.
"""

import copy
from typing import NamedTuple, Self

import numpy as np
import scipy.fft

from ...._runtime import checks as check
from ...._runtime.buffers.memory import padded_length, scratch
from ...._runtime.checks import Array
from ...._runtime.compiling.jit import kernel
from ...._runtime.ffts.lane_fft import SIGNALS, LaneFFT, fitting_length, lane_fft, transform
from ...._runtime.simd import interleaved, load, parts, repeat, splat, store, times
from ...._runtime.simd.rows import clear


def waves(y: Array, frequencies: Array) -> Array:
    """The real matrix that gives Re Σₙ cₙ exp(2πi·fₙ·y) from the parts of the numbers cₙ."""
    return np.exp(-2j * np.pi * np.outer(y, frequencies)).view(float)


class _Chirps(NamedTuple):
    before: Array
    spectrum: Array
    after: Array


class EvenWaves:
    """Acts like the matrix `waves`, with the two columns of each frequency times its gain."""

    def __init__(self, y: Array, frequencies: Array, gains: Array | float, dtype: np.dtype) -> None:
        j, k = np.arange(len(frequencies)), np.arange(len(y))
        step, spacing = (np.ptp(each) / max(len(each) - 1, 1) for each in (y, frequencies))
        step, length = np.copysign(step, y[-1] - y[0]), fitting_length(len(j) + len(k) - 1, 8)
        rate, lags = step * spacing / 2, np.arange(length)
        lags[len(k) :] -= length
        before = gains * np.exp(2j * np.pi * (spacing * y[0] * j + rate * j**2))
        spectrum = scipy.fft.fft(np.exp(-2j * np.pi * rate * lags**2.0)) / length
        after = np.exp(2j * np.pi * (frequencies[0] * y + rate * k**2))
        self._complex, self._is_transposed = check.complex_dtype(dtype), False
        self._chirps = _Chirps(*(each.astype(self._complex) for each in (before, spectrum, after)))
        self._ffts = lane_fft(length, -1, dtype), lane_fft(length, +1, dtype)

    @property
    def T(self) -> Self:
        other = copy.copy(self)
        other._chirps = _Chirps(*(each.conj() for each in reversed(self._chirps)))
        other._is_transposed = not self._is_transposed
        return other

    def __matmul__(self, columns: Array) -> Array:
        (count, width), chirps, dtype = columns.shape, self._chirps, columns.dtype
        padded = padded_length(width, dtype)
        result = np.empty((len(chirps.after) * (1 + self._is_transposed), padded), dtype)
        with (
            scratch((count, padded), dtype) as source,
            scratch((2, len(chirps.spectrum) * SIGNALS), self._complex) as work,
        ):
            source[:, :width], source[:, width:] = columns, 0
            _convolve(chirps, *self._ffts, source, result, work)
        return result[:, :width]


@kernel
def _convolve(
    chirps: _Chirps, there: LaneFFT, back: LaneFFT, source: Array, target: Array, work: Array
) -> None:
    """One of `source` and `target` has a row for each part of a number, and the other is real."""
    width, is_real = source.shape[1], len(source) == len(chirps.before)
    first, second = work[0], work[1]
    for column in range(0, width, SIGNALS):
        for j in range(len(chirps.before)):
            at = (j if is_real else 2 * j) * width + column
            real = load(source, at, SIGNALS)
            z = interleaved(
                real, splat(0.0, real) if is_real else load(source, at + width, SIGNALS)
            )
            store(first, j * SIGNALS, times(z, repeat(chirps.before, j, z)))
        clear(first, len(chirps.before) * SIGNALS, len(first))
        transform(first, there)
        for j in range(len(chirps.spectrum)):
            z = load(first, there.places[j], SIGNALS)
            store(second, j * SIGNALS, times(z, repeat(chirps.spectrum, j, z)))
        transform(second, back)
        for k in range(len(chirps.after)):
            z = load(second, back.places[k], SIGNALS)
            real, imag = parts(times(z, repeat(chirps.after, k, z)))
            at = (2 * k if is_real else k) * width + column
            store(target, at, real)
            if is_real:
                store(target, at + width, imag)
