"""The tables of the three steps of `plan`, for the views within 45° of one axis."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.special

from ...._runtime import checks as check
from ...._runtime.buffers.memory import aligned, padded_length
from ...._runtime.checks import Array
from ...._runtime.compiling.jit import kernel
from ...._runtime.cores.stages import Stage
from ...._runtime.cores.threads import parallel_for, threads_for
from ...._runtime.ffts.lane_fft import SIGNALS, fitting_length, lane_fft
from ...._runtime.simd.rows import Rows
from ..._filters.ramp import Ramp
from ..._shared.views import ParallelViews
from . import fused_ramp
from .gridding import LEAD, LINES, TILE, VIEWS, Grid, Samples, shared_grid
from .lines import STRIP, LineTables, from_lines, to_lines
from .strips import StripTables, from_image, to_image
from .views import ViewTables, from_views, to_views, unpacking_table

TAPER = 16.0  # the interpolating kernel is sinc(t) exp(−t² / 2 TAPER²)
LARGEST_CACHED = 4 << 20  # bytes of samples; more leave the cache before they are read again
# The sinograms, the results of steps 1 and 2, and the images, of one slice or of a bundle.
Arrays: TypeAlias = tuple[Rows, Samples, Array, Array]


def highest_frequency(eps: float, taper: float = TAPER) -> float:
    """The frequency beyond which the spectrum of the interpolating kernel is below `eps`."""
    return 0.5 + float(scipy.special.erfcinv(2 * eps)) / (math.sqrt(2) * math.pi * taper)


class Detector(NamedTuple):
    """How the views enter their FFTs."""

    firsts: Array  # where each view's window starts
    width: int  # of the windows
    middle: int  # the pixel of the windows at position 0 of the grid
    offsets: Array  # from there to the image's middle, in each view
    grid: Grid
    ramp: Ramp | None
    extent: int  # how far from the middle a filtered view must be right
    fade: int  # and over how many more pixels it fades


class ViewGroup:
    """Tables and steps for some `views`; q counts the image's columns if `transposed`."""

    def __init__(
        self,
        detector: Detector,
        geometry: ParallelViews,
        views: Array,
        transposed: bool,
        period: Array,
        weights: Array,
        eps: float,
        workers: int,
    ) -> None:
        self.transposed, self._grid = transposed, detector.grid
        real, self._complex = self._grid.dtype, check.complex_dtype(self._grid.dtype)
        cos, sin = (geometry.scale * f(geometry.angles) for f in (np.cos, np.sin))
        a, b = (-sin, cos) if transposed else (cos, -sin)
        n_q, n_p = geometry.image_shape[:: -1 if transposed else 1]
        needed = math.ceil(np.max(period[views] / np.abs(a[views])))
        length = fitting_length(max(needed, n_p, 64), 16)  # M; all the work grows with it

        # Views that reach the most lines come first, so each line meets a leading run of them.
        views = views[np.argsort(-np.abs(a[views]), kind="stable")]
        padded = np.pad(views, (0, -len(views) % VIEWS), "edge")
        a, b = a[padded], b[padded]
        ones, sign = np.ones(len(a)), np.sign(a)
        self._steps = 1 / (a * length)  # from line to line, in σ
        self._coarser = geometry.coarser
        blocks = self._blocks_below(highest_frequency(eps) / self._coarser)
        self._streamed = bool(blocks.sum() * TILE * self._complex.itemsize > LARGEST_CACHED)
        self._plan_views(detector, views, blocks, np.stack([sign, ones], 1).astype(real))

        strips = -(-n_q // STRIP)
        origin = strips // 2 * STRIP  # the q at index 0 of the lines' FFT
        q = np.arange(strips * STRIP) - origin
        grid = shared_grid(int(q[-1]) + 1, eps, real)
        tiles = np.count_nonzero(blocks > np.arange(blocks[0])[:, None], axis=1)
        rates, signs = self._steps * b * grid.length, np.stack([-ones, -sign], 1).astype(real)
        fastest = np.maximum.accumulate(np.abs(rates))[tiles * VIEWS - 1]
        free = grid.length / 2 - grid.taps - fastest * LINES * np.arange(1, len(tiles) + 1)
        self._lines = LineTables(
            weights=grid.weights,
            taps=grid.taps,
            length=grid.length,
            overhang=0,
            row_length=padded_length(grid.length, self._complex),
            rates=_from_zero(rates),
            tile_count=len(blocks),
            tiles=_from_zero(tiles),
            margins=np.maximum(free, 0).astype(int) // 8 * 8,
            strips=strips,
            streamed=self._streamed,
            signs=signs,
        )
        self._ffts = [
            {sign: lane_fft(n, sign, real) for sign in (-1, +1)}
            for n in (self._grid.length // 2, grid.length, length)
        ]
        # The sign undoes the shift of zero frequency to the middle of the grid.
        correction = (grid.correction(q) * (-1.0) ** q).astype(real).reshape(strips, STRIP)
        self._strips = StripTables(
            correction, len(tiles) * LINES, length, self._streamed, transposed
        )

        self.samples, self.line_values = (
            len(tiles) * len(blocks) * TILE,
            strips * len(tiles) * LINES * STRIP,
        )
        shifts = detector.offsets[padded] - a * (n_p - 1) / 2 + b * (origin - (n_q - 1) / 2)
        gains = np.pad(weights[views], (0, len(a) - len(views)))
        self._fill_factors(detector.ramp, shifts, gains, workers)

    def _plan_views(self, detector: Detector, views: Array, blocks: Array, signs: Array) -> None:
        firsts, width, middle, _, grid, ramp, extent, fade = detector
        if ramp:
            low_blocks = self._blocks_below(fused_ramp.lowest_plain_frequency(fade))
            low_bins = self._bins_for(low_blocks)
            self._ramp = fused_ramp.tables(ramp, grid, -middle, width, extent, fade, low_bins)
        else:
            low_blocks, self._ramp = np.zeros_like(blocks), fused_ramp.no_tables(grid.dtype)
        bins = min(self._bins_for(blocks), grid.length - 1)
        low_start = -(-(LEAD + max(bins, grid.length // 2 + 8)) // 8) * 8
        self._views = ViewTables(
            views=views,
            firsts=firsts,
            correction=grid.correction(np.arange(width) - middle).astype(grid.dtype),
            unpacking=unpacking_table(grid, middle, low_start),
            weights=grid.weights,
            taps=grid.taps,
            rates=_from_zero(np.abs(self._steps) * grid.length),
            blocks=blocks,
            low_blocks=low_blocks,
            bins=bins,
            low_start=low_start,
            row_length=padded_length(low_start + 16 * len(self._ramp.matrix), self._complex),
            streamed=self._streamed,
            signs=signs,
        )

    def _fill_factors(self, ramp: Ramp | None, shifts: Array, gains: Array, workers: int) -> None:
        blocks = self._views.blocks
        plain = self._views.low_blocks if ramp else blocks
        damping = ramp.damping(np.linspace(0, 0.5, 8193)) if ramp else np.ones(2)
        self._factors = aligned((blocks[0], len(blocks), TILE), self._complex)

        def fill(t: int) -> None:
            tables = self._steps, shifts, gains, damping, self._coarser
            _fill_factors(self._factors, t, blocks[t], *tables, plain[t] * LINES)

        parallel_for(fill, len(blocks), threads_for(self.samples, workers))

    def _blocks_below(self, sigma: float) -> Array:
        """For each tile of views, the number of blocks of lines that reach up to `sigma`."""
        return np.ceil(sigma / np.abs(self._steps[::VIEWS]) / LINES).astype(int)

    def _bins_for(self, blocks: Array) -> int:
        """How many bins of the views' spectra such blocks read."""
        highest = np.max(np.repeat(blocks, VIEWS) * LINES * np.abs(self._steps))
        return int(highest * self._grid.length) + self._grid.taps

    def work_size(self, slices: int) -> int:
        """The complex numbers that one thread needs for any step."""
        row = max(self._views.row_length * VIEWS, self._lines.row_length * LINES)
        return slices * row + SIGNALS * max(len(fft[1].places) for fft in self._ffts)

    def backproject(self, stages: Iterator[Stage], arrays: Arrays, work: Array) -> None:
        """One thread's share of three stages."""
        (views, along, across), (sinograms, samples, lines, images) = self._ffts, arrays
        buffers = *sinograms, self._factors, samples, work
        from_views(next(stages), self._views, self._ramp, views[-1], *buffers)
        to_lines(next(stages), self._lines, along[+1], samples, lines, work)
        to_image(next(stages), self._strips, across[+1], lines, images, work)

    def project(self, stages: Iterator[Stage], arrays: Arrays, work: Array) -> None:
        """The transpose of `backproject`."""
        (views, along, across), (sinograms, samples, lines, images) = self._ffts, arrays
        from_image(next(stages), self._strips, across[-1], lines, images, work)
        from_lines(next(stages), self._lines, along[-1], self._factors, samples, lines, work)
        to_views(next(stages), self._views, self._ramp, views[+1], *sinograms, samples, work)


def _from_zero(values: Array) -> Array:
    """A zero before each value. All lines and ranges of a real slice start at the origin."""
    return np.stack([np.zeros_like(values), values], axis=1)


@kernel
def _fill_factors(
    factors: Array,
    tile: int,
    blocks: int,
    steps: Array,
    shifts: Array,
    gains: Array,
    damping: Array,
    coarser: float,
    first_filtered: int,
) -> None:
    """Per sample: the interpolant's spectrum, the shift to the image's origin, and dσ.

    In view v, line k lies at the frequency σ = k·steps[v]. From line `first_filtered` on, the
    factor includes the ramp, with its `damping` given on an even grid from 0 to ½. The
    interpolant passes what both grids can hold: `coarser` is that of `ParallelViews`.
    """
    slope = math.sqrt(2) * math.pi * TAPER
    for v in range(VIEWS):
        view = tile * VIEWS + v
        angle = 2 * math.pi * steps[view] * shifts[view]
        cos, sin = math.cos(angle), math.sin(angle)  # complex products take long to compile
        real, imag = abs(steps[view]) * gains[view], 0.0
        for k in range(blocks * LINES):
            sigma = k * abs(steps[view])
            x = (sigma * coarser - 0.5) * slope
            passed = 1.0 if x < -6 else 0.0 if x > 6 else math.erfc(x) / 2
            if k >= first_filtered and passed:
                nu = sigma if sigma < 0.5 else 1 - sigma
                at = nu * 2 * (len(damping) - 1)
                i = np.intp(at) if at < len(damping) - 1 else len(damping) - 2
                passed *= nu * (damping[i] + (at - i) * (damping[i + 1] - damping[i]))
            passed *= 1.0 if k else 0.5  # line 0 is its own mirror image, but is added twice
            factors[k // LINES, tile, v * LINES + k % LINES] = complex(real * passed, imag * passed)
            real, imag = real * cos - imag * sin, real * sin + imag * cos
