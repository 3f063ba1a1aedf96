"""A convolution that approximates a normal operator which offers no preconditioner."""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..._runtime.checks import Array, Shape
from .._arrays import Map
from .._device import OnDevice


class Convolution:
    """The circular convolution whose kernel is the response of `normal` to a central point.

    `shape` is the shape of one item's image. The normal operators of scans and blurs are nearly
    convolutions.
    """

    def __init__(self, normal: Map, items: int, shape: Shape, dtype: np.dtype) -> None:
        self._shape, self._axes = (items, *shape), tuple(range(1, len(shape) + 1))
        self._is_real = dtype.kind != "c"
        point = np.zeros(self._shape, dtype)
        point.reshape(items, -1)[:, np.ravel_multi_index([n // 2 for n in shape], shape)] = 1
        response = normal(point.reshape(items, -1)).reshape(self._shape)
        # A triangular window averages neighbouring frequencies, and keeps them positive.
        distances = np.ix_(*(np.abs(np.arange(n) - n // 2) / (n // 2 + 1) for n in shape))
        window = math.prod(1 - distance for distance in distances)
        kernel = scipy.fft.ifftshift(window * response, self._axes)
        self._spectrum = np.maximum(self._transform(kernel).real, 0).astype(response.real.dtype)

    def __call__(self, x: Array) -> Array:
        return self._filtered(x, self._spectrum)

    def inverse(self, lam: float) -> Map:
        """The inverse of this convolution plus lam·I."""
        factors = 1 / (self._spectrum + lam)
        return lambda x: self._filtered(x, factors)

    def _transform(self, images: Array) -> Array:
        fft = _fft_for(images)
        return (fft.rfftn if self._is_real else fft.fftn)(images, axes=self._axes)

    def _filtered(self, x: Array, factors: Array) -> Array:
        back = _fft_for(x).irfftn if self._is_real else _fft_for(x).ifftn
        spectrum = factors * self._transform(x.reshape(self._shape))
        return back(spectrum, self._shape[1:], self._axes).reshape(x.shape)


def _fft_for(x: Array) -> Any:
    """The FFT module for `x`. SciPy's is faster, but only NumPy's dispatches on an `OnDevice`."""
    return np.fft if isinstance(x, OnDevice) else scipy.fft
