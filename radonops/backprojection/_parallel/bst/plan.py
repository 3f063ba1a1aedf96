"""Backprojection by the slice theorem, Koshev (3.1), with one-dimensional gridding.

A view g adds ∫ ĝ(σ) exp(2πiσt) dσ to the pixel on detector position t = a·p + b·q + constant.
Here (p, q) is (column, row) for the views within 45° of the x axis and (row, column) for the
others, so that |a| ≥ |b|. Sampling the integral at σ = k/(a·M) puts every view's samples on
the same Cartesian lines k. The 1/σ of the theorem is the density of these samples, so no bin is
singular. Each of the two groups takes three steps:

1. `views`:  an FFT of each view, interpolated at its σ;
2. `lines`:  along each line k, the views are gridded at k·b/(a·M), and an FFT gives all q;
3. `strips`: for each q, a real FFT of length M over k gives all p.

Projection runs the transposes of the steps in reverse. That is the Fourier slice theorem, (3.12).
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.special

from ...._runtime import checks as check
from ...._runtime.buffers.caches import kept
from ...._runtime.buffers.memory import scratch
from ...._runtime.checks import Array
from ...._runtime.cores.stages import Stage, in_stages
from ...._runtime.cores.threads import parallel_for, threads_for
from ...._runtime.simd.rows import Rows, rows_of
from ..._filters.ramp import Ramp
from ..._shared.plans import BUNDLE
from ..._shared.views import ParallelViews
from .fused_ramp import fade_length
from .gridding import shared_grid
from .view_group import TAPER, Detector, ViewGroup

_LARGEST_SIDE_BY_SIDE = 1 << 20  # values in a group's buffers
_LARGEST_BUNDLE = 192 << 20  # bytes in a bundle's buffers; much more would not be kept for reuse


def kernel_reach(eps: float) -> int:
    """The distance beyond which the interpolating kernel is below `eps`."""
    t = np.arange(1, 10 * TAPER)
    return int(np.count_nonzero(np.exp(-((t / TAPER) ** 2) / 2) / (np.pi * t) > eps))


def kernel_spectrum(sigma: Array) -> Array:
    """The spectrum of the interpolating kernel at σ ≥ 0: a slightly blurred step at σ = ½."""
    x = (sigma - 0.5) * math.sqrt(2) * math.pi * TAPER
    return np.where(x < 6, scipy.special.erfc(x) / 2, 0)


def _gap(width: float, eps: float) -> int:
    """How far a filtered view's repeats must stay from an image of this width.

    The ramp's kernel has a tail that alternates in sign, and a small image is all near its rim.
    """
    return (64 if eps < 3e-4 else 32) + int(max(128 - width, 0)) // 2


def working_bytes(n_angles: int, n_detectors: int, shape: tuple[int, int], itemsize: int) -> int:
    """An upper estimate of a plan's tables and scratch."""
    lines = 0.65 * (max(shape) + 0.8 * n_detectors + 200)
    return int(2 * itemsize * lines * (1.5 * n_angles + max(shape))) + 20_000 * n_detectors


