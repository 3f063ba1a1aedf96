"""The pseudopolar FT (6) and the slant stack (7) of Averbuch et al., with their adjoints (§5).

As in §3.2 and §10.2, each panel takes three steps:

1. Transform the image along the panel's radial axis, keeping the frequencies ω ≤ 0.
2. At each ω, transform the other axes to slopes.
3. Add the frequencies ω > 0 by symmetry and, for the slant stack, go back from ω to intercepts.

The first two treat a complex image as two real ones.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array, complex_dtype, real_dtype
from ..._runtime.cores.threads import parallel_for
from .._grid import Grid
from .planes import plane_ft
from .radial import Lines, RadialFT, expand, fold
from .slopes import SlopeFT, row_length

_T = TypeVar("_T")


def working_bytes(grid: Grid, dtype: np.dtype[Any], workers: int) -> int:
    """The size of a transform's tables and scratch."""
    spectra = min(grid.ndim, workers) * (1 + (dtype.kind == "c")) * grid.lines
    tables = grid.n if grid.ndim == 2 else grid.lines // 4
    return grid.half * (spectra + tables) * complex_dtype(dtype).itemsize


class Transform:
    """The tables of one grid. With `stack`, the data are sums over lines or planes."""

    def __init__(self, grid: Grid, dtype: DTypeLike, stack: bool, workers: int) -> None:
        self._grid, self._dtype = grid, complex_dtype(dtype)
        self._image_ft = RadialFT(grid, grid.n, self._dtype, periodic=True)
        across = SlopeFT.on_grid if grid.ndim == 2 else plane_ft
        self._slope_ft = across(grid, self._dtype, workers)
        self._data_ft = RadialFT(grid, grid.m, self._dtype, False, 1 / grid.m) if stack else None
        self._starts = [_starts(grid, panel) for panel in range(grid.ndim)]

    def forward(self, image: Array, data: Array, workers: int) -> None:
        """Fill `data`. They may be real only for the slant stack of a real image."""
        grid = self._grid
        panels = data.reshape(grid.ndim, -1, grid.m)
        # Solvers hold real images in complex arrays. The first row usually settles it.
        count = 1 + (np.iscomplexobj(image) and bool(image[0].imag.any() or image.imag.any()))

        def task(panel: int, threads: int) -> None:
            with self._borrow_spectra(count) as spectra:
                for part, values in enumerate(spectra):
                    self._image_ft.analyse(self._lines(image, panel, part), values, threads)
                    self._slope_ft.apply(values, grid.slope_sign(panel), threads)
                self._write(spectra, panels[panel], threads)

        for group in _rounds(len(panels), workers):
            _side_by_side(task, group, workers)

    def backward(self, data: Array, image: Array, workers: int) -> None:
        """Fill `image`, which is real or complex like `data`."""
        grid = self._grid
        panels = data.reshape(grid.ndim, -1, grid.m)
        count = 1 + np.iscomplexobj(data)
        spectra: dict[int, Array] = {}
        pieces = np.array_split(
            image, min(len(panels), workers)
        )  # each of the first panels clears one

        def task(panel: int, threads: int) -> Array:
            if panel < len(pieces):
                pieces[panel].fill(0)
            parts = self._read(panels[panel], spectra[panel], threads)
            for values in parts:
                self._slope_ft.apply(values, -grid.slope_sign(panel), threads)
            return parts

        for group in _rounds(len(panels), workers):
            with contextlib.ExitStack() as stack:
                spectra = {p: stack.enter_context(self._borrow_spectra(count)) for p in group}
                # The panels add to the image one by one, so that its rounding is always the same.
                for panel, parts in _side_by_side(task, group, workers).items():
                    for part, values in enumerate(parts):
                        lines = self._lines(image, panel, part)
                        self._image_ft.synthesise(values, lines, True, workers)

    @contextlib.contextmanager
    def _borrow_spectra(self, parts: int) -> Iterator[Array]:
        """Lend (part, line, frequency), with zeros on the lines that the data lack."""
        grid = self._grid
        spare = 2 * max(ft.pairs for ft in (self._image_ft, self._data_ft) if ft)
        pitch = row_length(grid.half, self._dtype)
        with scratch((parts, grid.lines + spare, pitch), self._dtype) as spectra:
            spectra[:, grid.n_slopes ** (grid.ndim - 1) :] = 0
            yield spectra

    def _write(self, spectra: Array, rows: Array, workers: int) -> None:
        """Step 3, from the half spectra of the image's one or two parts."""
        data_ft = self._data_ft
        if data_ft and np.isrealobj(rows):
            data_ft.synthesise(spectra[0], as_lines(rows), False, workers)
        else:
            expand(self._grid, spectra, rows, data_ft.backward if data_ft else None, workers)

    def _read(self, rows: Array, spectra: Array, workers: int) -> Array:
        """The adjoint of `_write`. Returns `spectra`, without its second part if that is zero."""
        data_ft = self._data_ft
        if data_ft and np.isrealobj(rows):
            data_ft.analyse(as_lines(rows), spectra[0], workers)
            return spectra
        imaginary = fold(self._grid, rows, data_ft.forward if data_ft else None, spectra, workers)
        return spectra[: 1 + imaginary]

    def _lines(self, image: Array, panel: int, part: int) -> Lines:
        """The real or imaginary part of the image, as lines along a panel's radial axis."""
        axis, starts = self._grid.radial_axis(panel), self._starts[panel]
        values, step = image.reshape(-1), math.prod(image.shape[axis + 1 :])
        if np.iscomplexobj(image):  # missing lines keep a negative start
            values, starts, step = values.view(real_dtype(image.dtype)), 2 * starts + part, 2 * step
        return Lines(values, starts, step, image.shape[axis])


def _rounds(panels: int, workers: int) -> list[range]:
    """The groups of panels that run at the same time.

    A thread that has a panel to itself keeps it in its own cache, and waits for no other thread
    between the steps.
    """
    return [range(panels)[first : first + workers] for first in range(0, panels, workers)]


def _side_by_side(task: Callable[[int, int], _T], group: range, workers: int) -> dict[int, _T]:
    """The results of ``task(panel, threads)`` in order, with the workers dealt among the panels."""
    results: dict[int, Any] = dict.fromkeys(group)

    def run(index: int) -> None:
        results[group[index]] = task(group[index], (workers + index) // len(group))

    parallel_for(run, len(group), workers)
    return results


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
