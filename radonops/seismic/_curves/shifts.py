"""Sums along lines and parabolas, which delay all the samples of a trace alike.

Each pair of a slope and an offset adds two shifted copies of one row to another. The ends of these
copies follow PyLops to the last bit: a sample takes part if its arrival time t + delay, as it is
rounded in double precision, lies within the trace.
"""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.simd import load, splat, store

_ROWS = 16  # of the result in one task
_RUN = 32  # samples whose sums stay in registers
_SOURCES = 8  # rows that are added at a time, whose runs stay in the first-level cache


class Shifts:
    """The transform of one gather along the curves t + p·x, with time in samples."""

    def __init__(self, p: Array, x: Array, times: int, interp: bool) -> None:
        self._axes, self._interp = (x, p), interp
        self.work = len(p) * len(x) * times // 4  # a term is only a part of a vector's work

    def apply(self, source: Array, target: Array, adjoint: bool, workers: int) -> None:
        """Fill the rows of `target` from those of `source`."""
        of_target, of_source = self._axes[adjoint], self._axes[not adjoint]

        def task(part: slice) -> None:
            delays = np.outer(of_target[part], of_source).astype(float, copy=False)
            target[part] = 0
            if self._interp:
                spans = np.zeros((*delays.shape, 3), np.intp)
                weights = np.empty((*delays.shape, 2), target.dtype)
                _add_ends(source, delays, adjoint, spans, weights, target[part])
                _add_runs(source, spans, weights, target[part])
            else:
                _add_whole_samples(source, delays, adjoint, target[part])

        in_blocks(task, len(target), _ROWS, workers)


@kernel
def _add_ends(
    source: Array, delays: Array, adjoint: bool, spans: Array, weights: Array, target: Array
) -> None:
    """Add the ends of the copies that do not fill a whole run, and describe the rest.

    The rest is y[t] += a·x[t + shift] + b·x[t + shift + 1] for t in range(first, stop). It goes
    into `spans` as (first, stop, shift), and into `weights` as (a, b).
    """
    times = source.shape[1]
    for j in range(len(target)):
        for i in range(len(source)):
            x, y, delay, pair = source[i], target[j], delays[j, i], weights[j, i]
            if not -times < delay < times:
                continue
            whole = int(np.floor(delay))
            late = delay - whole
            first, stop = max(0, -whole), min(times, times - 1 - whole)  # in the model's time
            if (stop - 1) + delay >= times - 1:
                stop -= 1
            if stop <= first:
                continue
            if adjoint:
                shift, pair[0], pair[1] = whole, 1 - late, late
            else:
                y[first + whole] += (1 - late) * x[first]
                y[stop + whole] += late * x[stop - 1]
                shift, pair[0], pair[1] = -whole - 1, late, 1 - late
                first, stop = first + whole + 1, stop + whole
            low = min(first + -first % _RUN, stop)
            high = max(stop - stop % _RUN, low)
            _add_terms(x, shift, pair[0], pair[1], first, low, y)
            _add_terms(x, shift, pair[0], pair[1], high, stop, y)
            spans[j, i, 0], spans[j, i, 1], spans[j, i, 2] = low, high, shift


@inline
def _add_terms(x: Array, shift: int, a: float, b: float, first: int, stop: int, y: Array) -> None:
    whole_vectors = stop - (stop - first) % 4
    for t in range(first, whole_vectors, 4):
        sums = load(y, t, 4)
        sums = sums + splat(a, sums) * load(x, t + shift, 4)
        store(y, t, sums + splat(b, sums) * load(x, t + shift + 1, 4))
    for t in range(whole_vectors, stop):
        y[np.uint64(t)] += a * x[np.uint64(t + shift)] + b * x[np.uint64(t + shift + 1)]


@kernel
def _add_runs(source: Array, spans: Array, weights: Array, target: Array) -> None:
    """Add what `_add_ends` has left."""
    times = source.shape[1]
    for top in range(0, len(source), _SOURCES):
        for t in range(0, times - _RUN + 1, _RUN):
            for j in range(len(target)):
                sums = load(target, j * times + t, _RUN)
                for i in range(np.uint64(top), np.uint64(min(top + _SOURCES, len(source)))):
                    if spans[j, i, 0] <= t < spans[j, i, 1]:
                        at = np.intp(i) * times + t + spans[j, i, 2]
                        sums = sums + splat(weights[j, i, 0], sums) * load(source, at, _RUN)
                        sums = sums + splat(weights[j, i, 1], sums) * load(source, at + 1, _RUN)
                store(target, j * times + t, sums)


@kernel
def _add_whole_samples(source: Array, delays: Array, adjoint: bool, target: Array) -> None:
    """Add the copies without interpolation: each arrival time is rounded down."""
    times = source.shape[1]
    for i in range(len(source)):
        for j in range(len(target)):
            x, y, delay = source[i], target[j], delays[j, i]
            if not -times < delay < times:
                continue
            # From some time on, a delay just below a whole number is rounded up to it.
            whole = int(np.floor(delay))
            split = _first_rounded_up(delay, whole, times)
            for first, stop, shift in (0, split, whole), (split, times, whole + 1):
                first, stop = max(first, -whole), min(stop, times - shift)
                read, write = (first + shift, first) if adjoint else (first, first + shift)
                for k in range(stop - first):
                    y[np.uint64(write + k)] += x[np.uint64(read + k)]


@inline
def _first_rounded_up(delay: float, whole: int, times: int) -> int:
    """The first time t at which t + delay reaches t + whole + 1, or else `times`."""
    low, high = max(0, -whole), times
    if np.floor(times + delay) == times + whole:
        return times
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if int(middle + delay) == middle + whole else (low, middle)
    return low
