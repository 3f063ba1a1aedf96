"""How the volume and the views reach the kernels of `columns`, in pieces that stay in cache."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ...._runtime.buffers.memory import aligned, padded_length, scratch
from ...._runtime.checks import Array
from ...._runtime.cores.threads import in_blocks, threads_for
from ...._runtime.simd.transpose import transpose
from ..._fan.rebinning import read_only
from ..._shared.plans import Tell
from .columns import LANES, add_to_views, add_to_voxels
from .views import Views

_TILE = 8, 16  # columns of voxels in y and x: whole cache lines of the volume
_VIEWS = 32  # that a tile meets while it is in cache


def is_upright(views: Views) -> bool:
    """Whether each column of voxels falls on one detector column, in the order of its rows."""
    matrices, depths = views.matrices(), views.shadows()[2].min(axis=1)
    drift = np.abs(matrices[:, 1, 0]) + views.detector_shape[1] * np.abs(matrices[:, 2, 0])
    return bool(np.all((drift * views.volume_shape[0] < 1e-9 * depths) & (matrices[:, 0, 0] > 0)))


def upright_bytes(views: Views, itemsize: int, workers: int) -> int:
    """An upper estimate of the scratch."""
    rows, count, columns = views.data_shape
    return itemsize * (rows + 32) * (columns + 1) * min(count, _VIEWS * workers)


class Upright:
    """The sums over upright `views`, for the voxels within `radius` of the volume's middle line."""

    def __init__(self, views: Views, joseph: bool, radius: float = math.inf) -> None:
        self._matrices, self._joseph = views.matrices(), joseph
        (self._rows, self._columns), (nz, ny, nx) = views.detector_shape, views.volume_shape
        steps = self._matrices[:, :1, 0] / views.shadows()[2]
        reach = max(steps.max() if joseph else 1 / steps.min(), 1)
        self._sizes = nz, self._rows, LANES * math.ceil(reach / 4 + 2)
        self._tiles = []
        for top in range(0, ny, _TILE[0]):
            for left in range(0, nx, _TILE[1]):
                y, x = np.mgrid[top : min(top + _TILE[0], ny), left : min(left + _TILE[1], nx)]
                slots = np.arange(y.size).reshape(y.shape)
                kept = np.hypot(y - (ny - 1) / 2, x - (nx - 1) / 2) <= radius + 1e-9
                if kept.any():
                    places = np.stack([slots[kept], y[kept], x[kept]], axis=1)
                    self._tiles.append((places, y[:, 0] * nx + left, y.shape[1]))

    def backproject(
        self,
        get_view: Callable[[int], Array],
        volume: Array,
        workers: int,
        tell: Tell | None = None,
    ) -> None:
        """Fill `volume` from the views, which ``get_view(index)`` gives as (rows, columns)."""
        count, planes = len(self._matrices), volume.reshape(len(volume), -1)
        workers, volume[:] = threads_for(volume.size * count // 8, workers), 0
        size = min(2 * _VIEWS, count)

        def take(part: slice) -> None:
            for v in range(part.start, part.stop):
                view = read_only(np.ascontiguousarray(get_view(first + v)))
                transpose(view, 0, 0, self._rows, self._columns, views[v], 0, 0)

        def add(part: slice, tile: Array) -> None:
            places, starts, width = self._tiles[part.start]
            self._load(read_only(planes), starts, width, tile)
            add_to_voxels(tile, places, views, matrices, self._sizes, self._joseph)
            for y, start in enumerate(starts):
                transpose(read_only(tile), y * width, pad, width, nz, planes, 0, start)

        nz, _, pad = self._sizes
        with self._views(size, volume.dtype) as views:
            views[:] = 0
            for first in range(0, count, size):
                matrices = self._matrices[first : first + size]
                in_blocks(take, len(matrices), 1, workers)
                in_blocks(add, len(self._tiles), 1, workers, lambda: self._tile(volume.dtype))
                if tell:
                    tell((first + len(matrices)) / count)

    def project(self, volume: Array, put_view: Callable[[int, Array], None], workers: int) -> None:
        """The transpose of `backproject`. It calls ``put_view(index, view)`` once for each view."""
        count, planes = len(self._matrices), read_only(volume.reshape(len(volume), -1))
        workers = threads_for(volume.size * count // 8, workers)
        size = math.ceil(count / workers / math.ceil(count / workers / _VIEWS))

        def fill(part: slice) -> None:
            with self._views(size, volume.dtype) as views, self._tile(volume.dtype) as tile:
                views[:] = 0
                for places, starts, width in self._tiles:
                    self._load(planes, starts, width, tile)
                    add_to_views(
                        tile, places, views, self._matrices[part], self._sizes, self._joseph
                    )
                view = np.empty((self._rows, self._columns), volume.dtype)
                for v in range(part.stop - part.start):
                    transpose(read_only(views[v]), 0, 0, self._columns, self._rows, view, 0, 0)
                    put_view(part.start + v, view)

        in_blocks(fill, count, size, workers)

    def _views(self, count: int, dtype: np.dtype) -> AbstractContextManager[Array]:
        return scratch((count, self._columns + 1, padded_length(self._rows, dtype)), dtype)

    def _tile(self, dtype: np.dtype) -> AbstractContextManager[Array]:
        nz, _, pad = self._sizes
        tile = aligned((math.prod(_TILE), padded_length(nz + 2 * pad, dtype)), dtype)
        tile[:] = 0
        return nullcontext(tile)

    def _load(self, planes: Array, starts: Array, width: int, tile: Array) -> None:
        nz, _, pad = self._sizes
        for y, start in enumerate(starts):
            transpose(planes, 0, start, nz, width, tile, y * width, pad)
