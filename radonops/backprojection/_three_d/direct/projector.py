"""The projector of any flat detector: Joseph's method, which has no negative weight."""

import numpy as np

from ...._runtime.checks import Array
from ..._shared.plans import Plan
from .rays import RayTracer, tracer_bytes
from .resampling import repeated, summed
from .upright import Upright, is_upright, upright_bytes
from .views import Views

_WIDEST = 2.001  # voxels between two rays; each ray reaches one voxel to either side


def projector(views: Views) -> Plan:
    """The plan of line integrals, in voxels. A wide pixel is the mean of several rays."""
    parts, rays = _split(views)
    if rays.is_level():
        flipped = rays.regridded(rays.detector_shape, (rays.detector_shape[0] - 1, 0), (-1, 1))
        for order, candidate in (1, rays), (-1, flipped):
            if is_upright(candidate):
                return _UprightProjector(candidate, parts, order)
    return RayTracer(rays, parts)


def projector_bytes(views: Views, itemsize: int, workers: int) -> int:
    """An upper estimate of the scratch."""
    rays = _split(views)[1]
    return max(upright_bytes(rays, itemsize, workers), tracer_bytes(rays, itemsize, workers))


def _split(views: Views) -> tuple[tuple[int, int], Views]:
    """Into how many rays each pixel is split, along both axes, and the views of those rays."""
    parts = np.ceil(views.spacings() / _WIDEST).astype(int)
    shape = tuple((parts * views.detector_shape).tolist())
    return tuple(parts.tolist()), views.regridded(shape, (1 / parts - 1) / 2, 1 / parts)


class _UprightProjector:
    """With an `order` of −1, the rows of the data run down the volume's z axis."""

    def __init__(self, views: Views, parts: tuple[int, int], order: int) -> None:
        self._views, self._parts, self._order = views, parts, order
        self._sums = Upright(views, joseph=True)

    def _lengths(self, index: int, dtype: np.dtype) -> Array:
        """Of each ray between two planes of voxels, times its share of a pixel."""
        _, y, x, norm = self._views.directions(index, dtype)
        return norm / (np.maximum(np.abs(y), np.abs(x)) * (self._parts[0] * self._parts[1]))

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        def get_view(index: int) -> Array:
            view = sinogram[:: self._order, index].astype(image.dtype, copy=False)
            return repeated(view, self._parts) * self._lengths(index, image.dtype)

        self._sums.backproject(get_view, image, workers)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        def put_view(index: int, view: Array) -> None:
            view *= self._lengths(index, image.dtype)
            sinogram[:: self._order, index] = summed(view, self._parts)

        self._sums.project(image, put_view, workers)
