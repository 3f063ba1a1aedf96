"""Backprojection by the slice theorem, Koshev (3.1), with one-dimensional gridding.

A view g adds ∫ ĝ(σ) exp(2πiσt) dσ to the pixel on detector position t = a·p + b·q + constant.
Here (p, q) is (column, row) for the views within 45° of the x axis and (row, column) for the
other half, so that |a| ≥ |b|. Sampling the integral at σ = k/(a·M) puts every view's samples on
the same Cartesian lines k. The 1/σ of the theorem is the density of these samples, so no bin is
singular. Each half takes three steps:

1. views:  an FFT of each view, interpolated at its σ;
2. lines:  along each line k, the views are gridded at k·b/(a·M), and an FFT gives all q;
3. strips: for each q, a real FFT of length M over k gives all p.

Projection runs the transposes of the steps in reverse.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.special

from ..core import _checks as check
from ..core import _fft as fft
from ..core._checks import Array
from ..core._memory import aligned, scratch
from ..core._threads import parallel, parallel_for
from ..core._transpose import transpose
from . import _bst_kernels as kernels
from ._bst_kernels import STRIP, TAPER
from ._gridding import LINES, TILE, VIEWS, Grid, gather, spread
from ._ramp import RampPlan
from ._rows import Rows, rows_of
from .geometry import ParallelBeam

_LEAD = 8  # bins of negative frequency that the taps reach
_SMALLEST_THREADED = 1 << 16  # samples in a half; below this, threads only wait for the GIL


def kernel_reach(eps: float) -> int:
    """The distance beyond which the interpolating kernel is below `eps`."""
    t = np.arange(1, 10 * TAPER)
    return int(np.count_nonzero(np.exp(-((t / TAPER) ** 2) / 2) / (np.pi * t) > eps))


def working_bytes(n_angles: int, n_detectors: int, shape: tuple[int, int], itemsize: int) -> int:
    """An upper estimate of a plan's tables and scratch."""
    lines = 0.65 * (max(shape) + 0.71 * min(n_detectors, math.hypot(*shape)) + 200)
    return int(2 * itemsize * lines * (1.5 * n_angles + max(shape)))


