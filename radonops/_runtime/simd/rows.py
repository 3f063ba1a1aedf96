"""Rows of a sinogram in a form that kernels read at full speed, whatever its row stride."""

from typing import TypeAlias

import numpy as np

from .. import checks as check
from ..checks import Array
from ..compiling.jit import inline

Rows: TypeAlias = tuple[Array, tuple[int, ...]]


def rows_of(array: Array, dtype: np.dtype) -> Rows:
    """A read-only `flat` array, and the step in it along each axis but the last.

    Slices of a projection-ordered stack need no copy.
    """
    size = dtype.itemsize
    usable = array.strides[-1] == size and min(array.strides) >= 0 and array.flags.aligned
    if array.dtype != dtype or not usable:
        array = check.cast(array, dtype)
    steps = tuple(stride // size for stride in array.strides[:-1])
    if array.flags.c_contiguous:
        flat = array.reshape(-1)
        flat.flags.writeable = False
        return flat, steps
    last = sum((n - 1) * step for n, step in zip(array.shape, steps, strict=False))
    shape = (last + array.shape[-1],)
    return np.lib.stride_tricks.as_strided(array, shape, (size,), writeable=False), steps


@inline
def clear(array: Array, start: int, stop: int) -> None:
    """Zero a range of a 1-D array."""
    for i in range(stop - start):
        array[np.uint64(start + i)] = 0
