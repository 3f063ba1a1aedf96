"""Filtered backprojection. The numbers are those of Koshev et al."""

import numpy as np

from ..._runtime.checks import Shape
from ..._runtime.plain import Adjoint, Chain, Form, Times
from .._filters.angle_weights import angle_weights
from .._filters.plain import ramp_filter
from .._filters.ramp import Ramp
from .._parallel.bst.plan import kernel_reach
from .._shared.views import ParallelViews
from .parallel import ParallelProjector


def parallel_fbp(views: ParallelViews, ramp: Ramp, radius: float, eps: float) -> Form:
    """f = B F g, (6.10), for the pixels within `radius` of the image's middle.

    A filtered view does not end where the detector does. So it is computed on a window that covers
    the image, wherever that falls.
    """
    firsts, windows = views.windows(views.scale * radius + kernel_reach(eps) * views.coarser)
    return Chain(
        ramp_filter(ramp.on_detector(views.scale), views.n_detectors, firsts, windows.n_detectors),
        Times(angle_weights(views.angles)[:, None]),  # Δθ of the sum (2.1)
        Adjoint(ParallelProjector(windows, eps)),  # B, by (3.1)
    )


def inside(circle: tuple[float, float, float], shape: Shape) -> Form:
    """Zero the pixels outside a circle, which is given by its row, its column and its radius."""
    (row, column, radius), (i, j) = circle, np.ogrid[: shape[0], : shape[1]]
    return Times(np.where((i - row) ** 2 + (j - column) ** 2 <= radius**2, 1.0, 0.0))
