"""Running medians along the detector."""

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import allocating_kernel


def running_median(lines: Array, half: int) -> Array:
    """The median of each value and `half` neighbours on either side; the ends are mirrored."""
    padded = np.pad(lines.reshape(-1, lines.shape[-1]), ((0, 0), (half, half)), "reflect")
    columns = np.ascontiguousarray(padded.T, np.float32)
    out = np.empty((lines.shape[-1], len(padded)), np.float32)
    _slide(columns, 2 * half + 1, out)
    return out.T.reshape(lines.shape)


@allocating_kernel
def _slide(columns: Array, size: int, out: Array) -> None:
    """Keep each line's window sorted, without a branch, so that the lines fill the SIMD lanes."""
    lanes = columns.shape[1]
    window = np.full((size + 1, lanes), np.inf, np.float32)
    below, nothing = np.empty(lanes, np.float32), np.full(lanes, np.inf, np.float32)
    for j in range(len(columns)):
        entering, leaving = columns[j], columns[j - size] if j >= size else nothing
        below[:] = -np.inf
        for rank in range(size):
            here, above = window[rank], window[rank + 1]
            for i in range(lanes):
                a, b = here[i], above[i]
                kept = a if a < leaving[i] else b  # close the gap that the old value leaves
                here[i] = max(below[i], min(kept, entering[i]))
                below[i] = kept
        if j >= size - 1:
            for i in range(lanes):
                out[j - size + 1, i] = window[size // 2, i]
