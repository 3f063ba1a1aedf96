"""Backprojection of upright views by the slice theorem, in O(N³ log N), and its transpose.

It gives the sum of `_cone.upright`, with band-limited interpolation in place of a linear one:

1. `samples`:    the rows of each view are resampled to even steps across the rays;
2. `bands`:      they are transformed across the rows. For each frequency,
3. `harmonics`:  a fan of rays is turned into parallel views, and
4. `_bst.moved`: the slice theorem gives one complex slice;
5. `bands`:      the slices of the volume are sums over those frequencies.

`layout` chooses the tables for a parallel beam or a cone. Only some rows and some frequencies are
held at one time, so that the buffers stay smaller than the volume and the data together.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._runtime import checks as check
from ..._runtime.checks import Array
from ..._runtime.memory import aligned, scratch
from ..._runtime.stages import Stage, in_stages
from ..._runtime.threads import LARGEST_SOLO, in_blocks, one_blas_thread, parallel, threads_for
from .._bst.moved import plane_shape
from .._cone.views import Views
from .._plans import Tell
from .bands import Band
from .layout import Pass, Slicer, cone_passes, parallel_passes
from .samples import GROUP

# The shares of the memory: for the rows of a pass, for some of their frequencies, and for threads.
# A cone loses little time by more passes, but a parallel beam repeats its sums over frequencies.
_CONE_ROWS, _PARALLEL_ROWS, _FREQUENCIES, _THREADS = 0.4, 0.66, 0.16, 0.1
_LEAST_MEMORY = 4 << 20  # values; below this, saving memory is not worth any time
_MOST_FREQUENCIES = 64  # at one time; with more, the products of matrices are no quicker
_COLUMNS = 2048  # in one product of matrices, so that its result stays in the cache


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
        self._plane = plane_shape(views.volume_shape[1:], dtype)
        share = _CONE_ROWS if views.is_cone else _PARALLEL_ROWS
        settings = views, radius, share * self._memory, eps, dtype
        with one_blas_thread():
            if views.is_cone:
                self._samples, self._passes = cone_passes(*settings, usual)
            else:
                self._samples, self._passes = parallel_passes(*settings)

    def backproject(
        self,
        get_view: Callable[[int, range], Array],
        volume: Array,
        workers: int,
        tell: Tell | None = None,
    ) -> None:
        """Fill `volume` from the views, of which ``get_view(index, rows)`` gives some rows."""
        workers, volume[:], done = threads_for(4 * volume.size, workers), 0, 0
        total = sum(len(band.frequencies) for each in self._passes for band, _ in each.bands)
        for each, stored, spectra, planes in self._buffers():

            def take(part: slice, group: Array, each: Pass = each, stored: Array = stored) -> None:
                group[:] = 0
                for view, index in zip(group, each.views[part], strict=False):
                    view[:, : self._samples.columns] = get_view(index, each.rows)
                self._samples.store(group, stored, part.start)

            self._in_groups(take, each, workers)
            for band, slicer, terms, rows in self._chunks(each, stored, len(spectra)):
                count = (terms.stop - terms.start) // 2
                _multiply(band.from_rows[terms], rows, _rows(spectra[:count]), False, workers)
                self._slice(slicer, band, terms, spectra, planes, False, workers)
                slices = volume[band.slices.start : band.slices.stop]
                _add_planes(band.to_slices[:, terms], planes[:count], slices, workers)
                if tell:
                    tell((done := done + count) / total)
        if tell and not total:
            tell(1.0)

    def project(
        self, volume: Array, put_view: Callable[[int, Array, range], None], workers: int
    ) -> None:
        """The transpose. ``put_view(index, view, rows)`` must add to what earlier calls gave."""
        workers = threads_for(4 * volume.size, workers)
        for each, stored, spectra, planes in self._buffers():
            stored[:] = 0
            for band, slicer, terms, rows in self._chunks(each, stored, len(spectra)):
                count = (terms.stop - terms.start) // 2
                slices = volume[band.slices.start : band.slices.stop]
                _fill_planes(band.to_slices[:, terms].T, planes[:count], slices, workers)
                self._slice(slicer, band, terms, spectra, planes, True, workers)
                _multiply(band.from_rows[terms].T, _rows(spectra[:count]), rows, True, workers)

            def give(part: slice, group: Array, each: Pass = each, stored: Array = stored) -> None:
                self._samples.fetch(group, stored, part.start)
                for view, index in zip(group, each.views[part], strict=False):
                    put_view(index, view[:, : self._samples.columns], each.rows)

            self._in_groups(give, each, workers)

    def _buffers(self) -> Iterator[tuple[Pass, Array, Array, Array]]:
        """Each pass, with room for its rows, and for the views and slices of some frequencies."""
        if not self._passes:
            return
        views = GROUP * math.ceil(max(len(each.views) for each in self._passes) / GROUP)
        row, rows = (self._samples.blocks, views, 8), max(len(each.rows) for each in self._passes)
        most = max(len(band.frequencies) for each in self._passes for band, _ in each.bands)
        count = _FREQUENCIES * self._memory / (2 * (math.prod(row) + math.prod(self._plane)))
        count = min(max(int(count), 2), most, _MOST_FREQUENCIES)
        stored, spectra = aligned((rows, *row), self._dtype), aligned((count, 2, *row), self._dtype)
        planes = aligned((count, 2, *self._plane), self._dtype)
        stored[:] = spectra[:] = planes[:] = 0  # their padding must be finite
        for each in self._passes:
            yield each, stored[: len(each.rows)], spectra, planes

    def _chunks(
        self, each: Pass, stored: Array, most: int
    ) -> Iterator[tuple[Band, Slicer, slice, Array]]:
        """Each band and its stored rows, with the real terms of at most `most` frequencies."""
        for band, slicer in each.bands:
            rows = stored[band.rows.start - each.rows.start :][: len(band.rows)]
            count = len(band.frequencies)
            size = math.ceil(count / math.ceil(count / most))
            size += size % 2 * (size < most)  # which two threads can share
            for first in range(0, count, size):
                terms = slice(2 * first, 2 * min(first + size, count))
                yield band, slicer, terms, rows.reshape(len(rows), -1)

    def _in_groups(self, task: Callable[[slice, Array], None], each: Pass, workers: int) -> None:
        shape = GROUP, len(each.rows), self._samples.width
        workers = self._affordable(math.prod(shape), workers)
        in_blocks(task, len(each.views), GROUP, workers, lambda: scratch(shape, self._dtype))

    def _affordable(self, values: int, threads: int) -> int:
        """How many of the `threads` may each hold this many values."""
        return min(max(int(_THREADS * self._memory / values), 2), threads)

    def _slice(
        self,
        slicer: Slicer,
        band: Band,
        terms: slice,
        spectra: Array,
        planes: Array,
        adjoint: bool,
        workers: int,
    ) -> None:
        """Fill the `planes` from the `spectra` of the views, or with `adjoint`, the reverse.

        Each thread takes whole frequencies, unless they are so large that threads must share one.
        """
        (rebinning, bst), complex_ = slicer, check.complex_dtype(self._dtype)
        frequencies = band.frequencies[terms.start // 2 : terms.stop // 2]
        size, work_size = math.prod(bst.views_shape), max(bst.work_size, rebinning.work_size)
        teams = min(self._affordable(2 * (size + bst.buffer_size), workers), len(frequencies))
        teams = teams if 3 * planes[0, 0].size <= LARGEST_SOLO else 1

        def one(n: int, views: Array, buffer: Array) -> None:
            steps = bst.steps(frequencies[n], views, planes[n], buffer, adjoint)

            def work(stages: Iterator[Stage]) -> None:
                with scratch((work_size,), complex_) as own:
                    if not adjoint:
                        rebinning.apply(next(stages), spectra[n], views, own, False)
                    steps(stages, own)
                    if adjoint:
                        rebinning.apply(next(stages), spectra[n], views, own, True)

            if not adjoint:
                planes[n] = 0
            in_stages(work, bst.stages + 1, workers // teams)

        def team(drawn: Iterator[int]) -> None:
            with scratch((size + bst.buffer_size,), complex_) as buffer:
                views = buffer[:size].reshape(bst.views_shape)
                views[:, bst.spare_slots] = 0
                for n in drawn:
                    one(n, views, buffer[size:])

        parallel(team, len(frequencies), teams)


def fourier_bytes(views: Views, itemsize: int) -> int:
    """An upper estimate of the buffers."""
    return itemsize * max(
        math.prod(views.volume_shape) + math.prod(views.data_shape), _LEAST_MEMORY
    )


def _rows(array: Array) -> Array:
    """The real and the imaginary parts of each frequency, as the rows of a matrix."""
    return array.reshape(2 * len(array), -1)


def _multiply(matrix: Array, source: Array, target: Array, add: bool, workers: int) -> None:
    """Set `target` to ``matrix @ source``, or add that to it."""

    def task(part: slice) -> None:
        if add:
            target[:, part] += matrix @ source[:, part]
        else:
            np.matmul(matrix, source[:, part], out=target[:, part])

    with one_blas_thread():
        in_blocks(task, source.shape[1], _COLUMNS, workers)


def _add_planes(matrix: Array, planes: Array, slices: Array, workers: int) -> None:
    """Add the `matrix` times the `planes` to the `slices`, which have no padding."""
    (count, ny, nx), source, width = slices.shape, _rows(planes), planes.shape[-1]

    def task(part: slice) -> None:
        product = matrix @ source[:, part.start * width : part.stop * width]
        slices[:, part] += product.reshape(count, -1, width)[..., :nx]

    with one_blas_thread():
        in_blocks(task, ny, math.ceil(_COLUMNS / width), workers)


def _fill_planes(matrix: Array, planes: Array, slices: Array, workers: int) -> None:
    """The transpose of `_add_planes`. The padding of the `planes` must be zero already."""
    count, ny, nx = slices.shape
    target = planes.reshape(-1, *planes.shape[2:])

    def task(part: slice) -> None:
        product = matrix @ slices[:, part].reshape(count, -1)
        target[:, part, :nx] = product.reshape(len(target), -1, nx)

    with one_blas_thread():
        in_blocks(task, ny, math.ceil(_COLUMNS / nx), workers)
