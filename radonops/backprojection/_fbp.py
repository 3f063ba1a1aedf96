"""The plans behind `fbp`: weights, filter and backprojector for one geometry."""

import functools
import math

import numpy as np

from ..core._checks import Array
from ..core._jit import kernel
from . import _bst
from ._ramp import Ramp
from .angle_weights import _angle_weights
from .geometry import ParallelBeam

METHODS = ("bst",)
_EPS = 1e-4


class FBPPlan:
    """Reconstructs one slice."""

    def __init__(
        self,
        geometry: ParallelBeam,
        method: str,
        ramp: Ramp,
        circle: bool,
        dtype: np.dtype,
        workers: int,
    ) -> None:
        self._circle = circle
        radius = min(geometry.image_shape) / 2 if circle else math.inf
        weights = _angle_weights(geometry.angles)
        self._plan = _bst.BSTPlan(geometry, _EPS, dtype, workers, radius, weights, ramp)

    def reconstruct(self, sinogram: Array, image: Array, workers: int) -> None:
        """Fill `image`, which is C-contiguous."""
        self._plan.backproject(sinogram, image, workers)
        if self._circle:
            _keep_circle(image)


cached_plan = functools.lru_cache(4)(FBPPlan)


def working_bytes(
    n_angles: int, n_detectors: int, shape: tuple[int, int], method: str, itemsize: int
) -> int:
    """An upper estimate of one plan's tables and scratch."""
    return _bst.working_bytes(
        n_angles, max(n_detectors, math.ceil(math.hypot(*shape))), shape, itemsize
    )


@kernel
def _keep_circle(image: Array) -> None:
    ny, nx = image.shape
    for i in range(ny):
        room = (min(ny, nx) / 2) ** 2 - (i - (ny - 1) / 2) ** 2
        outside = nx if room < 0 else max(math.ceil((nx - 1) / 2 - math.sqrt(room)), 0)
        image[i, :outside] = 0
        image[i, nx - outside :] = 0
