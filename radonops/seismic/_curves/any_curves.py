"""Sums along the curves that a Python function describes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import kernel
from ..._runtime.cores.threads import parallel_for, threads_for
from .cells import cell_count, from_cells, to_cells


class AnyCurves:
    """The curves ``function(x, t, p)``, for each slope in `p` and each t in ``range(times)``.

    The function is written for one t at a time. Most take a row of times and a column of offsets
    as well, which is many times faster. That form is used if it gives the same values.
    """

    def __init__(
        self, function: Callable[..., Any], p: Array, x: Array, times: int, interp: bool
    ) -> None:
        self._function, self._p, self._x = function, p, x
        self._times, self._interp, self._last = times, interp, cell_count(times, interp) - 1
        self._takes_arrays = all(map(self._agrees_on_arrays, {0, len(p) // 2, len(p) - 1}))

    def arrivals(self, slope: int, time: int) -> Array:
        """The time of one curve on each trace, or NaN where it misses the trace."""
        return self._masked(self._one(slope, time))

    def all_arrivals(self, slope: int) -> Array:
        """The `arrivals` of all curves of one slope, as (offsets, times)."""
        return self._masked(self._all(slope))

    def apply(self, items: Array, results: Array, adjoint: bool, workers: int) -> None:
        """Fill `results` from a batch of `items`. Only the calling thread calls the function."""
        if adjoint:
            cells, models, step = to_cells(items, self._interp), results, _stack
        else:
            cells = np.zeros((*results.shape[:2], self._last + 1, 2), items.dtype)
            models, step = items, _spread

        def task(arrivals: Array, slope: int, item: int) -> None:
            step(cells[item], arrivals, models[item, slope])

        threads = threads_for(cells.size, workers)
        for slope in range(len(self._p)):
            parallel_for(partial(task, self._all(slope), slope), len(items), threads)
        if not adjoint:
            from_cells(cells, self._interp, results)

    def _masked(self, arrivals: Array) -> Array:
        return np.where((arrivals >= 0) & (arrivals < self._last), arrivals, np.nan)

    def _call(self, x: Array, t: Any, slope: int) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # such curves miss the trace
            return np.asarray(self._function(x.copy(), t, self._p[slope]), float)

    def _one(self, slope: int, time: int) -> Array:
        arrivals = self._call(self._x, time, slope)
        if arrivals.shape != self._x.shape:
            raise ValueError(
                f"kind must return one time for each of the {len(self._x)} offsets, "
                f"got shape {arrivals.shape}"
            )
        return arrivals

    def _all(self, slope: int) -> Array:
        return self._at_once(slope) if self._takes_arrays else self._in_turn(slope)

    def _in_turn(self, slope: int) -> Array:
        return np.stack([self._one(slope, time) for time in range(self._times)], axis=1)

    def _at_once(self, slope: int) -> Array:
        arrivals = self._call(self._x[:, None], np.arange(self._times), slope)
        return np.require(arrivals, requirements=["C", "W"])

    def _agrees_on_arrays(self, slope: int) -> bool:
        expected = self._in_turn(slope)
        try:
            found = self._at_once(slope)
        except Exception:  # the function works, but not on a row of times
            return False
        rounding = 4 * np.finfo(self._x.dtype).eps
        return found.shape == expected.shape and np.allclose(
            found, expected, rounding, rounding * self._times, equal_nan=True
        )


@kernel
def _stack(cells: Array, arrivals: Array, sums: Array) -> None:
    """Fill the `sums` of one slope with the gather's values at the `arrivals`."""
    sums[:] = 0
    for trace in range(len(cells)):
        for time in range(len(sums)):
            t = arrivals[trace, time]
            if 0 <= t < cells.shape[1] - 1:
                cell = np.uint32(t)
                sums[time] += cells[trace, cell, 0] + (t - cell) * cells[trace, cell, 1]


@kernel
def _spread(cells: Array, arrivals: Array, values: Array) -> None:
    """Add the transpose of `_stack` to the `cells`."""
    for trace in range(len(cells)):
        for time in range(len(values)):
            t = arrivals[trace, time]
            if 0 <= t < cells.shape[1] - 1:
                cell = np.uint32(t)
                cells[trace, cell, 0] += values[time]
                cells[trace, cell, 1] += (t - cell) * values[time]
