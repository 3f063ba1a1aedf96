"""Backprojection of upright views by the slice theorem, in O(N³ log N), and its transpose.

It gives the sum of `direct.upright`, with band-limited interpolation in place of a linear one:

1. `bands`:      each view is Fourier transformed across its rows, and
2. `samples`:    resampled to even steps across the rays. For each frequency,
3. `harmonics`:  a fan of rays is turned into parallel views, and
4. `bst.moved`: the slice theorem gives one complex slice;
5. `bands`:      the slices of the volume are sums over those frequencies.

`layout` chooses the tables for a parallel beam or a cone. Each pass over the data serves as many
frequencies as the memory allows, and a frequency's slice takes the place of its views.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...._runtime import checks as check
from ...._runtime.buffers.memory import aligned, scratch
from ...._runtime.checks import Array
from ...._runtime.cores.stages import Stage, in_stages
from ...._runtime.cores.threads import (
    LARGEST_SOLO,
    in_blocks,
    one_blas_thread,
    parallel,
    threads_for,
)
from ..._parallel.bst.moved import plane_shape
from ..._shared.plans import Tell
from ..direct.views import Views
from .bands import Band, Matrix
from .layout import Slicer, cone_layout, parallel_layout
from .samples import GROUP

# The shares of the memory for the frequencies of a pass, and for the threads. Each pass of a
# parallel beam reads all rows again, but the passes of a cone read different ones.
_CONE_SHARE, _PARALLEL_SHARE, _THREADS = 0.5, 0.92, 0.06
_LEAST_MEMORY = 4 << 20  # values; below this, saving memory is not worth any time


class _Piece(NamedTuple):
    """Some `frequencies` of a band, whose real and imaginary parts are the `terms` of a pass."""

    band: Band
    slicer: Slicer
    frequencies: Array
    from_rows: Matrix
    to_slices: Matrix
    terms: slice
    is_first: bool  # of its band


class _Pass(NamedTuple):
    rows: range
    pieces: list[_Piece]

    def rows_of(self, piece: _Piece) -> slice:
        """The place of a piece's rows among those of the pass."""
        rows = piece.band.rows
        return slice(rows.start - self.rows.start, rows.stop - self.rows.start)


