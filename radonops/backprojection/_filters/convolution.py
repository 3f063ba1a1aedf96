"""A filter along the detector, as a linear convolution by one FFT pair for each view.

FFTW is twice as fast on a complex row as on a real one of twice the length. So a view's even and
odd pixels are taken as real and imaginary parts, and the response mixes bin k with bin −k.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from ..._runtime import checks as check
from ..._runtime.buffers.memory import aligned
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.cores.stages import Stage, first_task, in_stages, next_task
from ..._runtime.cores.threads import threads_for
from ..._runtime.ffts import fft
from ..._runtime.simd import call, flipped, load, reals, splat, store, times
from ..._runtime.simd.rows import rows_of
from .ramp import Ramp, end_bumps

_VIEWS = 16  # in one task


class Convolution:
    """Filters view v, of `n` pixels, onto `width` pixels from ``firsts[v]`` on, times its weight.

    These pixels may lie beyond the detector. Each distinct value in `firsts` costs a table.
    """

    def __init__(self, ramp: Ramp, n: int, firsts: Array, width: int, dtype: np.dtype) -> None:
        self._dtype = dtype
        distinct, self._table_of = np.unique(firsts, return_inverse=True)
        self._half = fft.fast_length((n + width) // 2, 8)
        lags = np.arange(1 - n, width)
        reach = int(np.abs(distinct).max()) + max(n, width)
        kernels = np.zeros((len(distinct), 2 * self._half))
        kernels[:, lags] = ramp.kernel(reach)[reach + distinct[:, None] + lags]
        response = scipy.fft.fft(kernels)
        self._forward, self._backward = _packed(response, dtype), _packed(response.conj(), dtype)

        # What the padding adds to the output, for each unit of a view's first and last value.
        self._edges = np.zeros((len(distinct), 2, width if ramp.edge else 0), dtype)
        if ramp.edge:
            outside = end_bumps(n)
            outside[:, n : 2 * n] = 0
            filtered = ramp.convolve(outside, -n, range(distinct[0], distinct[-1] + width))
            for table, first in zip(self._edges, distinct - distinct[0], strict=True):
                table[:] = filtered[:, first : first + width]

    def apply(
        self, weights: Array, views: Array, out: Array, workers: int, transposed: bool = False
    ) -> None:
        """Fill `out`, which is C-contiguous, with the filtered `views`, or with the transpose."""
        flat, (step,) = rows_of(views, self._dtype)
        rows = flat, step, views.shape[1]
        responses = self._backward if transposed else self._forward
        tables = responses, self._edges, self._table_of, weights.astype(self._dtype)

        def work(stages: Iterator[Stage]) -> None:
            with fft.block(self._half, responses.dtype, 1, spare=1) as block:
                _filter(next(stages), *rows, *tables, block.transform("forward"), out, transposed)

        in_stages(work, 1, threads_for(4 * len(out) * self._half, workers))


def _packed(response: Array, dtype: np.dtype) -> Array:
    """The factors of Z[−k] and of conj Z[k] that give bin −k of the filtered, packed row.

    The bins come out reversed, so that a second forward FFT acts as the inverse.
    """
    half = response.shape[1] // 2
    k = -np.arange(half) % half
    a, b = fft.unpacking(k, 2 * half)
    low, high = response[:, k] / half, response[:, k + half] / half
    packed = aligned((len(response), 2, half), check.complex_dtype(dtype))
    packed[:, 0] = a.conj() * a * low + b.conj() * b * high
    packed[:, 1] = a.conj() * b * low + b.conj() * a * high
    return packed


@kernel
def _filter(
    stage: Stage,
    flat: Array,
    step: int,
    n: int,
    responses: Array,
    edges: Array,
    table_of: Array,
    weights: Array,
    block: fft.Transform,
    out: Array,
    transposed: bool,
) -> None:
    space, spectrum, transform = block[0][0], block[1][0], block[2]
    padded, result = reals(space), reals(spectrum)
    count, width = (len(out) + _VIEWS - 1) // _VIEWS, out.shape[1]
    task = first_task(stage, count)
    while task >= 0:
        for v in range(task * _VIEWS, min((task + 1) * _VIEWS, len(out))):
            view, row, weight, table = flat[v * step :], out[v], weights[v], table_of[v]
            for d in range(n):
                padded[d] = weight * view[d]
            padding = padded[n:]
            for d in range(len(padding)):
                padding[d] = 0
            call(*transform)
            _multiply(spectrum, responses[table], space)
            call(*transform)
            for d in range(width):
                row[d] = result[d]
            for d in range(edges.shape[2]):
                left, right = weight * edges[table, 0, d], weight * edges[table, 1, d]
                if transposed:
                    row[0] += left * view[d]
                    row[-1] += right * view[d]
                else:
                    row[d] += left * view[0] + right * view[n - 1]
        task = next_task(stage, count)


@inline
def _multiply(spectrum: Array, response: Array, out: Array) -> None:
    half = response.shape[1]
    spectrum[half] = spectrum[0]
    for k in range(0, half, 8):
        mirrored, z = flipped(load(spectrum, half - k - 7, 8)), load(spectrum, k, 8)
        conjugate = times(z * splat(1 - 1j, z), load(response, half + k, 8))
        store(out, k, times(mirrored, load(response, k, 8)) + conjugate)
