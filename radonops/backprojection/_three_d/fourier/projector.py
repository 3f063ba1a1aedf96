"""Line integrals of a circular scan, by the slice theorem."""

import math

import numpy as np

from ...._runtime.checks import Array
from ..._parallel.bst.plan import kernel_reach
from ..direct.resampling import interpolator, warp
from ..direct.set_upright import set_upright
from ..direct.views import Views
from .layout import are_alike
from .sums import FourierSums

# Slices by which voxels may usually be displaced. A Gaussian of σ = 3 then changes by 0.2%.
USUAL_ERROR = 0.008
_TAPS = 8  # of the interpolation on a detector that is rolled, tilted or shifted


class FourierProjector:
    """In units of `pixel_size`. Unless the views `are_alike`, it projects on upright detectors."""

    def __init__(
        self, views: Views, angles: Array, pixel_size: float, eps: float, dtype: np.dtype
    ) -> None:
        memory = math.prod(views.volume_shape) + math.prod(views.data_shape)
        self._warps, self._polynomials = None, interpolator(_TAPS, dtype)
        if not are_alike(views):
            views, warps = set_upright(views, angles, kernel_reach(eps), _TAPS // 2)
            self._warps = np.linalg.inv(warps[:, [2, 0, 1]])[:, [1, 2, 0]]
        self._sums = FourierSums(views, math.inf, USUAL_ERROR, memory, eps, dtype)
        # The rays that pass a voxel number |∇row × ∇column| for each unit of area. Along a ray,
        # that falls as 1/w², which the sums supply.
        row, column, depth = views.matrices()[0, :, :3]
        i, j = (each[..., None] for each in np.indices(views.detector_shape, sparse=True))
        density = np.cross(row - i * depth, column - j * depth) * views.sides
        self._weights = (pixel_size * np.linalg.norm(density, axis=2)).astype(dtype)

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        def get_view(index: int, rows: range) -> Array:
            weights = self._weights[rows.start : rows.stop]
            if self._warps is None:
                return sinogram[rows.start : rows.stop, index] * weights
            view = np.zeros_like(weights)
            self._warp(view, index, rows, np.array(sinogram[:, index], view.dtype), True)
            return view * weights

        self._sums.backproject(get_view, image, workers)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        def put_view(index: int, view: Array, rows: range) -> None:
            view = view * self._weights[rows.start : rows.stop]
            if self._warps is None:
                sinogram[rows.start : rows.stop, index] += view
            else:
                self._warp(view, index, rows, measured := sinogram[:, index].copy(), False)
                sinogram[:, index] = measured

        sinogram[:] = 0
        self._sums.project(image, put_view, workers)

    def _warp(
        self, upright: Array, index: int, rows: range, measured: Array, transposed: bool
    ) -> None:
        assert self._warps is not None
        matrix = self._warps[index].copy()
        matrix[0] -= rows.start * matrix[2]
        warp(upright, matrix, measured, self._polynomials, False, transposed)
