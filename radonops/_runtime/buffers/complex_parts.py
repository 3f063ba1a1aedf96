"""The one way to send a complex array through a real kernel."""

from collections.abc import Callable

import numpy as np

from ..checks import Array, complex_dtype


def by_parts(linear: Callable[[Array], Array], z: Array) -> Array:
    """``linear(z.real) + 1j * linear(z.imag)``. The function gets contiguous copies."""
    first = linear(np.ascontiguousarray(z.real))
    result = first.astype(complex_dtype(first.dtype))
    second = linear(np.ascontiguousarray(z.imag))
    if np.iscomplexobj(first) or np.iscomplexobj(second):
        result += 1j * second
    else:
        result.imag = second
    return result
