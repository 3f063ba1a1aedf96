"""What the public functions on arrays share: the checks of their input, and a loop over slices."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.checks import Array
from ..._runtime.cores.threads import parallel_for
from ..._runtime.limits import available_cores


def checked_sinograms(sinograms: ArrayLike) -> Array:
    """A float32 copy of one sinogram, or of a stack of them."""
    array = check.numeric("sinograms", sinograms)
    if array.dtype.kind == "c":
        raise TypeError(f"sinograms must be real, got dtype {array.dtype}")
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(
            "sinograms must have the shape (angles, detectors) or (slices, angles, detectors), "
            f"got {array.shape}"
        )
    array = array.astype(np.float32, order="C")
    check.finite("sinograms", array, ("slice", "angle", "detector")[-array.ndim :])
    return array


def as_stack(sinograms: Array) -> Array:
    """A view with an axis of slices, even for one sinogram."""
    return sinograms if sinograms.ndim == 3 else sinograms[None]


def per_view(name: str, values: ArrayLike, count: int) -> Array:
    """One finite number for each of `count` views."""
    array = check.numeric(name, values).astype(float)
    if array.shape != (count,):
        raise ValueError(
            f"{name} must be one number for each of the {count} projections, "
            f"got shape {array.shape}"
        )
    check.finite(name, array)
    return array


def checked_angles(angles: ArrayLike | None, count: int) -> Array:
    """The angles of `count` views; evenly spaced over [0, π) by default."""
    return np.arange(count) * np.pi / count if angles is None else per_view("angles", angles, count)


def each_sinogram(correct: Callable[[Array], object], sinograms: Array) -> Array:
    """Apply a correction that works in place to every slice, on all cores."""
    stack = as_stack(sinograms)
    parallel_for(lambda k: correct(stack[k]), len(stack), available_cores())
    return sinograms
