import numpy as np
import pytest
import scipy.signal

from radonops.core._multiplier import convolution, deconvolution
from tests.helpers import error, noise


def autocorrelation(shape, dtype):
    x = noise(shape, dtype, 1)
    return scipy.signal.correlate(x, x)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("shape", [(1, 1), (37, 20), (300, 333), (9, 18, 5), (1, 4, 3)])
def test_convolution_equals_scipy(shape, dtype):
    kernel, x = autocorrelation(shape, dtype), noise(shape, dtype)
    assert (
        error(convolution(kernel, dtype=dtype) @ x, scipy.signal.convolve(x, kernel, "same"))
        < 1e-13
    )


def test_deconvolution_lowers_the_condition_number():
    lags = np.arange(-11, 12)
    kernel = 0.8 ** np.hypot(lags, lags[:, None])
    A, M = convolution(kernel).todense(), deconvolution(kernel, 0.0).todense()
    assert np.linalg.eigvalsh(M).min() > 0
    eigenvalues = np.linalg.eigvals(M @ A).real
    assert eigenvalues.max() / eigenvalues.min() < np.linalg.cond(A) / 5
