"""Eight FFTs at once, inside a kernel, with one signal in each pair of SIMD lanes.

FFTW transforms one row at a time, so it must shuffle values within its registers. Side by side,
eight signals need the same arithmetic in every lane. This is Cooley and Tukey's method, in place
and by decimation in frequency. It leaves the bins out of order, which costs nothing, as each is a
whole cache line.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..buffers.caches import kept
from ..checks import Array
from ..compiling.jit import inline
from ..simd import butterfly

SIGNALS = 8
_CACHED = 24 << 10  # bytes that stay in the first-level cache, beside their twiddles


class LaneFFT(NamedTuple):
    """The tables for one length."""

    passes: Array  # rows of (radix, size of each transform, first point, end, first twiddle)
    twiddles: Array  # see `butterfly`
    places: Array  # where in the data bin k of the result begins, for k from 0 to n


def fitting_length(n: int, multiple: int) -> int:
    """The least length from `n` on that `lane_fft` takes, and that is a `multiple` of 8 or 16."""
    return multiple * scipy.fft.next_fast_len(-(-n // multiple), real=True)


def _radix(size: int) -> int:
    """The radix with which a transform of this size begins. Each ends with one of 8."""
    rest = size // 8
    return next((radix for radix in (5, 3, 4, 2) if rest % radix == 0), 8)


@kept(32)
def lane_fft(n: int, sign: int, dtype: np.dtype) -> LaneFFT:
    """For Σⱼ x[j] exp(sign·2πi jk/n) in the real `dtype`; n/8 has no factors but 2, 3 and 5."""
    factors, firsts, size = [np.empty(0)], {}, n
    bins, places = np.arange(n + 1) * -sign % n, np.zeros(n + 1, np.int64)
    while size > 1:
        radix, firsts[size] = _radix(size), sum(map(len, factors))
        angles = np.outer(np.arange(size // radix), np.arange(1, radix)).ravel() / size
        factors.append(np.exp(-2j * np.pi * angles))
        size //= radix
        places += bins % radix * size
        bins //= radix

    def passes(size: int, start: int, stop: int) -> list[tuple[int, ...]]:
        """Depth first, so that each piece is finished while it is in the cache."""
        radix = _radix(size)
        this, size = (radix, size, start, stop, firsts[size]), size // radix
        fits = (stop - start) * 2 * SIGNALS * dtype.itemsize <= _CACHED
        piece = stop - start if fits else size
        pieces = range(start, stop, piece) if size > 1 else ()
        return [this, *(row for at in pieces for row in passes(size, at, at + piece))]

    w = np.concatenate(factors)
    twiddles = np.stack([-w.imag, w.imag, w.real, w.real], 1).astype(dtype)
    return LaneFFT(np.array(passes(n, 0, n), np.int64), twiddles, places * SIGNALS)


@inline
def transform(data: Array, plan: LaneFFT) -> None:
    """Transform `data`, where value j of signal s is ``data[8 * j + s]``."""
    passes, twiddles = plan.passes, plan.twiddles
    for p in range(len(passes)):
        radix, size, start, stop = passes[p, 0], passes[p, 1], passes[p, 2], passes[p, 3]
        if size == 8:
            for first in range(start, stop, 8):
                butterfly(data, first * SIGNALS, SIGNALS, 8, None, 0)
            continue
        span = size // radix
        for first in range(start, stop, size):
            for j in range(span):
                i, step, at = (first + j) * SIGNALS, span * SIGNALS, passes[p, 4] + j * (radix - 1)
                if radix == 5:
                    butterfly(data, i, step, 5, twiddles, at)
                elif radix == 4:
                    butterfly(data, i, step, 4, twiddles, at)
                elif radix == 3:
                    butterfly(data, i, step, 3, twiddles, at)
                else:
                    butterfly(data, i, step, 2, twiddles, at)
