"""The pseudopolar FFT (Averbuch et al., §3.2 and §10.2) and the slant stack (7), with adjoints.

Each panel takes three steps:

1. Transform the image along the panel's radial axis, keeping the frequencies ω ≤ 0.
2. At each ω, transform the other axes to slopes.
3. Add the frequencies ω > 0 by symmetry and, for the slant stack, go back from ω to intercepts.

The first two treat a complex image as two real ones.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..core._checks import Array, complex_dtype, real_dtype
from ..core._memory import scratch
from ._grid import Grid
from ._radial import Lines, RadialFT, expand, fold
from ._slopes import SlopeFT

_SMALLEST_THREADED = 1 << 17  # samples; below this, threads mostly wait for the GIL


def threads_for(samples: float, workers: int) -> int:
    """How many of the `workers` to use on this many samples."""
    return workers if samples >= _SMALLEST_THREADED else 1


def working_bytes(grid: Grid, dtype: np.dtype[Any]) -> int:
    """The size of a transform's tables and scratch."""
    parts, tables = 1 + (dtype.kind == "c"), 3 * grid.n // 2
    return grid.half * (parts * grid.lines + tables) * complex_dtype(dtype).itemsize


class Transform:
    """The tables of one grid. With `stack`, the data are sums over lines or planes."""

    def __init__(self, grid: Grid, dtype: DTypeLike, stack: bool, workers: int) -> None:
        self._grid, self._dtype = grid, complex_dtype(dtype)
        self._image_ft = RadialFT(grid, grid.n, self._dtype, periodic=True)
        self._slope_ft = SlopeFT(grid, self._dtype, workers)
        self._data_ft = RadialFT(grid, grid.m, self._dtype, False, 1 / grid.m) if stack else None
        self._starts = [_starts(grid, panel) for panel in range(grid.ndim)]

    def forward(self, image: Array, data: Array, workers: int) -> None:
        """Fill `data`. They may be real only for the slant stack of a real image."""
        grid, data_ft, parts = self._grid, self._data_ft, 1 + np.iscomplexobj(image)
        with scratch((parts, grid.half, grid.lines), self._dtype) as spectra:
            for panel, rows in enumerate(data.reshape(grid.ndim, -1, grid.m)):
                for part in range(parts):
                    self._image_ft.analyse(self._lines(image, panel, part), spectra[part], workers)
                    self._slope_ft.apply(spectra[part], grid.slope_sign(panel), workers)
                if data_ft and np.isrealobj(data):
                    data_ft.synthesise(spectra[0], as_lines(rows), False, workers)
                else:
                    expand(grid, spectra, rows, data_ft.backward if data_ft else None, workers)

    def backward(self, data: Array, image: Array, workers: int) -> None:
        """Fill `image`, which is real or complex like `data`."""
        grid, data_ft, parts = self._grid, self._data_ft, 1 + np.iscomplexobj(data)
        image.fill(0)
        with scratch((parts, grid.half, grid.lines), self._dtype) as spectra:
            for panel, rows in enumerate(data.reshape(grid.ndim, -1, grid.m)):
                filled = [spectra[0]]
                if data_ft and np.isrealobj(data):
                    data_ft.analyse(as_lines(rows), spectra[0], workers)
                elif count := fold(
                    grid, rows, data_ft.forward if data_ft else None, spectra, workers
                ):
                    filled.append(spectra[1, :count])
                for part, values in enumerate(filled):
                    self._slope_ft.apply(values, -grid.slope_sign(panel), workers)
                    self._image_ft.synthesise(
                        values, self._lines(image, panel, part), True, workers
                    )

    def _lines(self, image: Array, panel: int, part: int) -> Lines:
        """The real or imaginary part of the image, as lines along a panel's radial axis."""
        axis, starts = self._grid.radial_axis(panel), self._starts[panel]
        values, step = image.reshape(-1), math.prod(image.shape[axis + 1 :])
        if np.iscomplexobj(image):  # missing lines keep a negative start
            values, starts, step = values.view(real_dtype(image.dtype)), 2 * starts + part, 2 * step
        return Lines(values, starts, step, image.shape[axis])


def as_lines(rows: Array) -> Lines:
    """The rows of a real 2-D array."""
    return Lines(rows.reshape(-1), np.arange(0, rows.size, rows.shape[1]), 1, rows.shape[1])


def _starts(grid: Grid, panel: int) -> Array:
    """The flat index at which each line along the radial axis starts, or −1 in the padding."""
    axis = grid.radial_axis(panel)
    sizes = [1 if a == axis else size for a, size in enumerate(grid.shape)]
    inside = np.ravel_multi_index(tuple(np.indices(sizes)), grid.shape).squeeze(axis)
    padding = [(0, grid.n + 1 - size) for size in inside.shape]
    return np.pad(inside, padding, constant_values=-1).ravel()
