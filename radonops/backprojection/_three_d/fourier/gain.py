"""How much quicker the slice theorem is than the direct sum, without running either."""

import math

from ..direct.views import Views
from .bands import HIGHEST
from .layout import field_radius, magnification
from .sectors import separation

# Times in units of adding one view to one voxel directly. `benchmarks.fourier` checks the estimate.
_PIXEL = 8  # to weight and filter one pixel of the data, which both methods do
_SAMPLE = 5  # to resample that pixel, and to transform it across the rows
_SLICE = 200  # for one pixel of one complex slice,
_SECTOR = 9  # and for each of its sectors of views


def fourier_gain(views: Views, radius: float) -> float:
    """The time of direct FDK over that of the Fourier method, or 0 if that cannot be used.

    The arguments are those of `FourierSums`. The estimate is good to about a quarter.
    """
    (nz, ny, nx), pixels = views.volume_shape, math.prod(views.data_shape)
    field = field_radius(views, radius)
    if views.is_cone:
        sine = field / views.source_distance
        try:
            height = max(abs(views.source[0, 0]), abs(nz - 1 - views.source[0, 0]))
            sectors = separation(sine, sine, height, math.inf).count
        except ValueError:
            return 0
        slices = magnification(views, field).frequency_count(nz)
    else:
        sectors, slices = 1, math.ceil(HIGHEST * views.detector_shape[0])
    direct = nz * min(ny * nx, math.pi * radius**2) * len(views.corner)
    fourier = slices * ny * nx * (_SLICE + _SECTOR * sectors) + _SAMPLE * pixels
    return (direct + _PIXEL * pixels) / (fourier + _PIXEL * pixels)
