"""Rows of a sinogram in a form that kernels read at full speed, whatever its row stride."""

from typing import NamedTuple

import numpy as np

from ..core import _checks as check
from ..core._checks import Array


class Rows(NamedTuple):
    """Row r is contiguous, and starts at ``flat[starts[r]]``."""

    flat: Array  # read-only
    starts: Array

    def take(self, indices: Array) -> "Rows":
        return Rows(self.flat, self.starts[indices])


def rows_of(array: Array, dtype: np.dtype) -> Rows:
    """View a 2-D array as `Rows`; a slice of a projection-ordered stack needs no copy."""
    (count, length), (step, inner) = array.shape, array.strides
    if array.dtype != dtype or inner != dtype.itemsize or step < 0 or not array.flags.aligned:
        array = check.cast(array, dtype)
        step = length * dtype.itemsize
    step //= dtype.itemsize
    shape = ((count - 1) * step + length,)
    flat = np.lib.stride_tricks.as_strided(array, shape, (dtype.itemsize,), writeable=False)
    return Rows(flat, np.arange(count) * step)
