"""The division of the velocity stack into a direct sum and sums by Fourier transforms.

The stack is linear, so the samples of a trace may be divided in any way. Even steps in t are uneven
in t², but within an octave of time they differ by a factor of two at most. So the octaves are taken
from the end of the record backwards, for as long as that is faster than the direct sum.
"""

import math

import numpy as np

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array, complex_dtype
from ..._runtime.cores.threads import threads_for
from .direct import DirectSum
from .fourier import FourierSum, Tile, fractional_ft
from .sinc import OF_GRIDS, OF_TRACES

_EARLIEST = 1.5 * OF_TRACES.reach  # no octave begins before this time, as the sinc reaches back
# The most by which q·x may vary in a tile, over the square of its last time. Narrow tiles transform
# each trace more often, but need smaller tables. All of these are tried.
_MOVEOUTS = (2, 1, 0.5, 0.25)
# The costs of the parts, in units of one term of the direct sum.
_PER_SAMPLE = 30  # interpolating a trace for the direct sum, for each sample
_PER_POINT = 2.5  # resampling and transforming a trace, for each point of its FFT
_PER_LINE = 6  # the fractional Fourier transform, for each line and frequency
_PER_TILE = 3e5  # the calls
MEMORY = 11  # the tiles' tables and scratch may take so many times the gather plus the model


class Plan:
    """The transform of one gather. The `times` rise in steps of 1; `x` and `q` have any order."""

    def __init__(self, times: Array, x: Array, q: Array, dtype: np.dtype, workers: int) -> None:
        self._orders = [_order(-q), _order(x)]
        x, q = np.sort(x), -np.sort(-q)
        samples, tiles = divide(times, x, q)
        self._direct = DirectSum(times, x, q, samples, dtype) if samples else None
        shared = {shape: fractional_ft(shape, dtype, workers) for shape in _grid_shapes(tiles)}
        self._sums = [FourierSum(tile, dtype, shared[tile.grid_shape]) for tile in tiles]
        self._room = max((math.prod(tile.scratch_shape) for tile in tiles), default=0)
        self.work = len(x) * len(q) * len(times)

    def apply(self, source: Array, target: Array, adjoint: bool, workers: int) -> None:
        """Fill `target` with the gather of a model, or with the stack of a gather if `adjoint`."""
        before, after = self._orders[adjoint], self._orders[not adjoint]
        if before is not None:
            source = source[before]
            source.flags.writeable = False  # like all input, so that each kernel compiles once
        result = target if after is None else np.empty_like(target)
        result[:] = 0
        if self._direct:
            (self._direct.stack if adjoint else self._direct.spread)(source, result, workers)
        with scratch((self._room,), complex_dtype(source.dtype)) as room:
            for each in self._sums:
                threads = threads_for(4 * math.prod(each.tile.scratch_shape), workers)
                each.add(source, result, adjoint, room, threads)
        if after is not None:
            target[after] = result


def _order(values: Array) -> Array | None:
    """The indices that sort the `values`, or None if they are sorted."""
    return None if np.all(values[:-1] <= values[1:]) else np.argsort(values)


def divide(times: Array, x: Array, q: Array) -> tuple[int, list[Tile]]:
    """The number of samples for the direct sum, and the tiles for the rest, at the least cost."""
    choices = [(_direct_cost(times, x, q, len(times)), len(times), list[Tile]())]
    for moveout in _MOVEOUTS:
        stop, tiles = len(times), list[Tile]()
        while stop and (middle := times[stop - 1] / 2) >= _EARLIEST:
            start = int(np.searchsorted(times, middle))
            tiles, stop = tiles + _tiles(times, x, q, slice(start, stop), moveout), start
            if _memory(tiles) > MEMORY * (len(x) + len(q)) * len(times):
                break
            cost = _direct_cost(times, x, q, stop) + sum(map(_fourier_cost, tiles))
            choices.append((cost, stop, tiles))
    return min(choices, key=lambda choice: choice[0])[1:]


def _tiles(times: Array, x: Array, q: Array, samples: slice, moveout: float) -> list[Tile]:
    """The tiles of one octave: groups of velocities, each with the offsets that it reaches.

    A slow curve leaves the octave at a near offset. Together with the far offsets of a fast curve,
    it would need a long padding and a fine grid.
    """
    last = (times[samples.stop - 1] + OF_TRACES.reach) ** 2
    tiles, stop = [], len(q)
    while stop and (offsets := np.count_nonzero(q[stop - 1] * x < last)):
        start = int(np.count_nonzero((q - q[stop - 1]) * x[offsets - 1] > moveout * last))
        tiles.append(Tile(times, x, q, samples, slice(0, offsets), slice(start, stop)))
        stop = start
    return [tile for tile in tiles if len(tile.squares)]


def _direct_cost(times: Array, x: Array, q: Array, samples: int) -> float:
    """The terms are counted on at most 64 × 64 pairs of an offset and a velocity."""
    if not samples:
        return 0
    some_x, some_q = (values[:: -(-len(values) // 64)] for values in (x, q))
    left = (times[samples - 1] + OF_TRACES.reach) ** 2 - np.outer(some_x, some_q)
    terms = np.searchsorted(times, np.sqrt(np.maximum(left, 0))).mean()
    return len(x) * (len(q) * terms + _PER_SAMPLE * samples)


def _fourier_cost(tile: Tile) -> float:
    points = len(tile.x) * tile.data_length + len(tile.q) * tile.model_length
    return _PER_TILE + _PER_POINT * points + _PER_LINE * tile.lines * tile.frequencies


def _grid_shapes(tiles: list[Tile]) -> set[tuple[int, int]]:
    return {tile.grid_shape for tile in tiles}


def _memory(tiles: list[Tile]) -> float:
    """The real numbers in the scratch, the fractional FTs' tables and the resampling matrices."""
    room = max((math.prod(tile.scratch_shape) for tile in tiles), default=0)
    spectra = room + sum(map(math.prod, _grid_shapes(tiles)))
    weights = sum(2 * OF_TRACES.taps * len(t.t) + OF_GRIDS.taps * len(t.squares) for t in tiles)
    return 2 * spectra + 4 * weights  # a weight has its index, in a matrix and in its transpose
