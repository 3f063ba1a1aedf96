"""From dense parallel views to the rays of a fan, and the transpose.

The ray of the view θ at the fan angle γ is the parallel ray of angle θ − γ at the offset D sin γ.
The offset does not depend on the view, so the interpolation takes two steps in one dimension:

1. along the parallel views, to the offset of each detector pixel. That gives a *track* for each
   pixel: what it would see as the angle goes once around the circle;
2. along each track, to the angles θ − γ.

The parallel views are transposed first, so that both steps read whole vectors.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.buffers.memory import aligned, padded_length, scratch
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.cores.threads import in_blocks, threads_for
from ..._runtime.simd import load, splat, store, total
from ..._runtime.simd.transpose import transpose
from .._shared.views import ParallelViews
from .fan import FanViews
from .interpolation import PIECES, STRIP, RowProduct, Sinc

_TRACKS = 16  # in one task


def dense_views(radius: float) -> int:
    """The number of parallel views in half a turn, for an image whose corners are at `radius`.

    A pixel at the radius r has harmonics up to πr in the angle, and needs πr views. With a tenth
    more, the pixels of a square's inscribed circle lie in the band that `Sinc` interpolates well.
    """
    return STRIP * math.ceil((1.1 * math.pi * radius + 8) / STRIP)


def parallel_views(
    geometry: FanViews, gamma: Array, radius: float, reach: float, along: Sinc
) -> tuple[ParallelViews, Any]:
    """The dense views for an image of this `radius`. They `reach` no farther from the axis.

    Also the matrix by which `along` interpolates a view at the offsets D sin γ and then at their
    opposites, since the second half of a turn sees the first one mirrored.
    """
    offsets, views = geometry.source * np.sin(gamma), dense_views(radius)
    half = math.ceil(min(np.abs(offsets).max() + along.taps / 2, reach))
    parallel = ParallelViews.centred(np.arange(views) * (np.pi / views), half, geometry.image_shape)
    return parallel, along.matrix(half + np.append(offsets, -offsets), parallel.n_detectors)


class Rebinning:
    """Between the views of `parallel` and the rays at the fan angles `gamma` in each view.

    The ray of view k and fan angle j is element ``k * steps[0] + j * steps[1]`` of a flat array.
    """

    def __init__(
        self,
        geometry: FanViews,
        gamma: Array,
        steps: tuple[int, int],
        radius: float,
        reach: float,
        along: Sinc,
        eps: float,
        dtype: np.dtype,
    ) -> None:
        self.parallel, matrix = parallel_views(geometry, gamma, radius, reach, along)
        across, (views, n) = Sinc.across_views(eps), self.parallel.sinogram_shape

        # A track ends with a copy of its start, so that no interpolation has to wrap around.
        self._columns = n, padded_length(views, dtype)
        self._tracks = len(gamma), padded_length(2 * views + across.taps, dtype)
        columns, tracks = (np.arange(rows) * step for rows, step in (self._columns, self._tracks))
        halves = np.append(tracks, tracks + views)
        self._to_tracks = RowProduct(matrix, columns, halves, views, dtype)
        self._from_tracks = RowProduct(matrix.T, halves, columns, views, dtype)

        # The first tap of a ray lies at the sum of a term for its view and one for its track.
        turn = 2 * views
        of_view = geometry.angles * (views / np.pi) % turn % turn  # once may round up to `turn`
        of_track = (-gamma * (views / np.pi) - (across.taps // 2 - 1)) % turn % turn
        polynomials = aligned((PIECES, across.taps // 8, across.taps), dtype)
        polynomials[:] = across.polynomials()
        sets = (0,) * (across.taps // 16)  # a tuple's length is known when a kernel is compiled
        self._tables = PIECES * of_view, PIECES * of_track, turn, polynomials, sets, *steps

    def to_fan(self, views: Array, rays: Array, workers: int) -> None:
        """Fill the flat array `rays` from the parallel `views`."""
        with (
            scratch(self._columns, views.dtype) as columns,
            scratch(self._tracks, views.dtype) as tracks,
        ):
            transposed(views, columns, views.shape, workers)
            self._to_tracks.apply(columns, tracks, workers)
            self._on_tracks(_sample, tracks, rays, workers)

    def to_parallel(self, rays: Array, views: Array, workers: int) -> None:
        """Fill `views` with the transpose of `to_fan`."""
        with (
            scratch(self._columns, views.dtype) as columns,
            scratch(self._tracks, views.dtype) as tracks,
        ):
            self._on_tracks(_spread, tracks, read_only(rays), workers)
            self._from_tracks.apply(tracks, columns, workers)
            transposed(columns, views, views.shape[::-1], workers)

    def _on_tracks(self, step: Any, tracks: Array, rays: Array, workers: int) -> None:
        def task(part: slice) -> None:
            step(tracks, rays, *self._tables, part.start, part.stop)

        in_blocks(task, len(tracks), _TRACKS, threads_for(rays.size, workers))


def read_only(array: Array) -> Array:
    """A view that cannot be written to. Kernels that always get one compile only once."""
    view = array.view()
    view.flags.writeable = False
    return view


def transposed(source: Array, target: Array, shape: tuple[int, ...], workers: int) -> None:
    """Copy the top left part of `source` that has this `shape` to `target`, transposed."""
    source = read_only(source)

    def task(part: slice) -> None:
        transpose(source, 0, part.start, shape[0], part.stop - part.start, target, part.start, 0)

    in_blocks(task, shape[1], 64, threads_for(target.size, workers))


@inline
def _locate(position: float, turn: int) -> tuple[int, int, float]:
    """A ray's first tap on its track, and the piece and the argument of the taps' polynomials."""
    whole = int(position)
    cell = whole // PIECES
    return cell - turn if cell >= turn else cell, whole % PIECES, position - whole


@inline
def _weights(polynomials: Array, taps: int, piece: int, tap: int, argument: float) -> Any:
    """The weights of 16 taps, by Horner's rule."""
    powers = taps // 8
    first = piece * powers * taps + tap
    weights = load(polynomials, first, 16)
    x = splat(argument, weights)
    for power in range(1, powers):
        weights = weights * x + load(polynomials, first + power * taps, 16)
    return weights


