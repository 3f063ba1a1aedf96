"""Sums along lines and parabolas, which delay all the samples of a trace alike.

Each pair of a slope and an offset adds two shifted copies of one row to another. The ends of these
copies follow PyLops to the last bit: a sample takes part if its arrival time t + delay, as it is
rounded in double precision, lies within the trace.
"""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.jit import inline, kernel
from ..._runtime.threads import in_blocks

_ROWS = 16  # of the result in one task


class Shifts:
    """The transform of one gather along the curves t + p·x, with time in samples."""

    def __init__(self, p: Array, x: Array, times: int, interp: bool) -> None:
        self._axes, self._interp, self.work = (x, p), interp, len(p) * len(x) * times // 4

    def apply(self, source: Array, target: Array, adjoint: bool, workers: int) -> None:
        """Fill the rows of `target` from those of `source`."""
        of_target, of_source = self._axes[adjoint], self._axes[not adjoint]

        def task(part: slice) -> None:
            delays = np.outer(of_source, of_target[part]).astype(float, copy=False)
            _add_shifted(source, delays, self._interp, adjoint, target[part])

        in_blocks(task, len(target), _ROWS, workers)


@kernel
def _add_shifted(source: Array, delays: Array, interp: bool, adjoint: bool, target: Array) -> None:
    """Fill `target` with the sums over all rows of `source`; `delays` is (source, target)."""
    times = source.shape[1]
    target[:] = 0
    for i in range(len(source)):
        for j in range(len(target)):
            x, y, delay = source[i], target[j], delays[i, j]
            if not -times < delay < times:
                continue
            whole = int(np.floor(delay))
            if interp:
                _add_interpolated(x, delay, whole, adjoint, y)
                continue
            # From some time on, a delay just below a whole number is rounded up to it.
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


@inline
def _add_interpolated(x: Array, delay: float, whole: int, adjoint: bool, y: Array) -> None:
    """Add one row, delayed or (if `adjoint`) advanced, to another."""
    times, late = len(x), delay - whole
    first, stop = max(0, -whole), min(times, times - 1 - whole)  # in the model's time
    if (stop - 1) + delay >= times - 1:
        stop -= 1
    if stop <= first:
        return
    if adjoint:
        _add_pairs(x, first + whole, 1 - late, late, stop - first, y, first)
    else:
        y[first + whole] += (1 - late) * x[first]
        _add_pairs(x, first, late, 1 - late, stop - first - 1, y, first + whole + 1)
        y[stop + whole] += late * x[stop - 1]


@inline
def _add_pairs(x: Array, read: int, a: float, b: float, count: int, y: Array, write: int) -> None:
    """y[write + k] += a·x[read + k] + b·x[read + k + 1] for k below `count`."""
    a, b = y.dtype.type(a), y.dtype.type(b)
    for k in range(count):
        i, j = np.uint64(read + k), np.uint64(write + k)
        y[j] = y[j] + a * x[i] + b * x[i + np.uint64(1)]