class BSTPlan:
    """Tables for one geometry. Pixels beyond `radius` may come out wrong, which saves time.

    With `weights` and `ramp`, `backproject` is a whole FBP.
    """

    def __init__(
        self,
        geometry: ParallelViews,
        eps: float,
        dtype: np.dtype,
        workers: int,
        radius: float = math.inf,
        weights: Array | None = None,
        ramp: Ramp | None = None,
    ) -> None:
        (ny, nx), n = geometry.image_shape, geometry.n_detectors
        tail = math.ceil(kernel_reach(eps) * geometry.coarser)
        cos, sin, offsets = np.cos(geometry.angles), np.sin(geometry.angles), geometry.offsets
        reach = np.minimum(np.abs(cos) * (nx - 1) / 2 + np.abs(sin) * (ny - 1) / 2, radius)
        reach *= geometry.scale  # from here on, all lengths are in detector pixels
        weights = np.ones(len(cos)) if weights is None else weights
        if ramp is None:  # only a window of each view can touch the image
            near = reach.max() + tail
            width = min(2 * math.ceil(near) + 2, n)
            firsts = np.clip(np.floor(offsets - near), 0, n - width).astype(int)
            seen = np.clip(offsets - firsts, -near, width - 1 + near)
            weights, offsets = weights * (seen == offsets - firsts), seen  # or it misses the image
            low, high, fade = 0.0, width - 1.0, 0
        else:  # a filtered view covers both the detector and the image
            width, firsts = n, np.zeros(len(cos), int)
            low, high = min(np.min(offsets - reach), 0), max(np.max(offsets + reach), n - 1)
            fade = fade_length(int(high - low), max(tail, _gap(high - low, eps)))
        middle = int(np.clip(round((low + high) / 2), 0, width))
        extent = math.ceil(max(high - middle, middle - low)) + 1
        grid = shared_grid(extent + fade, eps, dtype)
        detector = Detector(firsts, width, middle, offsets - middle, grid, ramp, extent, fade)

        # The samples of σ repeat each view with some period; no repeat may touch the image.
        period = reach + np.maximum(high - offsets, offsets - low) + max(tail, fade) + 1
        flat = np.abs(cos) >= np.abs(sin)
        rest = period, weights, eps, workers
        self._groups = [
            ViewGroup(detector, geometry, np.flatnonzero(chosen), transposed, *rest)
            for chosen, transposed in [(flat, False), (~flat, True)]
            if chosen.any()
        ]
        self._width, self._complex = width, check.complex_dtype(dtype)
        self._samples = max(group.samples for group in self._groups)
        self._line_values = max(group.line_values for group in self._groups)
        nbytes = (self._samples + self._line_values) * self._complex.itemsize
        self.bundles = BUNDLE * nbytes <= _LARGEST_BUNDLE
        alike = len(self._groups) == 2 and 0.4 < flat.mean() < 0.6
        self._two_small_groups = alike and self._samples + self._line_values < _LARGEST_SIDE_BY_SIDE

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        """Fill `image`, which is C-contiguous. Both may be a bundle of slices."""
        rows = rows_of(sinogram.reshape(-1, *sinogram.shape[-2:]), image.dtype)
        images, steps = image.reshape(-1, *image.shape[-2:]), ViewGroup.backproject
        if not self._side_by_side(workers):
            if self._groups[0].transposed:
                images[:] = 0
            return self._run(steps, self._groups, rows, images, workers)
        with scratch(images.shape, images.dtype) as columns:

            def run(i: int) -> None:
                if i:
                    columns.fill(0)
                self._run(steps, [self._groups[i]], rows, columns if i else images, workers // 2)

            parallel_for(run, 2, 2)
            images += columns

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        """Fill `sinogram` with the transpose of `backproject`."""
        count, width = sinogram.shape[-2:]
        if self._width < width:
            sinogram[:] = 0
        rows = sinogram.reshape(-1), (count * width, width)
        images = image.reshape(-1, *image.shape[-2:])
        steps, groups = ViewGroup.project, self._groups
        if not self._side_by_side(workers):
            return self._run(steps, groups, rows, images, workers)
        parallel_for(lambda i: self._run(steps, [groups[i]], rows, images, workers // 2), 2, 2)

    def _side_by_side(self, workers: int) -> bool:
        """Whether each group gets its own threads. Small buffers then stay in one core's cache."""
        return self._two_small_groups and self._threads(workers) > 1

    def _threads(self, workers: int) -> int:
        return threads_for(4 * (self._samples + self._line_values), workers)

    def _run(
        self,
        steps: Callable[..., None],
        groups: list[ViewGroup],
        sinograms: Rows,
        images: Array,
        workers: int,
    ) -> None:
        count = len(images)
        work_size = max(group.work_size(count) for group in groups)
        with scratch((count * (self._samples + self._line_values),), self._complex) as buffer:
            samples = tuple(buffer[: count * self._samples].reshape(count, -1))
            lines = buffer[count * self._samples :].reshape(count, -1)

            def work(stages: Iterator[Stage]) -> None:
                with scratch((work_size,), self._complex) as own:
                    for group in groups:
                        steps(group, stages, (sinograms, samples, lines, images), own)

            in_stages(work, 3 * len(groups), self._threads(workers))


shared_plan = kept(4)(BSTPlan)  # for operators of one geometry
