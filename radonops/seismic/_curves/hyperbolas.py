"""Sums along hyperbolas, with one square root for each term."""

from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.simd import (
    add_to_pairs,
    clipped,
    load,
    load_pairs,
    root,
    splat,
    store,
    whole_and_rest,
)
from .cells import cell_count, from_cells, to_cells

ROWS = 8  # of the result in one task
_LANES = 4


class Hyperbolas:
    """The transform of one gather along the curves √(t² + (x/p)²), with time in samples."""

    def __init__(self, p: Array, x: Array, times: int, interp: bool) -> None:
        self._p, self._x, self._interp, self.work = p, x, interp, len(p) * len(x) * times
        self._taus = np.arange(times, dtype=float)

    def apply(self, source: Array, target: Array, adjoint: bool, workers: int) -> None:
        """Fill the rows of `target` from those of `source`."""
        taus, interp = self._taus, self._interp
        gather = to_cells(source, interp) if adjoint else source

        def fill_model(part: slice) -> None:
            target[part] = 0
            stack(gather, 0.0, taus, _moveouts(self._x, self._p[part]), target[part])

        def fill_gather(part: slice) -> None:
            moveouts = _moveouts(self._x[part], self._p)
            cells = np.zeros((len(moveouts), cell_count(len(taus), interp), 2), target.dtype)
            spread(source, 0.0, taus, moveouts, cells)
            from_cells(cells, interp, target[part])

        in_blocks(fill_model if adjoint else fill_gather, len(target), ROWS, workers)


def _moveouts(x: Array, p: Array) -> Array:
    with np.errstate(all="ignore"):  # the curves with p = 0 miss every trace
        return np.square(x[:, None] / p).astype(float, copy=False)


@kernel
def stack(cells: Array, origin: float, taus: Array, moveouts: Array, model: Array) -> None:
    """Add to `model` the values of the traces at the times √(τ² + moveout).

    Time counts in cells, and the first cell begins at `origin`. The `taus` rise evenly, and the
    `moveouts` are (traces, rows of the model).
    """
    last = cells.shape[1] - 1.0
    for h in range(len(cells)):
        for v in range(len(model)):
            trace, sums, moveout = cells[h], model[v], moveouts[h, v]
            first, rest, stop = _span(taus, moveout, origin + last)
            for i in range(first, rest, _LANES):
                cell, fraction = _arrivals(load(taus, i, _LANES), moveout, origin, last, cells)
                values, slopes = load_pairs(trace, cell)
                store(sums, i, load(sums, i, _LANES) + values + fraction * slopes)
            for i in range(rest, stop):
                j, part = _arrival(taus[i], moveout, origin, last)
                sums[i] += trace[j, 0] + part * trace[j, 1]


@kernel
def spread(model: Array, origin: float, taus: Array, moveouts: Array, cells: Array) -> None:
    """Add the transpose of `stack` to the `cells`."""
    last = cells.shape[1] - 1.0
    for h in range(len(cells)):
        for v in range(len(model)):
            trace, row, moveout = cells[h], model[v], moveouts[h, v]
            first, rest, stop = _span(taus, moveout, origin + last)
            for i in range(first, rest, _LANES):
                cell, fraction = _arrivals(load(taus, i, _LANES), moveout, origin, last, cells)
                values = load(row, i, _LANES)
                add_to_pairs(trace, cell, values, fraction * values)
            for i in range(rest, stop):
                j, part = _arrival(taus[i], moveout, origin, last)
                trace[j, 0] += row[i]
                trace[j, 1] += part * row[i]


@inline
def _span(taus: Array, moveout: float, end: float) -> tuple[int, int, int]:
    """The τ that may arrive before `end`: the first, the end of whole vectors, and the end."""
    if not moveout <= end * end:
        return 0, 0, 0
    reach, step = np.sqrt(end * end - moveout), taus[1] - taus[0]
    first = int(min(max((-reach - taus[0]) / step, 0), len(taus)))
    stop = int(min(max((reach - taus[0]) / step + 2, first), len(taus)))
    return first, stop - (stop - first) % _LANES, stop


@inline
def _arrivals(tau: Any, moveout: float, origin: float, last: float, like: Array) -> Any:
    """The cells in which a vector of curves arrives, and the fractions of a cell."""
    times = root(tau * tau + splat(moveout, tau)) - splat(origin, tau)
    return whole_and_rest(clipped(times, splat(last, tau)), like)


@inline
def _arrival(tau: float, moveout: float, origin: float, last: float) -> tuple[int, float]:
    time = min(max(np.sqrt(tau * tau + moveout) - origin, 0.0), last)
    return int(time), time - int(time)
