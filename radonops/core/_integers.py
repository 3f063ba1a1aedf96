"""Multiples and sums of arrays, which are refused if whole numbers would wrap around."""

from typing import Any

import numpy as np

from .._runtime.checks import Array


def times(factor: Any, y: Array) -> Array:
    """factor · y."""
    if type(factor) is int:
        if factor == 1:
            return y
        if y.dtype.kind == "i":
            limit = np.iinfo(y.dtype).max // max(abs(factor), 1)
            if (found := max(int(y.max()), -int(y.min()))) > limit:
                raise ValueError(
                    f"multiples by {factor} stay within {y.dtype} for magnitudes up to {limit}, "
                    f"got {found}; use a float dtype"
                )
    return factor * y


def plus(a: Array, b: Array) -> Array:
    """a + b."""
    total = a + b
    if total.dtype.kind == "i":
        wrapped = ((a ^ total) & (b ^ total)) < 0  # the sum's sign differs from that of both terms
        if wrapped.any():
            raise ValueError(
                f"the sum of {a[wrapped][0]} and {b[wrapped][0]} does not stay within "
                f"{total.dtype}; use a float dtype"
            )
    return total
