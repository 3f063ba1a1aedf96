"""The checks of the τ-p transform's axes and of its frequency band."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.checks import Array
from .._runtime.fft import fast_length
from .._runtime.memory import require_memory

_TIME_TOLERANCE = 1e-4  # of a time step, for times that were rounded to a few decimals
_TAIL = 32  # samples of padding for the ringing of a shift by a fraction of a sample


def axis(name: str, value: ArrayLike) -> Array:
    """A read-only copy of a finite 1-D axis.

    Float32 stays float32, so that the time step and the squared offsets round as in PyLops.
    """
    array = check.numeric(name, value)
    if array.ndim != 1 or not array.size or array.dtype.kind == "c":
        raise ValueError(
            f"{name} must be real, 1-D and not empty, got {array.dtype} of shape {array.shape}"
        )
    check.finite(name, array)
    array = array.astype(np.float32 if array.dtype.name == "float32" else np.float64)
    array.flags.writeable = False
    return array


def unevenness(values: Array) -> Array:
    """The distance of each value from the evenly spaced axis with the same two ends."""
    return np.abs(values - np.linspace(float(values[0]), float(values[-1]), len(values)))


def time_step(taxis: Array) -> Any:
    """The step of an evenly spaced time axis."""
    if len(taxis) < 2 or taxis[1] == taxis[0]:
        raise ValueError(f"taxis must hold at least two different times, got {taxis[:2]}")
    step, distances = taxis[1] - taxis[0], unevenness(taxis)
    rounding = 4 * np.finfo(taxis.dtype).eps * np.abs(taxis).max()
    if distances.max() > _TIME_TOLERANCE * abs(step) + rounding:
        steps = np.diff(taxis)
        raise ValueError(
            f"taxis must be evenly spaced, got steps from {steps.min():g} to {steps.max():g}; "
            "resample the traces first"
        )
    return step


def fft_length(nfft: Any, times: int, delay: float, traces: int) -> int:
    """The given `nfft`, or else a length at which a `delay`, in samples, does not wrap around."""
    if nfft is None:
        require_memory(
            8 * traces * (times + delay),
            f"padding the traces by their longest delay, {delay:.3g} samples (check the units of "
            "taxis, haxis and pxaxis),",
        )
        return fast_length(times + int(np.ceil(delay)) + _TAIL)
    if check.integer("nfft", nfft) < times:
        raise ValueError(f"nfft must be at least the {times} samples of a trace, got {nfft}")
    return int(nfft)


def band(flims: Any, frequencies: int) -> tuple[int, int]:
    """`flims` as indices within range. As in PyLops, they are the two ends of a slice."""
    if flims is None:
        return 0, frequencies
    try:
        low, high = flims
        low, high, _ = slice(low, high).indices(frequencies)
    except (TypeError, ValueError):
        raise TypeError(
            f"flims must be two integers, got {flims!r}; they index the frequencies, so f hertz "
            "is round(f * nfft * dt)"
        ) from None
    if low >= high:
        raise ValueError(f"flims must select some of the {frequencies} frequencies, got {flims!r}")
    return low, high
