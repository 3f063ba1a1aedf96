import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

from radonops import ParallelBeam, RampFilter
from tests.helpers import error

WINDOWS = {
    "ramp": lambda f: 1,
    "shepp-logan": lambda f: np.sinc(f / 2),
    "cosine": lambda f: np.cos(np.pi * f / 2),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(np.pi * f),
    "hann": lambda f: np.cos(np.pi * f / 2) ** 2,
}


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize(("n", "cutoff", "lam"), [(33, 1, 0), (32, 0.6, 0), (17, 1, 25), (1, 1, 0)])
def test_is_the_toeplitz_matrix_of_the_continuous_response(window, n, cutoff, lam):
    def response(nu):
        return 2 * nu / (1 + lam * nu) * WINDOWS[window](2 * nu / cutoff)

    kernel = [
        scipy.integrate.quad(response, 0, cutoff / 2, weight="cos", wvar=2 * np.pi * k)[0]
        for k in range(n)
    ]
    F = RampFilter(ParallelBeam([0], n), window, cutoff, lam)
    assert error(F.todense(), scipy.linalg.toeplitz(kernel)) < 1e-6


@pytest.mark.parametrize("bad", [{"window": "han"}, {"cutoff": 0}, {"cutoff": 1.5}, {"lam": -1}])
def test_bad_options_are_named(bad):
    ((name, value),) = bad.items()
    with pytest.raises(ValueError, match=f"{name}.*{value}"):
        RampFilter(ParallelBeam([0], 4), **bad)
