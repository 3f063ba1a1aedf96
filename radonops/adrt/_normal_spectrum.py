"""The spectrum of the convolution that approximates the ADRT's normal operator."""

import numpy as np

from .._runtime.checks import Array, Shape
from .._runtime.ffts.fft import fast_length
from ._geometry import padded_size

# `python -m benchmarks.papers.fitted_constants adrt` counts the CG steps for other values.
_PADDING = 1.125  # the length of the FFT over that of the image
_BLUR = 0.2  # the image's edges blur the spectrum by about this many cycles per image


def normal_spectrum(shape: Shape) -> Array:
    """n / max(|ν₁|, |ν₂|) on a padded FFT grid, for ν in cycles per pixel.

    The slopes are evenly spaced, not the angles, so the samples of the spectrum lie on concentric
    squares, and the ramp is a pyramid where that of an ordinary sinogram is a cone.
    """
    down, across = (
        np.abs(np.fft.fftfreq(fast_length(int(_PADDING * size)))) + _BLUR / size for size in shape
    )
    return padded_size(shape) / np.maximum.outer(down, across)
