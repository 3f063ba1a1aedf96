"""The velocity stack of the first samples of each trace, term by term.

Each trace is interpolated once, onto times so close that straight lines between them will do. A
term then costs one square root and one linear interpolation.
"""

import numpy as np

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.simd import load, splat, store, total
from .._curves import hyperbolas
from .sinc import OF_TRACES

_FINE = 16  # cells for each sample; see `_curves.cells`
_VALUES = 2 * _FINE  # in these cells


class DirectSum:
    """The part of the transform that involves the gather's first `samples`. The `x` rise."""

    def __init__(self, times: Array, x: Array, q: Array, samples: int, dtype: np.dtype) -> None:
        reach = OF_TRACES.reach
        end = times[samples - 1] + reach
        self._samples, self._cells = samples, (samples + 2 * reach - 1) * _FINE + 1
        self._origin, self._taus = _FINE * float(times[0] - reach), _FINE * times
        self._x, self._q = x[x * q.min() < end**2], _FINE**2 * q
        # A straight line between two points lowers the peaks of a curve. This filter raises them.
        fine = OF_TRACES(np.arange(-reach * _FINE - 1, reach * _FINE + 2) / _FINE)
        fine = fine[1:-1] - np.diff(fine, 2) / 12
        self._kernel = np.stack([fine[:-1], np.diff(fine)], 1).reshape(-1, _VALUES).astype(dtype)

    def stack(self, gather: Array, model: Array, workers: int) -> None:
        """Add the stack of `gather` to `model`."""
        # So many traces at a time take no more memory than twice the gather and the model.
        together = max(1, min(32, 2 * (len(gather) + len(model)) // _VALUES))

        def add_traces(traces: slice, cells: Array) -> None:
            x = self._x[traces]

            def interpolate(part: slice) -> None:
                _to_cells(gather[traces][part], self._samples, self._kernel, cells[part])

            def add(part: slice) -> None:
                moveouts = np.outer(x, self._q[part])
                hyperbolas.stack(cells[: len(x)], self._origin, self._taus, moveouts, model[part])

            in_blocks(interpolate, len(x), -(-len(x) // workers), workers)
            in_blocks(add, len(model), -(-len(model) // (2 * workers)), workers)

        with scratch((together, self._cells, 2), model.dtype) as cells:
            in_blocks(lambda traces: add_traces(traces, cells), len(self._x), together, 1)

    def spread(self, model: Array, gather: Array, workers: int) -> None:
        """Add the transpose of `stack` to `gather`."""

        def add(trace: slice, cells: Array) -> None:
            cells[:] = 0
            moveouts = np.outer(self._x[trace], self._q)
            hyperbolas.spread(model, self._origin, self._taus, moveouts, cells)
            _from_cells(cells, self._samples, self._kernel, gather[trace.start])

        shape = (1, self._cells, 2)
        in_blocks(add, len(self._x), 1, workers, lambda: scratch(shape, model.dtype))


@kernel
def _to_cells(traces: Array, samples: int, weights: Array, cells: Array) -> None:
    """Fill the `cells` with the first `samples` of the `traces`, interpolated."""
    for h in range(len(traces)):
        for i in range(samples + len(weights) - 1):
            values = splat(0, load(weights, 0, _VALUES))
            for k in range(max(0, i - samples + 1), min(len(weights), i + 1)):
                sample = splat(traces[h, np.uint64(i - k)], values)
                values = values + sample * load(weights, k * _VALUES, _VALUES)
            store(cells[h], i * _VALUES, values)
        cells[h, -1, 0] = cells[h, -1, 1] = 0


@kernel
def _from_cells(cells: Array, samples: int, weights: Array, trace: Array) -> None:
    """Add the transpose of `_to_cells` to one `trace`."""
    for i in range(samples):
        sums = splat(0, load(weights, 0, _VALUES))
        for k in range(len(weights)):
            values = load(cells, (i + k) * _VALUES, _VALUES)
            sums = sums + values * load(weights, k * _VALUES, _VALUES)
        trace[i] += total(sums)
