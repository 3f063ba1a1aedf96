"""Andersson's backprojection as a convolution in log-polar coordinates, Koshev (2.4) and 5.1.

A view at angle θ adds g(exp(ρ)·cos(φ − θ)) to the pixel at (ρ, φ). In the logarithm of its
argument that is a shift by ln cos(φ − θ), and so the sum over θ is a convolution. Its 2-D FFT pair
runs in three passes over blocks of rows: along ρ for each view, both ways along φ for each
frequency ξ, and back along ρ for each φ, where the pixels read their values at once.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...._runtime import checks as check
from ...._runtime.buffers.memory import padded_length, scratch
from ...._runtime.checks import Array
from ...._runtime.cores.threads import in_blocks
from ...._runtime.ffts import fft
from ...._runtime.ffts.fft import ROWS
from ...._runtime.simd.transpose import transpose
from ..._shared.views import ParallelViews
from . import splines
from .mesh import Mesh, adaptive_mesh, sector_mesh


def choose_mesh(radius: float, sectors: int | None, tol: float) -> Mesh:
    """The mesh for the pixels within `radius` detector pixels of the image's middle."""
    return adaptive_mesh(radius, tol) if sectors is None else sector_mesh(radius, sectors)


def working_bytes(
    mesh: Mesh, sectors: int | None, n_angles: int, shape: tuple[int, int], itemsize: int
) -> int:
    """An upper estimate of a plan's tables and scratch, also while they are built."""
    views = 2 * n_angles if sectors is None else n_angles
    spectra = itemsize * (mesh.n_rho + 2) * (mesh.n_phi + mesh.rows + views + 128)
    return spectra + math.prod(shape) * (16 * (sectors or 1) + 56)


