"""The fractional FT between two equally spaced axes (Averbuch et al., Lemma 3)."""

from contextlib import AbstractContextManager
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.fft import next_fast_len

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.ffts import fft
from .blocks import block_rows


class Axis(NamedTuple):
    """`size` coordinates at unit steps. The first is given doubled, as it may be a half."""

    size: int
    twice_first: int

    @classmethod
    def centred(cls, size: int) -> "Axis":
        return cls(size, -2 * (size // 2))

    def doubled(self) -> Array:
        return (self.twice_first + 2 * np.arange(self.size)).astype(object)


def _phases(rate: Fraction, integers: Array) -> Array:
    """exp(−2πi · rate · integers), with the whole turns removed in exact arithmetic."""
    p, q = rate.numerator, rate.denominator
    turns = ((p * integers + q // 2) % q - q // 2) / q
    return np.exp(-2j * np.pi * turns.astype(float))


class Chirp:
    """y(b) = scale · Σₐ x(a) exp(−2πi · rate · ab), for a in `source` and b in `target`.

    The sum is `after` · `run` (`before` · x). The middle step is one FFT where 1 / rate is a good
    length for it. Otherwise it is Bluestein's convolution, from 2ab = a² + b² − (b − a)².
    """

    def __init__(
        self, rate: Fraction, source: Axis, target: Axis, dtype: DTypeLike, scale: float = 1.0
    ) -> None:
        self.dtype = np.dtype(dtype)
        a, b = source.doubled(), target.doubled()
        # Lags ±(size − 1) may share a place where the two axes are the same: the kernel is even.
        shortest = source.size + target.size - 1 - (source == target and source.size > 1)
        period = rate.denominator
        self._kernel: Array | None = None
        if (
            abs(rate.numerator) == 1
            and max(source.size, target.size) <= period <= 2 * shortest
            and next_fast_len(period) == period
        ):
            self.length = period
            before, after = _phases(rate / 4, (a - a[0]) * b[0]), _phases(rate / 4, a[0] * b)
        else:
            self.length = fft.fast_length(shortest)
            before, after = _phases(rate / 8, a * a), _phases(rate / 8, b * b)
            lags = np.arange(1 - source.size, target.size)
            chirp = _phases(-rate / 8, (b[0] - a[0] + 2 * lags.astype(object)) ** 2)
            self._kernel = _spectrum(chirp, lags, self.length).astype(dtype)
        self._backward = self._kernel is None and rate < 0
        self.before, self.after = before.astype(dtype), (scale * after).astype(dtype)

    def block(self, rows: int) -> AbstractContextManager[fft.Block]:
        return fft.block(self.length, self.dtype, rows)

    def input_rows(self, block: fft.Block) -> Array:
        """The rows to fill with `before` · x, and then with zeros up to `length`."""
        return block.spectrum if self._backward else block.space

    def run(self, block: fft.Block) -> Array:
        """Transform the `input_rows`. The result is yet to be multiplied by `after`."""
        if not self._backward:
            block.forward()
            if self._kernel is None:
                return block.spectrum
            _multiply_in_place(block.spectrum, self._kernel)
        block.backward()
        return block.space

    def __call__(self, x: Array, workers: int = 1) -> Array:
        """The sums along the last axis of `x`."""
        rows = np.ascontiguousarray(x, self.dtype).reshape(-1, x.shape[-1])
        y = np.empty((len(rows), len(self.after)), self.dtype)
        step = block_rows(self.length, self.dtype, len(rows))

        def task(part: slice, block: fft.Block) -> None:
            multiply(rows[part], self.before, self.input_rows(block))
            multiply(self.run(block), self.after, y[part])

        in_blocks(task, len(rows), step, workers, lambda: self.block(step))
        return y.reshape(*x.shape[:-1], -1)


def _spectrum(values: Array, places: Array, length: int) -> Array:
    with fft.block(length, np.complex128, 1) as block:
        block.space[:] = 0
        block.space[0, places % length] = values / length
        block.forward()
        return block.spectrum[0, :length].copy()


@kernel
def multiply(source: Array, factors: Array, target: Array) -> None:
    """Fill `target` with the rows of `source` times `factors`, and with zeros where they end."""
    rows, count = min(len(source), len(target)), len(factors)
    for r in range(rows):
        x, y = source[r], target[r]
        for i in range(count):
            y[i] = x[i] * factors[i]
        y[count:] = 0
    target[rows:] = 0


@kernel
def _multiply_in_place(rows: Array, factors: Array) -> None:
    for r in range(len(rows)):
        row = rows[r]
        for i in range(len(factors)):
            row[i] *= factors[i]