class BSTPlan:
    """Tables for one geometry. Pixels beyond `radius` may come out wrong, which saves time."""

    def __init__(
        self,
        geometry: ParallelBeam,
        eps: float,
        dtype: np.dtype,
        workers: int,
        radius: float = math.inf,
        weights: Array | None = None,
    ) -> None:
        self.geometry, self.dtype = geometry, dtype
        (ny, nx), center, tail = geometry.image_shape, geometry.center, kernel_reach(eps)
        cos, sin = np.cos(geometry.angles), np.sin(geometry.angles)
        reach = np.minimum(np.abs(cos) * (nx - 1) / 2 + np.abs(sin) * (ny - 1) / 2, radius)

        # Only the detector pixels that can touch the image take part.
        last = geometry.n_detectors - 1
        self.first = int(np.clip(center - reach.max() - tail, 0, last))
        count = math.ceil(np.clip(center + reach.max() + tail, 0, last)) - self.first + 1
        self.grid = Grid((count + 1) // 2, eps, dtype)
        self.correction = self.grid.correction(np.arange(count) - count // 2).astype(dtype)
        # The samples of σ repeat each view with this period; no repeat may touch the image.
        center -= self.first
        period = reach + max(center, count - 1 - center) + tail
        center -= count // 2

        weights = np.ones(len(cos)) if weights is None else weights
        flat = np.abs(cos) >= np.abs(sin)
        self.halves = [
            _Half(self, np.flatnonzero(chosen), a, b, shape, center, period, weights, eps, workers)
            for chosen, a, b, shape in [(flat, cos, -sin, (ny, nx)), (~flat, -sin, cos, (nx, ny))]
            if chosen.any()
        ]
        self.halves[-1].transposed = not flat.all()

    def backproject(
        self, sinogram: Array, image: Array, workers: int, ramp: RampPlan | None = None
    ) -> None:
        """Fill `image`. With `ramp`, views are filtered on the way, while they are in cache."""
        rows = rows_of(sinogram, self.dtype)
        if self.halves[0].transposed:
            image[:] = 0
        for half in self.halves:
            with half.buffers() as (samples, lines):
                half.from_views(rows, ramp, samples, workers)
                half.to_lines(samples, lines, workers)
                half.to_image(lines, image, workers)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        """Fill `sinogram` with the transpose of `backproject`."""
        sinogram[:, : self.first] = sinogram[:, self.first + len(self.correction) :] = 0
        for half in self.halves:
            with half.buffers() as (samples, lines):
                half.from_image(lines, image, workers)
                half.from_lines(samples, lines, workers)
                half.to_views(sinogram, samples, workers)


@functools.lru_cache(4)
def shared_plan(geometry: ParallelBeam, eps: float, dtype: np.dtype, workers: int) -> BSTPlan:
    """The plan of the operators, which a transform and its adjoint share."""
    return BSTPlan(geometry, eps, dtype, workers)


class _Half:
    """The views on one side of 45°, and the three steps with their transposes."""

    transposed = False  # whether q counts the image's columns

    def __init__(
        self,
        plan: BSTPlan,
        views: Array,
        a: Array,
        b: Array,
        shape: tuple[int, int],
        center: float,
        period: Array,
        weights: Array,
        eps: float,
        workers: int,
    ) -> None:
        self._real, self._complex = plan.dtype, check.complex_dtype(plan.dtype)
        self._first, self._view_grid, self._view_correction = plan.first, plan.grid, plan.correction
        n_q, self._n_p = shape
        needed = math.ceil(np.max(period[views] / np.abs(a[views])))
        self._length = fft.fast_length(max(needed, self._n_p, 64), 16)  # M

        # Views that reach the most lines come first, so each line meets a leading run of them.
        self._views = views[np.argsort(-np.abs(a[views]), kind="stable")]
        padded = np.pad(self._views, (0, -len(views) % VIEWS), "edge")
        a, b = a[padded], b[padded]
        steps = 1 / (a * self._length)
        band = 0.5 + scipy.special.erfcinv(2 * eps) / (math.sqrt(2) * math.pi * TAPER)
        self._blocks = np.ceil(band / np.abs(steps[::VIEWS]) / LINES).astype(int).tolist()
        self._tiles = [sum(n > block for n in self._blocks) for block in range(self._blocks[0])]
        self._band = band + LINES * np.abs(steps).max()

        strips = -(-n_q // STRIP)
        self._origin = strips // 2 * STRIP  # the q at index 0 of the lines' FFT
        q = np.arange(strips * STRIP) - self._origin
        self._line_grid = Grid(int(q[-1]) + 1, eps, self._real)
        # The sign undoes the shift of zero frequency to the middle of the grid.
        correction = self._line_grid.correction(q) * (-1.0) ** q
        self._line_correction = correction.astype(self._real).reshape(strips, STRIP)

        self._view_rates = np.abs(steps) * self._view_grid.length
        self._line_rates = steps * b * self._line_grid.length
        ones, sign = np.ones(len(a)), np.sign(a)  # ĝ(−σ) is the conjugate of ĝ(σ)
        self._signs = np.stack([sign, ones], 1).astype(self._real)
        self._adjoint_signs = np.stack([-ones, -sign], 1).astype(self._real)

        self._factors = aligned((len(self._tiles), len(self._blocks), TILE), self._complex)
        shifts = center - a * (self._n_p - 1) / 2 + b * (self._origin - (n_q - 1) / 2)
        gains = np.pad(weights[self._views], (0, len(a) - len(views)))
        parallel_for(
            lambda t: kernels.fill_factors(self._factors, t, self._blocks[t], steps, shifts, gains),
            len(self._blocks),
            self._threads(workers),
        )

    def _threads(self, workers: int) -> int:
        return workers if self._factors.size >= _SMALLEST_THREADED else 1

    @contextlib.contextmanager
    def buffers(self) -> Iterator[tuple[Array, Array]]:
        """Lend the results of steps 1 and 2."""
        shape = (len(self._line_correction), len(self._tiles), STRIP * LINES)
        with (
            scratch(self._factors.shape, self._complex) as samples,
            scratch(shape, self._complex) as lines,
        ):
            yield samples, lines

    # Step 1 and its transpose

    @contextlib.contextmanager
    def _view_block(self) -> Iterator[tuple[fft.Block, tuple[Any, ...], tuple[int, int, int]]]:
        """Lend an FFT block, the arguments that address it, and the range of its bins."""
        grid = self._view_grid
        stop = min(int(self._band * grid.length) + grid.taps, grid.length - 1)
        spare = stop - grid.length // 2
        with fft.block(grid.length, self._real, VIEWS, spare, _LEAD) as block:
            origin, last = _LEAD + 1 - grid.taps / 2, float(_LEAD + stop - grid.taps)
            layout = (origin, last, block.spectrum.shape[1], 0)
            where = (block.spectrum, grid.polynomials, self._view_rates, layout)
            yield block, where, (_LEAD, grid.length, stop)

    def from_views(self, rows: Rows, ramp: RampPlan | None, samples: Array, workers: int) -> None:
        def work(tiles: Iterator[int]) -> None:
            filtering: Any = ramp.filtering() if ramp else contextlib.nullcontext(lambda r: r)
            with filtering as filtered, self._view_block() as (block, where, bins):
                for t in tiles:
                    flat, starts = filtered(rows.take(self._views[t * VIEWS : (t + 1) * VIEWS]))
                    flat = flat[self._first :]
                    kernels.load_views(flat, starts, self._view_correction, block.space, block.n)
                    block.forward()
                    kernels.unfold(block.spectrum, *bins)
                    part = (0, self._blocks[t], t, t + 1)
                    gather(*where, part, samples, self._factors, self._signs)

        parallel(work, len(self._blocks), self._threads(workers))

    def to_views(self, sinogram: Array, samples: Array, workers: int) -> None:
        flat, starts = sinogram.reshape(-1), self._views * sinogram.shape[1] + self._first

        def work(tiles: Iterator[int]) -> None:
            with self._view_block() as (block, where, bins):
                for t in tiles:
                    spread(*where, (0, self._blocks[t], t, t + 1), samples)
                    kernels.fold(block.spectrum, *bins)
                    block.backward()
                    some = starts[t * VIEWS : (t + 1) * VIEWS]
                    kernels.store_views(flat, some, self._view_correction, block.space, block.n)

        parallel(work, len(self._blocks), self._threads(workers))

    # Step 2 and its transpose

    def _each_block_of_lines(self, step: Callable[..., None], workers: int) -> None:
        grid = self._line_grid

        def work(blocks: Iterator[int]) -> None:
            with fft.block(grid.length, self._complex, LINES) as block:
                origin, last = (grid.length - grid.taps) / 2 + 1, float(grid.length - grid.taps)
                layout = (origin, last, 0, block.spectrum.shape[1])
                where = (block.spectrum, grid.polynomials, self._line_rates, layout)
                for k in blocks:
                    step(block, k, *where, (k, k + 1, 0, self._tiles[k]))

        parallel(work, len(self._tiles), self._threads(workers))

    def to_lines(self, samples: Array, lines: Array, workers: int) -> None:
        def step(block: fft.Block, k: int, *where: Any) -> None:
            spread(*where, samples)
            block.backward()
            kernels.store_lines(block.space, block.n, self._origin, lines, k)

        self._each_block_of_lines(step, workers)

    def from_lines(self, samples: Array, lines: Array, workers: int) -> None:
        def step(block: fft.Block, k: int, *where: Any) -> None:
            kernels.load_lines(block.space, block.n, self._origin, lines, k)
            block.forward()
            gather(*where, samples, self._factors, self._adjoint_signs)

        self._each_block_of_lines(step, workers)

    # Step 3 and its transpose

    def _each_strip(self, step: Callable[..., None], workers: int) -> None:
        stop = len(self._tiles) * LINES

        def work(strips: Iterator[int]) -> None:
            spare = max(stop - self._length // 2, 0)
            with fft.block(self._length, self._real, STRIP, spare) as block:
                for s in strips:
                    step(block, s, (0, self._length, stop))

        parallel(work, len(self._line_correction), self._threads(workers))

    def to_image(self, lines: Array, image: Array, workers: int) -> None:
        def step(block: fft.Block, s: int, bins: tuple[int, int, int]) -> None:
            kernels.load_strip(lines[s], self._line_correction[s], block.spectrum)
            kernels.fold(block.spectrum, *bins)
            block.backward()
            if self.transposed:
                kernels.add_columns(block.space, image, s * STRIP)
            else:
                strip = image[s * STRIP : (s + 1) * STRIP]
                strip[:] = block.space[: len(strip), : self._n_p]

        self._each_strip(step, workers)

    def from_image(self, lines: Array, image: Array, workers: int) -> None:
        def step(block: fft.Block, s: int, bins: tuple[int, int, int]) -> None:
            count = min(STRIP, image.shape[self.transposed] - s * STRIP)
            block.space[:, self._n_p :] = block.space[count:] = 0
            if self.transposed:
                transpose(image, 0, s * STRIP, self._n_p, count, block.space, 0, 0)
            else:
                block.space[:count, : self._n_p] = image[s * STRIP : (s + 1) * STRIP]
            block.forward()
            kernels.unfold(block.spectrum, *bins)
            kernels.store_strip(lines[s], self._line_correction[s], block.spectrum)

        self._each_strip(step, workers)