class LogPolarPlan:
    """Tables for one geometry. Pixels beyond `radius` are left out."""

    def __init__(
        self,
        geometry: ParallelViews,
        mesh: Mesh,
        sectors: int | None,
        dtype: np.dtype,
        workers: int,
        radius: float = math.inf,
    ) -> None:
        bins = mesh.n_rho // 2 + 1
        table = np.empty((bins, mesh.n_phi), check.complex_dtype(dtype))

        def fill(rows: slice) -> None:
            table[rows] = mesh.kernel_transform(range(bins)[rows])

        in_blocks(fill, bins, ROWS, workers)
        half_turns, folded = np.divmod(geometry.angles, np.pi)
        if sectors is None:  # each view is two rays from the origin
            views, ways = np.divmod(np.arange(2 * len(folded)), 2)
            groups = [(0.0, views, folded[views] + np.pi * ways, half_turns[views] + ways)]
        else:
            sector = np.minimum(folded * sectors // np.pi, sectors - 1)
            members = [np.flatnonzero(sector == s) for s in range(sectors)]
            axes = (np.arange(sectors) + 0.5) * np.pi / sectors
            groups = [(a, v, folded[v], half_turns[v]) for a, v in zip(axes, members, strict=True)]
        self._parts = [
            _PartialBackprojection(geometry, mesh, table, radius, *g) for g in groups if len(g[1])
        ]

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        """Fill `image`, which is C-contiguous."""
        sinogram, image[:] = check.cast(sinogram, image.dtype), 0
        for part in self._parts:
            with part.buffers() as (spectra, result):
                constant = part.from_views(sinogram, spectra, workers)
                part.convolve(spectra, result, workers)
                part.to_image(result, image.reshape(-1), workers)
            if constant:
                image += constant

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        """Fill `sinogram` with the transpose of `backproject`."""
        constant, sinogram[:] = float(image.sum(dtype=np.float64)), 0
        for part in self._parts:
            with part.buffers() as (spectra, result):
                part.from_image(result, image.reshape(-1), workers)
                part.correlate(spectra, result, workers)
                part.to_views(sinogram, spectra, constant, workers)


class _PartialBackprojection:
    """One partial backprojection: `views`, as rays at `angles`, on a mesh that faces `axis`."""

    def __init__(
        self,
        geometry: ParallelViews,
        mesh: Mesh,
        table: Array,
        radius: float,
        axis: float,
        views: Array,
        angles: Array,
        half_turns: Array,
    ) -> None:
        self._mesh, self._table, self._views = mesh, table, views
        self._real, self._bins = check.real_dtype(table.dtype), len(table)
        self._radial = mesh.radii(), mesh.data_weights()
        sign = 1 - 2 * (half_turns % 2)
        # Moving the origin shifts each view, Koshev (5.8).
        origin = (
            splines.PAD + geometry.offsets[views] - sign * mesh.distance * np.cos(angles - axis)
        )
        self._rays = np.stack([origin, sign, np.full(len(views), mesh.distance == 0)], 1)
        self._positions = ((angles - axis - mesh.phi0) / mesh.d_phi - 1) % mesh.n_phi + 1

        ny, nx = geometry.image_shape
        z = np.arange(nx) - (nx - 1) / 2 + 1j * ((ny - 1) / 2 - np.arange(ny)[:, None])
        # A pixel on the origin needs only the constant.
        pixels = np.flatnonzero((np.abs(z) <= radius) & ((z != 0) | (mesh.distance > 0)))
        z = z.ravel()[pixels] * (geometry.scale * np.exp(-1j * axis)) + mesh.distance
        places = np.empty((len(pixels), 3), np.float32)
        places[:, 0] = ((np.angle(z) - mesh.phi0) / mesh.d_phi - 1) % mesh.n_phi + 1
        places[:, 0] = np.minimum(places[:, 0], np.nextafter(np.float32(mesh.n_phi + 1), 0))
        places[:, 1] = (np.log(np.abs(z)) - mesh.rho0) / mesh.d_rho
        places[:, 2] = np.abs(z) ** mesh.damping
        # Pixels of group 2b read block b alone, and those of group 2b + 1 the next one too.
        block, row = np.divmod(places[:, 0].astype(np.int32) - 1, ROWS)
        group = (2 * block + (row > ROWS - 4)).astype(np.uint16)
        order = np.argsort(group, kind="stable")
        index_type = np.uint32 if ny * nx < 1 << 32 else np.uint64
        self._pixels, self._places = pixels[order].astype(index_type), places[order]
        self._starts = np.searchsorted(group[order], np.arange(2 * mesh.rows // ROWS + 1))

    @contextlib.contextmanager
    def buffers(self) -> Iterator[tuple[Array, Array]]:
        """Lend the views and the result, both transformed along ρ, with ξ on the first axis."""
        dtype = self._table.dtype
        with (
            scratch((self._bins, padded_length(len(self._views), dtype)), dtype) as spectra,
            scratch((self._bins, padded_length(self._mesh.rows, dtype)), dtype) as result,
        ):
            yield spectra, result

    def _each(self, step: Callable[..., None], along_rho: bool, tops: range, workers: int) -> None:
        """Call ``step(block, top)`` for some blocks of rows."""
        n = self._mesh.n_rho if along_rho else self._mesh.n_phi
        dtype = self._real if along_rho else self._table.dtype
        borrow = functools.partial(fft.block, n, dtype, spare=4)
        in_blocks(lambda part, block: step(block, tops[part.start]), len(tops), 1, workers, borrow)

    def _rays_from(self, top: int) -> tuple[Array, ...]:
        return self._views[top : top + ROWS], self._rays[top : top + ROWS], *self._radial

    def from_views(self, sinogram: Array, spectra: Array, workers: int) -> float:
        """Returns the backprojection of the constants that were taken out."""
        removed = np.zeros(len(self._views))

        def step(block: fft.Block, top: int) -> None:
            rays = self._rays_from(top)
            removed[top] = splines.to_mesh(sinogram, *rays, block.space)
            block.forward()
            transpose(block.spectrum, 0, 0, len(rays[0]), self._bins, spectra, 0, top)

        self._each(step, True, range(0, len(self._views), ROWS), workers)
        return float(removed.sum()) / 2  # both rays of a view took it out

    def to_views(self, sinogram: Array, spectra: Array, constant: float, workers: int) -> None:
        def step(block: fft.Block, top: int) -> None:
            rays = self._rays_from(top)
            transpose(spectra, 0, top, self._bins, len(rays[0]), block.spectrum, 0, 0)
            block.backward()
            splines.from_mesh(sinogram, *rays, block.space, constant / 2)

        self._each(step, True, range(0, len(self._views), ROWS), workers)

    def convolve(self, spectra: Array, result: Array, workers: int) -> None:
        def step(block: fft.Block, top: int) -> None:
            table, rows = self._table[top : top + ROWS], self._mesh.rows
            splines.spread_views(spectra[top : top + ROWS], self._positions, block.space, block.n)
            block.forward()
            block.spectrum[: len(table), : block.n] *= table  # Koshev (2.4)
            block.backward()
            result[top : top + ROWS, :rows] = block.space[: len(table), :rows]

        self._each(step, False, range(0, self._bins, ROWS), workers)

    def correlate(self, spectra: Array, result: Array, workers: int) -> None:
        def step(block: fft.Block, top: int) -> None:
            table, rows = self._table[top : top + ROWS], self._mesh.rows
            block.space[:, rows:] = block.space[len(table) :] = 0
            block.space[: len(table), :rows] = result[top : top + ROWS, :rows]
            block.forward()
            block.spectrum[: len(table), : block.n] *= table.conj()
            block.backward()
            splines.gather_views(spectra[top : top + ROWS], self._positions, block.space, block.n)

        self._each(step, False, range(0, self._bins, ROWS), workers)

    def _readers(self, top: int) -> Iterator[tuple[Any, ...]]:
        """The pixels that read the block from row `top` on, which for the first wrap around."""
        group = 2 * top // ROWS
        runs = [(top, self._starts[max(group - 1, 0)], self._starts[group + 2])]
        if top == 0:
            runs.append((self._mesh.n_phi, self._starts[-2], self._starts[-1]))
        for row, start, stop in runs:
            yield row, self._pixels[start:stop], self._places[start:stop]

    def to_image(self, result: Array, image: Array, workers: int) -> None:
        def step(block: fft.Block, top: int) -> None:
            transpose(result, 0, top, self._bins, ROWS, block.spectrum, 0, 0)
            block.backward()
            for readers in self._readers(top):
                splines.to_pixels(block.space, *readers, image)

        for first in (0, ROWS):  # neighbouring blocks share pixels, so they take turns
            self._each(step, True, range(first, self._mesh.rows, 2 * ROWS), workers)

    def from_image(self, result: Array, image: Array, workers: int) -> None:
        def step(block: fft.Block, top: int) -> None:
            block.space[:] = 0
            for readers in self._readers(top):
                splines.from_pixels(block.space, *readers, image)
            block.forward()
            transpose(block.spectrum, 0, 0, ROWS, self._bins, result, 0, top)

        self._each(step, True, range(0, self._mesh.rows, ROWS), workers)
