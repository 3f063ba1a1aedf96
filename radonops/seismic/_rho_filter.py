"""The filter in time that gives all frequencies of the τ-p transform about the same norm."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._runtime.checks import Array, Shape
from .._runtime.cores.threads import in_blocks, threads_for
from .._runtime.ffts import fft
from ..core import Operator, planned
from ..core._multiplier import PlainMultiplier
from ..core.operator import self_adjoint


def squared_norms(p: Array, h: Array, f: Array) -> Array:
    """An estimate of the squared norm of the matrix exp(−2πi·f·p·h) at each frequency.

    Offsets within 1/(f · the range of p) of each other have nearly the same row, so the norm
    follows the size of the largest such group. Likewise for slownesses and columns. On coarse
    axes, aliasing repeats rows and raises the norm again, to f times the product of the ranges.
    """
    p, h = p.astype(float), h.astype(float)
    norms = np.minimum(np.abs(f) * np.ptp(p) * np.ptp(h), len(p) * len(h))
    for a, b in ((p, h), (h, p)):
        for centre in np.quantile(a, np.linspace(0, 1, 5), method="nearest"):
            group = np.square(np.sinc(np.outer(f * np.ptp(b), a - centre))).sum(axis=1)
            norms = np.maximum(norms, len(b) * group)
    return norms


def rho_filter(op: Operator, dt: Any, norms: Callable[[Array], Array]) -> "RhoFilter":
    """The filter that divides the data of `op` by its squared `norms` at each frequency."""
    times = op._item_dimsd[-1]
    nfft = fft.fast_length(times + times // 8)  # the filter is short, so this padding is enough
    response = 1 / norms(np.fft.rfftfreq(nfft, float(dt)))
    return RhoFilter(op._item_dimsd, nfft, response, **op._like())


class RhoFilter(Operator):
    """Pad each trace to `nfft`, multiply its spectrum by a real `response`, and crop it."""

    def __init__(self, shape: Shape, nfft: int, response: Array, **options: Any) -> None:
        super().__init__(shape, shape, **options)
        self._nfft, self._response = nfft, (response / nfft).astype(self._working_dtype)

    def _forward(self, x: Array) -> Array:
        times = x.shape[-1]
        traces = x.reshape(-1, times)
        filtered = np.empty_like(traces)

        def task(part: slice, block: fft.Block) -> None:
            rows = part.stop - part.start
            block.space[:rows, :times] = traces[part]
            block.space[:, times:] = block.space[rows:] = 0
            block.forward()
            block.spectrum[:, : block.bins] *= self._response
            block.backward()
            filtered[part] = block.space[:rows, :times]

        workers = threads_for(len(traces) * self._nfft, self.workers)
        in_blocks(task, len(traces), fft.ROWS, workers, partial(fft.block, self._nfft, x.dtype))
        return filtered.reshape(x.shape)

    _backward = self_adjoint(_forward)

    @planned
    def _plain_form(self) -> PlainMultiplier:
        return PlainMultiplier(self._response, (self._nfft,))
