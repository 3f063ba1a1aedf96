"""The plan of filtered backprojection in a parallel beam, Koshev (6.10), for every method."""

import functools
import math

import numpy as np

from .._filters.angle_weights import angle_weights
from .._filters.convolution import Convolution
from .._filters.ramp import Ramp
from .._shared.plans import Filtered, Plan
from .._shared.views import WINDOW_STEP, ParallelViews
from .bst import plan as bst
from .direct_sum import DirectPlan
from .logpolar import plan as logpolar
from .logpolar.mesh import sector_mesh

_SECTORS = 3
_MARGIN = 16  # pixels around the image that the splines and the linear interpolation may read
_SHORTEST_FUSED_EDGE = 192  # a shorter detector's edge padding is too steep for the lowest bins
_FUSED_EPS = 1e-4  # the accuracy of the ramp inside the BST


def parallel_fbp(
    geometry: ParallelViews,
    ramp: Ramp,
    method: str,
    radius: float,
    eps: float,
    dtype: np.dtype,
    workers: int,
) -> Plan:
    """Weights, filter and backprojector, for the pixels within `radius` of the image's middle."""
    weights, offsets = angle_weights(geometry.angles), geometry.offsets
    n, scale = geometry.n_detectors, geometry.scale
    ramp = ramp.on_detector(scale)
    # The ramp inside the BST works on the whole detector, which a small region does not repay.
    small = 4 * scale * radius < max(n, 2 * np.abs(offsets - n / 2).max())
    steep = ramp.edge and n < _SHORTEST_FUSED_EDGE
    if method == "bst" and eps >= _FUSED_EPS and not small and not steep:
        return bst.BSTPlan(geometry, eps, dtype, workers, radius, weights, ramp)

    # The filtered views do not vanish beyond the detector. Cutting them off there would leave a
    # bright rim, so each is computed on a window that covers the image, wherever that falls.
    margin = bst.kernel_reach(eps) * geometry.coarser if method == "bst" else _MARGIN
    firsts, windows = geometry.windows(scale * radius + margin)
    plan: Plan
    if method == "bst":
        plan = bst.BSTPlan(windows, eps, dtype, workers, radius)
    elif method == "direct":
        plan = DirectPlan(windows, nearest=False)
    else:
        mesh = sector_mesh(scale * radius, _SECTORS)
        plan = logpolar.LogPolarPlan(windows, mesh, _SECTORS, dtype, workers, radius)
    convolution = Convolution(ramp, n, firsts, windows.n_detectors, dtype)
    return Filtered(functools.partial(convolution.apply, weights), plan, windows.sinogram_shape)


def working_bytes(
    n_angles: int,
    n_detectors: int,
    shape: tuple[int, int],
    method: str,
    itemsize: int,
    scale: float = 1.0,
) -> int:
    """An upper estimate of one plan's tables and scratch."""
    diagonal = math.ceil(scale * math.hypot(*shape))
    if method == "bst":
        return bst.working_bytes(n_angles, max(n_detectors, diagonal), shape, itemsize)
    filtered = itemsize * n_angles * (diagonal + 2 * (_MARGIN + WINDOW_STEP))
    if method == "direct":
        return 3 * filtered
    mesh = sector_mesh(diagonal / 2, _SECTORS)
    return filtered + logpolar.working_bytes(mesh, _SECTORS, n_angles, shape, itemsize)
