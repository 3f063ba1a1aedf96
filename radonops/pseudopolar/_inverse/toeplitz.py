"""A family of symmetric positive definite Toeplitz systems, each solved in O(n log n)."""

from fractions import Fraction

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import allocating_kernel
from ..._runtime.cores.threads import parallel_for
from ..._runtime.ffts.fft import fast_length
from .._fft.chirp import Axis, Chirp


class ToeplitzInverses:
    """The inverses of the real matrices with these first columns.

    By the Gohberg-Semencul formula, T⁻¹ = (XXᵀ − YYᵀ) / x₀, where x is the first column of T⁻¹,
    and X and Y are lower triangular Toeplitz, with the first columns x and (0, xₙ₋₁, …, x₁).
    """

    def __init__(self, columns: Array, workers: int) -> None:
        count, n = columns.shape
        self._generators = np.zeros((count, 2, n))
        parallel_for(lambda i: _durbin(columns[i], self._generators[i]), count, workers)
        length = fast_length(2 * n)
        signal, spectrum = Axis(n, 0), Axis(length, 0)
        self._fft = Chirp(Fraction(1, length), signal, spectrum, np.complex128)
        self._ifft = Chirp(Fraction(-1, length), spectrum, signal, np.complex128, 1 / length)

    def solve(self, which: Array, rows: Array) -> Array:
        """Apply the inverse number ``which[r]`` to ``rows[r]``."""
        factors = self._fft(self._generators[which])
        transposed = self._ifft(factors.conj() * self._fft(rows)[:, None])
        products = factors * self._fft(transposed)
        return self._ifft(products[:, 0] - products[:, 1])


@allocating_kernel
def _durbin(column: Array, generators: Array) -> None:
    """Fill zeros with the first columns of X and Y, over √x₀, by Durbin's recursion.

    It keeps the solution so far in both directions, so that every loop runs forwards.
    """
    n, solution, flipped = len(column), generators[0], generators[1]
    solution[0] = flipped[n - 1] = 1.0
    residual = column[0]
    for k in range(1, n):
        tail, reflection = flipped[n - 1 - k :], 0.0
        for j in range(k + 1):
            reflection -= tail[j] * column[j]
        reflection /= residual
        for j in range(k + 1):
            a, b = solution[j], tail[j]
            solution[j], tail[j] = a + reflection * b, b + reflection * a
        residual *= 1 - reflection * reflection
    flipped[1:], flipped[0] = solution[:0:-1], 0.0
    generators /= np.sqrt(residual)
