"""The sums over axes with any spacing, term by term, with no table of the kernel.

The frequencies are evenly spaced, so for each pair (p, h) the kernel exp(−2πi·k·p·h) is the k-th
power of one number, and each term costs two complex multiplications. The lanes of a vector hold
neighbouring results, with the real and the imaginary parts in separate vectors.
"""

from typing import Any

import numpy as np

from ..._runtime.buffers.memory import LINE, scratch
from ..._runtime.checks import Array, real_dtype
from ..._runtime.compiling.jit import allocating_kernel, inline
from ..._runtime.cores.threads import in_blocks
from ..._runtime.simd import lanes, load, prefetch, splat, store

_TERMS = 64  # terms at a time, whose powers stay in the first-level cache
_GROUP = 4  # frequencies at a time, whose sums stay in registers
_SQUARINGS = 5
_RUN = 1 << _SQUARINGS  # after so many frequencies the powers restart from double precision


class UnevenSums:
    """y(h) = Σₚ x(p) exp(−2πi·k·p·h) for each k in `band`. It is used as `EvenSums` is."""

    def __init__(self, p: Array, h: Array, band: range) -> None:
        self.lines, self._band, self._axes = len(p) + len(h), band, ((p, h), (h, -p))

    def factors(self, adjoint: bool) -> tuple[None, None]:
        return None, None

    def apply(self, spectra: Array, adjoint: bool, workers: int) -> Array:
        """Sum the first rows of `spectra` into the remaining rows, and return those."""
        (source, target), band = self._axes[adjoint], self._band
        real = real_dtype(spectra.dtype)
        terms, sums = spectra[: len(source)].view(real), spectra[len(source) :]
        width = LINE // real.itemsize

        def task(part: slice, work: Array) -> None:
            _sum(terms, source, target[part], band.start, len(band), work, sums[part])

        rows = 2 * _TERMS + len(band) + _GROUP
        in_blocks(task, len(target), width, workers, lambda: scratch((rows, 2, width), real))
        return sums


@allocating_kernel
def _sum(
    x: Array, source: Array, target: Array, first: int, count: int, work: Array, y: Array
) -> None:
    """Fill `y` for one vector of `target` coordinates, at `count` frequencies from `first` on.

    `x` is complex, viewed as real. Each row of `work` holds one complex vector.
    """
    powers, steps, sums = work[:_TERMS], work[_TERMS : 2 * _TERMS], work[2 * _TERMS :]
    starts, leaps = np.empty(powers.shape), np.empty(powers.shape)
    sums[:] = 0
    for top in range(0, len(source), _TERMS):
        terms = min(_TERMS, len(source) - top)
        _exponentials(source[top : top + terms], target, first, starts)
        _exponentials(source[top : top + terms], target, 1, leaps)
        _convert(leaps, steps, terms)
        for _ in range(_SQUARINGS):
            _multiply(leaps, leaps, terms)
        for run in range(0, count, _RUN):
            _convert(starts, powers, terms)
            _multiply(starts, leaps, terms)
            for k in range(run, min(run + _RUN, count), _GROUP):
                _add_group(x[top : top + terms], k, powers, steps, sums)
    for lane in range(len(target)):
        for k in range(count):
            y[lane, k] = complex(sums[k, 0, lane], sums[k, 1, lane])


@inline
def _exponentials(source: Array, target: Array, k: int, out: Array) -> None:
    """exp(−2πi·k·p·h), with the whole turns removed first. Spare lanes repeat the last."""
    for j in range(len(source)):
        for lane in range(out.shape[2]):
            turns = k * (source[j] * target[min(lane, len(target) - 1)])
            angle = -2 * np.pi * (turns - np.rint(turns))
            out[j, 0, lane], out[j, 1, lane] = np.cos(angle), np.sin(angle)


@inline
def _convert(source: Array, target: Array, rows: int) -> None:
    for i in range(rows * 2 * lanes(target)):
        target.flat[i] = source.flat[i]


@inline
def _multiply(values: Array, factors: Array, rows: int) -> None:
    """Multiply rows of `values` by those of `factors`, in place."""
    v, width = lanes(values), values.shape[2]
    for j in range(rows):
        for i in range(2 * j * width, (2 * j + 1) * width, v):
            a = load(values, i, v), load(values, i + width, v)
            real, imag = _product(a, (load(factors, i, v), load(factors, i + width, v)))
            store(values, i, real)
            store(values, i + width, imag)


@inline
def _add_group(x: Array, k: int, powers: Array, steps: Array, sums: Array) -> None:
    """Add the terms `x` to the sums of the frequencies k to k + 3, and advance their powers."""
    y0, y1, y2, y3 = _get(sums, k), _get(sums, k + 1), _get(sums, k + 2), _get(sums, k + 3)
    for j in range(len(x)):
        at, power, step = j * x.shape[1] + 2 * k, _get(powers, j), _get(steps, j)
        prefetch(x, at + 2 * lanes(x))
        y0, power = _add_term(y0, x, at, power), _product(power, step)
        y1, power = _add_term(y1, x, at + 2, power), _product(power, step)
        y2, power = _add_term(y2, x, at + 4, power), _product(power, step)
        y3, power = _add_term(y3, x, at + 6, power), _product(power, step)
        _put(powers, j, power)
    for i, total in enumerate((y0, y1, y2, y3)):
        _put(sums, k + i, total)


@inline
def _add_term(total: Any, x: Array, at: int, power: Any) -> Any:
    real, imag = splat(x.flat[at], power[0]), splat(x.flat[at + 1], power[0])
    return total[0] + real * power[0] - imag * power[1], total[1] + real * power[1] + imag * power[
        0
    ]


@inline
def _product(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _get(rows: Array, j: int) -> Any:
    v = lanes(rows)
    return load(rows, 2 * j * v, v), load(rows, (2 * j + 1) * v, v)


@inline
def _put(rows: Array, j: int, value: Any) -> None:
    store(rows, 2 * j * lanes(rows), value[0])
    store(rows, (2 * j + 1) * lanes(rows), value[1])
