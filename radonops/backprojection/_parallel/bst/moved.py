"""The slice theorem for a complex slice, with each view's line of the spectrum moved sideways.

A voxel falls on a detector row that depends on where it lies along the ray. After a Fourier
transform across the rows, that displacement λ is a phase. So for each frequency f, a slice is

    b(x) = Σ over views of  exp(−2πi·f·λ) · g(offset + scale·t),

with t = x·(cos θ, sin θ) across the rays and s = x·(−sin θ, cos θ) along them. The part of λ that
is linear in s moves the view's line in Koshev (3.1) sideways. The line still crosses the Cartesian
lines at even steps, so the three steps of `plan` carry over, and step 2 is the very same. Parts
of λ that depend on t alone, or on x alone, are phases before step 1 and after step 3.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._runtime import checks as check
from ...._runtime.buffers.memory import padded_length
from ...._runtime.checks import Array
from ...._runtime.cores.stages import Stage
from ...._runtime.ffts.lane_fft import SIGNALS, fitting_length, lane_fft
from ..._shared.views import ParallelViews
from .gridding import LINES, TILE, VIEWS, shared_grid
from .lines import STRIP, LineTables, from_lines, to_lines
from .moved_strips import POWERS, MovedStripTables, from_planes, to_planes
from .moved_views import MovedViewTables, from_moved_views, to_moved_views
from .plan import kernel_reach, kernel_spectrum
from .view_group import LARGEST_CACHED, highest_frequency


@dataclass(frozen=True, eq=False)
class Sector:
    """Some `views`, all within 45° of one axis, and their displacement λ.

    With s measured from the image's middle, the displacement of view v at its sample j is

        constants[v] + slopes[v]·s + of_sample[j] + bends[v]·bend_shape[j] + A(x).

    A(x) is ``of_pixel[row, column]``, plus the polynomial ``polynomials[row]`` at ``x[column]``.
    """

    views: Array
    constants: Array
    slopes: Array
    of_sample: Array | None = None
    bends: Array | None = None
    bend_shape: Array | None = None
    of_pixel: Array | None = None  # as large as a plane, see `plane_shape`
    polynomials: Array | None = None
    x: Array | None = None


def plane_shape(image_shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    """The shape in which the real or the imaginary parts of a slice are held."""
    ny, nx = (-(-n // STRIP) * STRIP for n in image_shape)
    return ny, padded_length(nx, dtype)


class MovedBST:
    """The tables for views of a multiple of 8 samples, and the frequencies up to `highest`.

    Pixels beyond `radius` of the image's middle may come out wrong. The views of a slice lie as
    ``views[block, slots[view], 8]``; the `spare_slots` must hold finite numbers.
    """

    def __init__(
        self,
        geometry: ParallelViews,
        sectors: list[Sector],
        coarser: float,
        highest: float,
        radius: float,
        eps: float,
        dtype: np.dtype,
    ) -> None:
        self._groups: list[_Group] = []
        self.slots, count = np.zeros(geometry.n_angles, int), 0
        for sector in sectors:
            group = _Group(geometry, sector, count, coarser, highest, radius, eps, dtype)
            self.slots[group.views] = count + np.arange(len(group.views))
            self._groups.append(group)
            count += -(-len(group.views) // VIEWS) * VIEWS
        self.spare_slots = np.setdiff1d(np.arange(count), self.slots)
        self.views_shape = geometry.n_detectors // 8, count, 8
        self.stages = 3 * len(sectors)
        self._samples = max(group.samples for group in self._groups)
        self.buffer_size = self._samples + max(group.line_values for group in self._groups)
        self.work_size = max(group.work_size for group in self._groups)

    def steps(
        self, frequency: float, views: Array, planes: Array, buffer: Array, adjoint: bool
    ) -> Callable[[Iterator[Stage], Array], None]:
        """The function that does one thread's share of all stages, with a work array of its own.

        It fills the `planes` with the slice of the `views`. With `adjoint`, it fills the `views`.
        """
        samples, lines = (buffer[: self._samples],), buffer[None, self._samples :]
        groups = [(group.ffts, *group.tables(frequency, adjoint)) for group in self._groups]

        def backproject(stages: Iterator[Stage], work: Array) -> None:
            for (first, along, across), of_views, of_lines, of_strips in groups:
                from_moved_views(next(stages), of_views, first[-1], views, samples, work)
                to_lines(next(stages), of_lines, along[+1], samples, lines, work)
                to_planes(next(stages), of_strips, across[+1], lines, planes, work)

        def project(stages: Iterator[Stage], work: Array) -> None:
            for (first, along, across), of_views, of_lines, of_strips in groups:
                from_planes(next(stages), of_strips, across[-1], lines, planes, work)
                from_lines(next(stages), of_lines, along[-1], None, samples, lines, work)
                to_moved_views(next(stages), of_views, first[+1], views, samples, work)

        return project if adjoint else backproject


class _Group:
    """The tables of one sector, whose views start at the slot `first`. The names are `plan`'s."""

    def __init__(
        self,
        geometry: ParallelViews,
        sector: Sector,
        first: int,
        coarser: float,
        highest: float,
        radius: float,
        eps: float,
        dtype: np.dtype,
    ) -> None:
        angles, n, complex_ = (
            geometry.angles[sector.views],
            geometry.n_detectors,
            check.complex_dtype(dtype),
        )
        cos, sin = np.cos(angles), np.sin(angles)
        transposed = bool(np.abs(sin).sum() > np.abs(cos).sum())
        # The distance t grows by (a, b) from one pixel to the next along p and q, and s by (c, d).
        a, b, c, d = (-sin, cos, -cos, -sin) if transposed else (cos, -sin, -sin, -cos)
        # In this order, each block of lines meets one run of views.
        order = np.argsort(c, kind="stable")
        self.views = sector.views[order]
        order = np.pad(order, (0, -len(order) % VIEWS), "edge")
        a, b, c, d = geometry.scale * a[order], geometry.scale * b[order], c[order], d[order]
        n_q, n_p = geometry.image_shape[:: -1 if transposed else 1]
        offsets = geometry.offsets[sector.views[order]]
        reach = (np.abs(a) * (n_p - 1) + np.abs(b) * (n_q - 1)) / 2
        period = np.minimum(reach, geometry.scale * radius) + np.maximum(n - 1 - offsets, offsets)
        period += kernel_reach(eps) * coarser + 1
        self._length = fitting_length(max(math.ceil(np.max(period / np.abs(a))), n_p, 64), 16)

        middle, strips = n // 16 * 8, -(-n_q // STRIP)
        origin = strips // 2 * STRIP
        q = np.arange(strips * STRIP) - origin
        grid, line_grid = (
            shared_grid(n - middle, eps, dtype),
            shared_grid(int(q[-1]) + 1, eps, dtype),
        )
        self._grid_lengths = grid.length, line_grid.length
        self.ffts = [
            {sign: lane_fft(size, sign, dtype) for sign in (-1, +1)}
            for size in (*self._grid_lengths, self._length)
        ]
        p0, q0, slopes = -(n_p - 1) / 2, origin - (n_q - 1) / 2, sector.slopes[order]
        self._a, self._b, self._shifts = a, b, offsets - middle + a * p0 + b * q0
        # For the frequency f, a view's line moves by f·`_moves` along p and q.
        self._moves = -slopes * c, -slopes * d
        self._turns = -sector.constants[order] - slopes * (c * p0 + d * q0)
        self._gains = (np.arange(len(a)) < len(self.views)) / np.abs(a * self._length)
        self._band = highest_frequency(eps) / coarser

        blocks = self._blocks(highest)[1] + 1  # the first line is rounded
        self.samples = blocks * len(a) // VIEWS * TILE
        self.line_values = strips * blocks * LINES * STRIP
        streamed = self.samples * complex_.itemsize > LARGEST_CACHED
        bins = 8 * math.ceil((self._band * grid.length + grid.taps) / 8)
        widest = np.max(self._band * np.abs(b) + highest * np.abs(self._moves[1]))
        overhang = 8 * max(math.ceil(((widest - 0.5) * line_grid.length + line_grid.taps) / 8), 0)
        sigma = np.linspace(1 / coarser - self._band, self._band, 2048)
        roll_off = kernel_spectrum(sigma * coarser)
        roll_off[0], roll_off[-1] = 1, 0

        def real(values: Any, *empty: int) -> Array:
            return np.zeros(empty, dtype) if values is None else np.ascontiguousarray(values, dtype)

        self._corrections = grid.correction(np.arange(n) - middle)
        self._of_sample = 0.0 if sector.of_sample is None else sector.of_sample
        self._bends = real(None if sector.bends is None else sector.bends[order], 0)
        unset: Any = None  # `tables` fills these in for each frequency
        self._views = MovedViewTables(
            first=first,
            factors=unset,
            bends=unset,
            bend_shape=real(sector.bend_shape, 0),
            middle=middle,
            places=self.ffts[0][-1].places[np.arange(-bins, bins) % grid.length],
            row_length=padded_length(2 * bins, complex_),
            weights=grid.weights,
            taps=grid.taps,
            rates=unset,
            phases=unset,
            flat_bins=sigma[0] * grid.length,
            roll_off=real(np.stack([roll_off, np.diff(roll_off, append=0)], axis=1)),
            roll_rate=1 / ((sigma[1] - sigma[0]) * grid.length),
            tiles=unset,
            lanes=real(np.arange(LINES)),
            streamed=streamed,
        )
        self._lines = LineTables(
            weights=line_grid.weights,
            taps=line_grid.taps,
            length=line_grid.length,
            overhang=overhang,
            row_length=padded_length(line_grid.length + 2 * overhang, complex_),
            rates=unset,
            tile_count=len(a) // VIEWS,
            tiles=unset,
            margins=np.zeros(blocks, int),
            strips=strips,
            streamed=streamed,
            signs=real(None, 0, 2),
        )
        self._strips = MovedStripTables(
            # The sign undoes the shift of zero frequency to the middle of the grid.
            correction=real(
                np.repeat(line_grid.correction(q) * (-1.0) ** q, 2).reshape(strips, -1)
            ),
            lines=unset,
            lowest=unset,
            pixels=-(-n_p // 8) * 8,
            transposed=transposed,
            adds=first > 0,
            streamed=streamed,
            frequency=unset,
            table=real(sector.of_pixel, 0, 0),
            polynomials=real(sector.polynomials, 0, POWERS),
            x=real(sector.x, 0),
        )
        rows = max(self._views.row_length * VIEWS, self._lines.row_length * LINES)
        self.work_size = rows + 2 * SIGNALS * max(*self._grid_lengths, self._length)
        self._complex = complex_

    def _blocks(self, frequency: float) -> tuple[int, int, Array]:
        """The lowest line, the number of blocks, and which of them each tile of views reaches."""
        middles, halves = frequency * self._moves[0], self._band * np.abs(self._a)
        lows = np.ceil((middles - halves) * self._length).reshape(-1, VIEWS).min(axis=1)
        highs = np.floor((middles + halves) * self._length).reshape(-1, VIEWS).max(axis=1)
        lowest = int(lows.min()) // 8 * 8
        firsts = np.arange(lowest, highs.max() + 1, LINES)[:, None]
        return lowest, len(firsts), (firsts <= highs) & (firsts + LINES > lows)

    def tables(
        self, frequency: float, adjoint: bool
    ) -> tuple[MovedViewTables, LineTables, MovedStripTables]:
        """The tables of the three steps for one frequency."""
        (lowest, blocks, reached), sign = self._blocks(frequency), -1 if adjoint else 1
        ends = reached.shape[1] - reached[:, ::-1].argmax(axis=1)
        tiles = np.stack([reached.argmax(axis=1), ends * reached.any(axis=1)], axis=1)
        # Each view's σ on the lowest line, and its step from one line to the next.
        sigma = np.empty((len(self._a), 2))
        sigma[:, 0], sigma[:, 1] = (
            lowest / self._length - frequency * self._moves[0],
            1 / self._length,
        )
        sigma /= self._a[:, None]
        along, phases = sigma * self._b[:, None], np.empty((len(sigma), 3))
        along[:, 0] += frequency * self._moves[1]
        phases[:, :2], phases[:, 2] = sign * sigma * self._shifts[:, None], self._gains
        phases[:, 0] += sign * frequency * self._turns
        phases[:, :2] -= np.rint(phases[:, :2])
        factors = self._corrections * np.exp(-2j * np.pi * sign * frequency * self._of_sample)
        views = self._views._replace(
            factors=factors.astype(self._complex),
            bends=float(-sign * frequency) * self._bends,
            rates=sigma * self._grid_lengths[0],
            phases=phases.T.copy(),
            tiles=tiles,
        )
        strips = self._strips._replace(
            lines=blocks * LINES, lowest=lowest % self._length, frequency=float(-sign * frequency)
        )
        return views, self._lines._replace(rates=along * self._grid_lengths[1], tiles=tiles), strips
