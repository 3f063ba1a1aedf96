"""Rows of a sinogram in a form that kernels read at full speed, whatever its row stride."""

import numpy as np

from . import checks as check
from .checks import Array


def rows_of(array: Array, dtype: np.dtype) -> tuple[Array, int]:
    """A read-only `flat` and `step`, such that row r begins at ``flat[r * step]``.

    A slice of a projection-ordered stack needs no copy.
    """
    (count, length), (step, inner), size = array.shape, array.strides, dtype.itemsize
    if array.dtype != dtype or inner != size or step < 0 or not array.flags.aligned:
        array = check.cast(array, dtype)
    if array.flags.c_contiguous:
        flat = array.reshape(-1)
        flat.flags.writeable = False
        return flat, length
    shape = ((count - 1) * (step // size) + length,)
    return np.lib.stride_tricks.as_strided(array, shape, (size,), writeable=False), step // size
