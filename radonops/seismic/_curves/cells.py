"""Traces as cells: for each interval between two samples, the value at its start and its slope.

Interpolation then reads one cell, and its transpose adds to one cell. The last cell of a trace is
zero, and takes all the arrivals that lie outside the trace.
"""

import numpy as np

from ..._runtime.checks import Array


def cell_count(times: int, interp: bool) -> int:
    """The number of cells of a trace. Without interpolation, its last sample begins a cell too."""
    return times if interp else times + 1


def to_cells(traces: Array, interp: bool) -> Array:
    """The cells of `traces`, along two last axes (cell, value or slope)."""
    count = cell_count(traces.shape[-1], interp)
    cells = np.zeros((*traces.shape[:-1], count, 2), traces.dtype)
    cells[..., :-1, 0] = traces[..., : count - 1]
    if interp:
        np.subtract(traces[..., 1:], traces[..., :-1], out=cells[..., :-1, 1])
    return cells


def from_cells(cells: Array, interp: bool, traces: Array) -> None:
    """Fill `traces` with the transpose of `to_cells`."""
    values, slopes = cells[..., :-1, 0], cells[..., :-1, 1]
    if interp:
        np.subtract(values, slopes, out=traces[..., :-1])
        traces[..., -1] = 0
        traces[..., 1:] += slopes
    else:
        traces[:] = values
