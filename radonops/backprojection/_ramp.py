"""The ramp filter as a linear convolution, a few rows at a time."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft

from ..core import _checks as check
from ..core import _fft as fft
from ..core._checks import Array
from ..core._jit import kernel
from ..core._threads import parallel
from ._rows import Rows, rows_of

ROWS = 8  # few enough that this block and the backprojector's share the L2 cache

# Functions of the frequency as a fraction of the cutoff.
WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": lambda f: np.sinc(f / 2),
    "cosine": lambda f: np.cos(np.pi * f / 2),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(np.pi * f),
}


def checked_options(window: str, cutoff: float, lam: float) -> tuple[str, float, float]:
    """The filter's three options, or an error that names the wrong one."""
    window = check.choice("window", window, WINDOWS)
    return window, check.positive("cutoff", cutoff, 1), check.number("lam", lam, 0)


def impulse_response(count: int, window: str, cutoff: float, lam: float) -> Array:
    """The filter's kernel at lags 0 to ``count - 1``; it does not depend on any padding.

    Sampling |ν| itself would alias the kernel's tail into a constant offset. So we start from the
    ramp's exact kernel, and apply the window and (6.11) on a far finer frequency grid.
    """
    half = max(1 << 15, 4 << count.bit_length())
    lags = np.arange(half + 1)
    ramp = np.where(lags % 2, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.0)
    ramp[0] = 0.25
    nu = lags / (2 * half)
    passed = np.clip((cutoff - 2 * nu) * half + 0.5, 0, 1) if cutoff < 1 else 1.0
    gain = passed * WINDOWS[window](2 * nu / cutoff) / (1 + lam * nu)
    return scipy.fft.idct(scipy.fft.dct(ramp, 1) * gain, 1)[:count]


class RampPlan:
    """Filters rows of `n` pixels onto the pixels `span`, which may reach beyond the detector.

    Within `margin` of the ends of `span`, the farthest lags may wrap around to nearly equal ones.
    With `edge`, each row goes on past its ends: its end value fades to 0 over n pixels.
    """

    def __init__(
        self,
        n: int,
        span: range,
        options: tuple[str, float, float],
        dtype: np.dtype,
        edge: bool = False,
        margin: int = 0,
    ) -> None:
        self.n, self.span, self.dtype = n, span, dtype
        first, stop = min(span.start, 0), max(span.stop, n)
        farthest = max(span.stop - 1, n - 1 - span.start)
        self.length = fft.fast_length(max(2 * (farthest - margin - 1), stop - first), 8)
        self._input_at, self._output_at = -first, span.start - first
        h = impulse_response(max(self.length, farthest + n + 1), *options)
        response = scipy.fft.dct(h[: self.length // 2 + 1], 1) / self.length
        self._response = np.repeat(response, 2).astype(dtype)  # for real and imaginary parts
        self._edges = _edge_responses(h, n, span).astype(dtype) if edge else None

    @contextlib.contextmanager
    def filtering(self) -> Iterator[Callable[[Rows], Rows]]:
        """Lend a function that filters up to ROWS rows; its result lasts until its next call."""
        with fft.block(self.length, self.dtype, ROWS) as block:
            flat, starts = rows_of(block.space, self.dtype)
            starts, spectrum = starts + self._output_at, block.spectrum.view(self.dtype)

            def apply(rows: Rows) -> Rows:
                _pad(*rows, self.n, block.space, self._input_at)
                block.forward()
                _multiply(spectrum, self._response)
                block.backward()
                if self._edges is not None:
                    _add_edges(*rows, self.n, self._edges, block.space, self._output_at)
                return Rows(flat, starts[: len(rows.starts)])

            yield apply

    def apply(self, sinogram: Array, workers: int) -> Array:
        """Filter all rows of a 2-D array."""
        rows = rows_of(sinogram, self.dtype)
        out = np.empty((len(sinogram), len(self.span)), self.dtype)

        def work(blocks: Iterator[int]) -> None:
            with self.filtering() as filtered:
                for b in blocks:
                    part = slice(b * ROWS, (b + 1) * ROWS)
                    source = Rows(rows.flat, rows.starts[part])
                    _pad(*filtered(source), len(self.span), out[part], 0)

        parallel(work, -(-len(out) // ROWS), workers if self.length > 1024 else 1)
        return out


def _edge_responses(h: Array, n: int, span: range) -> Array:
    """What a unit first and a unit last pixel add, by being continued outwards."""
    fade = np.cos(np.pi / 2 * np.arange(n) / n) ** 2
    lags = np.arange(span.start, span.stop + n - 1)
    left = np.correlate(h[np.abs(lags + 1)], fade)
    right = np.correlate(h[np.abs(lags - 2 * n + 1)], fade[::-1])
    return np.stack([left, right])


@kernel
def _pad(flat: Array, starts: Array, n: int, out: Array, at: int) -> None:
    for r in range(len(out)):
        count = n if r < len(starts) else 0
        source, target = flat[starts[min(r, len(starts) - 1)] :], out[r, at:]
        out[r, :at] = 0
        for d in range(count):
            target[d] = source[d]
        target[count:] = 0


@kernel
def _multiply(spectrum: Array, response: Array) -> None:
    for r in range(len(spectrum)):
        for k in range(len(response)):
            spectrum[r, k] *= response[k]


@kernel
def _add_edges(flat: Array, starts: Array, n: int, edges: Array, out: Array, at: int) -> None:
    for r in range(len(starts)):
        first, last, target = flat[starts[r]], flat[starts[r] + n - 1], out[r, at:]
        for d in range(edges.shape[1]):
            target[d] += first * edges[0, d] + last * edges[1, d]