class FourierSums:
    """The sums over `views` that `layout.are_alike`, for the voxels within `radius` of the middle.

    It holds about `memory` values at most. In a cone beam, `usual` limits the root mean square of
    the voxels' displacement, in slices.
    """

    def __init__(
        self,
        views: Views,
        radius: float,
        usual: float,
        memory: float,
        eps: float,
        dtype: np.dtype,
    ) -> None:
        self._memory, self._dtype = max(memory, _LEAST_MEMORY), dtype
        self._count = len(views.corner)
        height, self._width = plane_shape(views.volume_shape[1:], dtype)
        with one_blas_thread():
            if views.is_cone:
                self._samples, bands = cone_layout(views, radius, eps, dtype, usual)
            else:
                self._samples, bands = parallel_layout(views, radius, eps, dtype)
        # The room for one term is whole rows of a slice, and holds the samples of all views too.
        self._height = max(height, math.ceil(self._samples.size / self._width))
        share = _CONE_SHARE if views.is_cone else _PARALLEL_SHARE
        # In a small volume, the buffers of two threads take more than the threads' share.
        term, groups = self._height * self._width, 4 * GROUP * self._samples.width
        slicers = max((4 * _slicer_size(slicer) for _, slicer in bands), default=0)
        most = min(share * self._memory / term, (self._memory - slicers) / (term + groups)) / 2
        self._passes = _passes(bands, max(int(most), 1), dtype)

    def backproject(
        self,
        get_view: Callable[[int, range], Array],
        volume: Array,
        workers: int,
        tell: Tell | None = None,
    ) -> None:
        """Fill `volume` from the views, of which ``get_view(index, rows)`` gives some rows."""
        workers, columns = threads_for(4 * volume.size, workers), self._samples.columns
        pieces = [piece for each in self._passes for piece in each.pieces]
        volume[np.setdiff1d(range(len(volume)), [k for p in pieces for k in p.band.slices])] = 0
        total, done = sum(len(piece.frequencies) for piece in pieces), 0
        for each, terms in self._buffers():

            def take(part: slice, group: Array, each: _Pass = each, terms: Array = terms) -> None:
                group[:, :, columns:] = group[part.stop - part.start :] = 0
                for spectrum, index in zip(group, range(part.start, part.stop), strict=False):
                    view = get_view(index, each.rows)
                    for piece in each.pieces:
                        spectrum[piece.terms, :columns] = (
                            piece.from_rows @ view[each.rows_of(piece)]
                        )
                self._samples.store(group, terms, part.start)

            self._in_groups(take, len(terms), workers)
            for piece in each.pieces:
                self._slice(piece, terms[piece.terms], False, workers)
                slices = volume[piece.band.slices.start : piece.band.slices.stop]
                _multiply(piece.to_slices, terms[piece.terms], slices, not piece.is_first, workers)
                if tell:
                    tell((done := done + len(piece.frequencies)) / total)
        if tell and not total:
            tell(1.0)

    def project(
        self, volume: Array, put_view: Callable[[int, Array, range], None], workers: int
    ) -> None:
        """The transpose. ``put_view(index, view, rows)`` must add to what earlier calls gave."""
        workers, columns = threads_for(4 * volume.size, workers), self._samples.columns
        (_, ny, nx), height = volume.shape, plane_shape(volume.shape[1:], self._dtype)[0]
        for each, terms in self._buffers():
            terms[:, :height, nx:] = terms[:, ny:height] = 0
            for piece in each.pieces:
                slices = volume[piece.band.slices.start : piece.band.slices.stop]
                _multiply(piece.to_slices.T, slices, terms[piece.terms, :ny, :nx], False, workers)
                self._slice(piece, terms[piece.terms], True, workers)

            def give(part: slice, group: Array, each: _Pass = each, terms: Array = terms) -> None:
                self._samples.fetch(group, terms, part.start)
                to_rows = [piece.from_rows.T for piece in each.pieces]
                for spectrum, index in zip(group, range(part.start, part.stop), strict=False):
                    view = np.zeros((len(each.rows), columns), self._dtype)
                    for piece, matrix in zip(each.pieces, to_rows, strict=True):
                        view[each.rows_of(piece)] += matrix @ spectrum[piece.terms, :columns]
                    put_view(index, view, each.rows)

            self._in_groups(give, len(terms), workers)

    def _buffers(self) -> Iterator[tuple[_Pass, Array]]:
        """Each pass, with room for the views or the slice of each of its terms."""
        counts = [each.pieces[-1].terms.stop for each in self._passes]
        room = aligned((max(counts, default=0), self._height, self._width), self._dtype)
        return ((each, room[:count]) for each, count in zip(self._passes, counts, strict=True))

    def _in_groups(self, task: Callable[[slice, Array], None], terms: int, workers: int) -> None:
        shape = GROUP, terms, self._samples.width
        workers = self._affordable(2 * math.prod(shape), workers)
        with one_blas_thread():
            in_blocks(task, self._count, GROUP, workers, lambda: scratch(shape, self._dtype))

    def _affordable(self, values: int, threads: int) -> int:
        """How many of the `threads` may each hold this many values."""
        return min(max(int(_THREADS * self._memory / values), 2), threads)

    def _slice(self, piece: _Piece, terms: Array, adjoint: bool, workers: int) -> None:
        """Replace the views in `terms` by their slices, or with `adjoint`, the reverse.

        Each thread takes whole frequencies, unless they are so large that threads must share one.
        """
        (rebinning, bst), complex_ = piece.slicer, check.complex_dtype(self._dtype)
        size, work_size = math.prod(bst.views_shape), max(bst.work_size, rebinning.work_size)
        teams = min(
            self._affordable(2 * _slicer_size(piece.slicer), workers), len(piece.frequencies)
        )
        teams = teams if 3 * terms[0].size <= LARGEST_SOLO else 1

        def one(frequency: float, both: Array, views: Array, buffer: Array) -> None:
            steps = bst.steps(frequency, views, both, buffer, adjoint)

            def work(stages: Iterator[Stage]) -> None:
                with scratch((work_size,), complex_) as own:
                    if not adjoint:
                        rebinning.apply(next(stages), both, views, own, False)
                    steps(stages, own)
                    if adjoint:
                        rebinning.apply(next(stages), both, views, own, True)

            in_stages(work, bst.stages + 1, workers // teams)

        def team(drawn: Iterator[int]) -> None:
            with scratch((_slicer_size(piece.slicer),), complex_) as buffer:
                views = buffer[:size].reshape(bst.views_shape)
                views[:, bst.spare_slots] = 0
                for n in drawn:
                    one(piece.frequencies[n], terms[2 * n : 2 * n + 2], views, buffer[size:])

        parallel(team, len(piece.frequencies), teams)


def fourier_bytes(views: Views, itemsize: int) -> int:
    """An upper estimate of the buffers."""
    return itemsize * max(
        math.prod(views.volume_shape) + math.prod(views.data_shape), _LEAST_MEMORY
    )


def _slicer_size(slicer: Slicer) -> int:
    """The complex values that are held while one frequency's views become its slice."""
    _, bst = slicer
    return math.prod(bst.views_shape) + bst.buffer_size


def _passes(bands: list[tuple[Band, Slicer]], most: int, dtype: np.dtype) -> list[_Pass]:
    """Passes of at most `most` frequencies. A band is only split if it has more than that."""
    passes: list[_Pass] = []
    for band, slicer in bands:
        count = len(band.frequencies)
        size = math.ceil(count / math.ceil(count / most))
        for first in range(0, count, size):
            part, rows = slice(first, first + size), band.rows
            earlier: list[_Piece] = []
            frequencies = band.frequencies[part]
            if passes and passes[-1].pieces[-1].terms.stop // 2 + len(frequencies) <= most:
                others, earlier = passes.pop()
                rows = range(min(rows.start, others.start), max(rows.stop, others.stop))
            start = earlier[-1].terms.stop if earlier else 0
            terms, matrices = slice(start, start + 2 * len(frequencies)), band.matrices(part, dtype)
            piece = _Piece(band, slicer, frequencies, *matrices, terms, first == 0)
            passes.append(_Pass(rows, [*earlier, piece]))
    return passes


def _multiply(matrix: Matrix, source: Array, target: Array, add: bool, workers: int) -> None:
    """Set `target` to the `matrix` times the `source` along their first axis, or add that to it."""

    def task(part: slice) -> None:
        for row in range(part.start, part.stop):
            product = matrix @ source[:, row, : target.shape[2]]
            target[:, row] = np.add(product, target[:, row], out=product) if add else product

    with one_blas_thread():
        in_blocks(task, target.shape[1], 8, workers)
