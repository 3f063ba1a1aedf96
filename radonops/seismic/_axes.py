"""The checks of the seismic transforms' arguments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import caller
from .._runtime import checks as check
from .._runtime.buffers.memory import require_memory
from .._runtime.checks import Array
from .._runtime.ffts.fft import fast_length

_TIME_TOLERANCE = 1e-4  # of a time step, for times that were rounded to a few decimals
_SAME_STEP = 1e-9  # a relative difference between time steps that moves no event visibly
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


def offsets(name: str, value: ArrayLike, kind: str) -> tuple[Array, Any]:
    """The offsets, squared if `kind` is ``"parabolic"``, and the step between the first two."""
    h = axis(name, value)
    step = h[1] - h[0] if len(h) > 1 else 0.0
    return axis(f"{name}²", h**2) if kind == "parabolic" else h, step


def engine(owner: str, value: Any, options: tuple[str, ...] = ("numpy", "numba", "cuda")) -> str:
    """One of PyLops' engines, all of which run the same code here."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown engine {value!r}: `engine` must be {' or '.join(options)}")
    if value == "cuda":
        caller.warn(f'{owner} runs on the CPU and takes NumPy arrays; engine="cuda" has no effect')
    return value


def unevenness(values: Array) -> Array:
    """The distance of each value from the evenly spaced axis with the same two ends."""
    return np.abs(values - np.linspace(float(values[0]), float(values[-1]), len(values)))


def first_step(name: str, values: Array) -> Any:
    """The difference of the first two values, which must not be zero."""
    if len(values) < 2 or values[1] == values[0]:
        raise ValueError(f"{name} must begin with two different values, got {values[:2]}")
    return values[1] - values[0]


def first_time_step(taxis: Array) -> Any:
    """The first step of an evenly spaced time axis, which is what PyLops takes for its step."""
    step, distances = first_step("taxis", taxis), unevenness(taxis)
    rounding = 4 * np.finfo(taxis.dtype).eps * np.abs(taxis).max()
    if distances.max() > _TIME_TOLERANCE * abs(step) + rounding:
        steps = np.diff(taxis)
        raise ValueError(
            f"taxis must be evenly spaced, got steps from {steps.min():g} to {steps.max():g}; "
            "resample the traces first"
        )
    return step


def time_step(taxis: Array) -> Any:
    """The step of an evenly spaced time axis.

    Late times in float32 are rounded so coarsely that their first step can be wrong by a part in a
    thousand. The slope of a line through all the times is then taken. Where the first step is as
    good, it is kept, so that the values agree with PyLops' to the last digits.
    """
    first, times = first_time_step(taxis), taxis.astype(float)
    index = np.arange(len(times)) - (len(times) - 1) / 2
    fitted = np.sum(index * (times - times[0])) / np.sum(index**2)
    rounding = np.finfo(taxis.dtype).eps * np.abs(times).max()
    is_as_good = abs(first - fitted) <= max(rounding / len(times), _SAME_STEP * abs(fitted))
    return first if is_as_good else fitted


def longest_delay(p: Array, h: Array, dt: Any) -> float:
    """The largest of the delays p·h, in samples."""
    return float(np.abs(p).max()) * float(np.abs(h).max()) / abs(float(dt))


def fft_length(nfft: Any, times: int, delay: float, traces: int) -> int:
    """The given `nfft`, or else a length at which a `delay`, in samples, does not wrap around."""
    if nfft is None:
        require_memory(
            8 * traces * (times + delay),
            f"padding the traces by their longest delay, {delay:.3g} samples (check the units of "
            "the times, offsets and slownesses),",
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
