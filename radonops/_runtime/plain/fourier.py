"""Two steps that most plain forms share: a convolution, and the fractional Fourier transform."""

from typing import Any

import numpy as np
import scipy.fft

from ..checks import Array
from .arrays import Tensor, as_complex, dtype_of, like, namespace


class Convolution:
    """y[i] = Σⱼ h(i − j) x[j] along the last axis, from `n` values to `m`, by one FFT pair.

    The last axis of `kernels` holds h at the lags 1 − n to m − 1. Its other axes broadcast against
    those of x. Real kernels take real arrays.
    """

    def __init__(self, kernels: Array, n: int) -> None:
        self.n, self.m = n, kernels.shape[-1] - n + 1
        self.length = scipy.fft.next_fast_len(kernels.shape[-1], real=True)
        wrapped = np.zeros((*kernels.shape[:-1], self.length), kernels.dtype)
        wrapped[..., np.arange(1 - n, self.m)] = kernels
        self.response = (scipy.fft.fft if np.iscomplexobj(kernels) else scipy.fft.rfft)(wrapped)

    def forward(self, x: Tensor) -> Tensor:
        return self._filtered(x, like(x, self.response))[..., : self.m]

    def adjoint(self, y: Tensor) -> Tensor:
        return self._filtered(y, namespace(y).conj(like(y, self.response)))[..., : self.n]

    def _filtered(self, x: Tensor, response: Tensor) -> Tensor:
        fft = namespace(x).fft
        there, back = (fft.fft, fft.ifft) if dtype_of(x).kind == "c" else (fft.rfft, fft.irfft)
        return back(there(x, n=self.length) * response, n=self.length)


class FractionalFourier:
    """y(b) = Σₐ x(a) exp(−2πi·α·a·b) along the last axis, for a in `source` and b in `target`.

    This is Lemma 3 of Averbuch et al., also known as the chirp-z transform. Since
    2ab = a² + b² − (b − a)², it is a convolution between two products with the chirp exp(−πi·α·k²).
    Each row of x may have its own `alpha`. A ``Fraction`` keeps all its digits.
    """

    def __init__(self, alpha: Any, source: range, target: range) -> None:
        def chirp(k: range) -> Array:
            half_turns = np.multiply.outer(alpha, np.arange(k.start, k.stop) ** 2) % 2
            return np.exp(-1j * np.pi * half_turns.astype(float))

        lags = range(target[0] - source[-1], target[-1] - source[0] + 1)
        self.before, self.after = chirp(source), chirp(target)
        self.convolution = Convolution(chirp(lags).conj(), len(source))

    def forward(self, x: Tensor) -> Tensor:
        x = as_complex(x) * like(x, self.before)
        return self.convolution.forward(x) * like(x, self.after)

    def adjoint(self, y: Tensor) -> Tensor:
        conj = namespace(y).conj
        y = as_complex(y) * conj(like(y, self.after))
        return self.convolution.adjoint(y) * conj(like(y, self.before))
