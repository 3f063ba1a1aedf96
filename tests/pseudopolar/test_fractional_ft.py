from fractions import Fraction

import numpy as np
import pytest

from radonops.pseudopolar import FractionalFT
from tests.helpers import error, noise


@pytest.mark.parametrize("n", [1, 2, 7, 16, 17, 100])
@pytest.mark.parametrize("alpha", [0, 1, -1, 0.5, 2, -0.731, np.float32(3.3), 1e-300])
def test_equals_the_sum(n, alpha):
    k, x = np.arange(n) - n // 2, noise(n, complex)
    matrix = np.exp(-2j * np.pi * float(alpha) * np.outer(k, k) / n)
    assert error(FractionalFT(n, alpha) @ x, matrix @ x) < 1e-12
    assert error(FractionalFT(n, alpha).H @ x, matrix.conj() @ x) < 1e-12


@pytest.mark.parametrize("alpha", [12345.678, Fraction(1000, 7)])
def test_large_phases_keep_their_digits(alpha):
    n, k = 20000, 9001
    x = np.zeros(n)
    x[n // 2 + k] = 1
    turns = [float(Fraction(alpha) * k * j / n % 1) for j in range(-n // 2, n // 2)]
    assert error(FractionalFT(n, alpha) @ x, np.exp(-2j * np.pi * np.array(turns))) < 1e-14


def test_a_long_batch_spans_several_blocks():
    x = noise((70, 512), complex)
    expected = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(x, 1)), 1)
    assert error(FractionalFT(512, 1, batch=70) @ x, expected) < 1e-14


@pytest.mark.parametrize(
    ("n", "alpha", "message"),
    [(0, 1, "n .* 0"), (4.5, 1, "n .* 4.5"), (4, np.nan, "alpha .* nan"), (4, 1j, "alpha .* 1j")],
)
def test_bad_parameters_are_named(n, alpha, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FractionalFT(n, alpha)
