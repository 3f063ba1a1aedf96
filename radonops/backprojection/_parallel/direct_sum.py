"""The sum (2.1) of Koshev et al., pixel by pixel and view by view."""

import numpy as np

from ..._runtime.buffers.memory import aligned
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import allocating_kernel, kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.simd import interpolate, load, splat, store
from .._shared.views import ParallelViews

_LANES = 8
_ROWS, _VIEWS = 16, 8  # of the image in one task, and of the sinogram in one of the transpose's


class DirectPlan:
    """Each view gets a zero at either end, on which all rays that miss the detector fall."""

    def __init__(self, geometry: ParallelViews, nearest: bool) -> None:
        ny, nx = geometry.image_shape
        cos, sin = (geometry.scale * f(geometry.angles) for f in (np.cos, np.sin))
        corner = 1 + geometry.offsets - cos * (nx - 1) / 2 + sin * (ny - 1) / 2 + nearest / 2
        self._rays = np.stack([corner, -sin, cos], 1)  # t = corner − i sin θ + j cos θ
        self._nearest, self._n = nearest, geometry.n_detectors

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        """Fill `image`."""
        table = np.zeros((len(sinogram), self._n + 2, 2), image.dtype)  # values and slopes
        table[:, 1:-1, 0] = sinogram
        if not self._nearest:
            np.subtract(table[:, 1:, 0], table[:, :-1, 0], out=table[:, :-1, 1])
        ny, nx = image.shape
        columns = np.arange(-(-nx // _LANES) * _LANES, dtype=np.float64)

        def fill(part: slice) -> None:
            rows = image[part]
            total = aligned((len(rows), len(columns)), image.dtype)
            _sum_views(table, self._rays, part.start, columns, total)
            rows[:] = total[:, :nx]

        in_blocks(fill, ny, _ROWS, workers)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        """Fill `sinogram` with the transpose of `backproject`."""

        def fill(part: slice) -> None:
            _sum_pixels(image, self._rays[part], self._nearest, sinogram[part])

        in_blocks(fill, len(sinogram), _VIEWS, workers)


@kernel
def _sum_views(table: Array, rays: Array, top: int, columns: Array, total: Array) -> None:
    """Koshev (2.1) for the image's rows from `top` on."""
    like = load(columns, 0, _LANES)
    last = splat(table.shape[1] - 1.0, like)
    total[:] = 0
    for v in range(len(table)):
        view, across = table[v], splat(rays[v, 2], like)
        for i in range(len(total)):
            start = splat(rays[v, 0] + (top + i) * rays[v, 1], like)
            for j in range(0, len(columns), _LANES):
                t, at = start + across * load(columns, j, _LANES), i * len(columns) + j
                store(total, at, load(total, at, _LANES) + interpolate(view, t, last))


@allocating_kernel
def _sum_pixels(image: Array, rays: Array, nearest: bool, views: Array) -> None:
    """The transpose of `_sum_views`."""
    n = views.shape[1]
    for v in range(len(views)):
        # Neighbouring pixels hit the same cell, so they take turns among four sums.
        sums = np.zeros((4, n + 2, 2))
        for i in range(image.shape[0]):
            start, across = rays[v, 0] + i * rays[v, 1], rays[v, 2]
            for j in range(image.shape[1]):
                t = min(max(start + across * j, 0.0), n + 1.0)
                cell = np.uint32(t)
                sums[j & 3, cell, 0] += image[i, j]
                sums[j & 3, cell, 1] += image[i, j] * (t - cell)
        for d in range(n):
            moved = 0.0 if nearest else sums[:, d, 1].sum() - sums[:, d + 1, 1].sum()
            views[v, d] = sums[:, d + 1, 0].sum() + moved