@kernel
def _sample(
    tracks: Array,
    rays: Array,
    of_view: Array,
    of_track: Array,
    turn: int,
    polynomials: Array,
    sets: tuple[int, ...],
    view_step: int,
    track_step: int,
    start: int,
    stop: int,
) -> None:
    taps, length = 16 * len(sets), tracks.shape[1]
    for j in range(start, stop):
        for tap in range(taps):
            tracks[j, turn + tap] = tracks[j, tap]
    for k in range(len(of_view)):
        for j in range(start, stop):
            cell, piece, argument = _locate(of_view[k] + of_track[j], turn)
            first = j * length + cell
            terms = _weights(polynomials, taps, piece, 0, argument) * load(tracks, first, 16)
            for tap in range(16, taps, 16):
                weights = _weights(polynomials, taps, piece, tap, argument)
                terms = terms + weights * load(tracks, first + tap, 16)
            rays[k * view_step + j * track_step] = total(terms)


@kernel
def _spread(
    tracks: Array,
    rays: Array,
    of_view: Array,
    of_track: Array,
    turn: int,
    polynomials: Array,
    sets: tuple[int, ...],
    view_step: int,
    track_step: int,
    start: int,
    stop: int,
) -> None:
    taps, length = 16 * len(sets), tracks.shape[1]
    for j in range(start, stop):
        for m in range(length):
            tracks[j, m] = 0
    for k in range(len(of_view)):
        for j in range(start, stop):  # innermost, or each load would wait for the last store
            cell, piece, argument = _locate(of_view[k] + of_track[j], turn)
            value = rays[k * view_step + j * track_step]
            for tap in range(0, taps, 16):
                weights = _weights(polynomials, taps, piece, tap, argument)
                at = j * length + cell + tap
                store(tracks, at, load(tracks, at, 16) + splat(value, weights) * weights)
    for j in range(start, stop):
        for tap in range(taps):
            tracks[j, tap] += tracks[j, turn + tap]
