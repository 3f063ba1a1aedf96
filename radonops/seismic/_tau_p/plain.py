"""The τ-p transform in plain array code.

A delay by p·h is a phase in the spectrum. So at each frequency f, the gather D and the model M obey

    D(h, f) = Σₚ M(p, f) exp(−2πi·f·p·h).

On evenly spaced axes that sum is a fractional FT, Lemma 3 of Averbuch et al.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.plain import (
    Chain,
    Form,
    FractionalFourier,
    Tensor,
    Times,
    like,
    moveaxis,
    namespace,
    pad,
)
from .even import suits


class PlainTauP:
    """From (slownesses, times) to (offsets, times), at each f = k·`df` for k in `band`."""

    def __init__(
        self, p: Array, h: Array, df: float, nfft: int, band: range, dtype: np.dtype
    ) -> None:
        p, h, k = df * p.astype(float), h.astype(float), np.array(band)
        self.nfft, self.band = nfft, band
        self.sums = even_sums(p, h, k) if suits(p, h, band, dtype) else AnySums(p, h, band)
        # In a real trace, each f also stands for −f, except for zero and the Nyquist frequency.
        self.counts = np.where(2 * k % nfft == 0, 1.0, 2.0)

    def forward(self, model: Tensor) -> Tensor:
        return self._at_each_frequency(self.sums.forward, model)

    def adjoint(self, gather: Tensor) -> Tensor:
        return self._at_each_frequency(self.sums.adjoint, gather)

    def _at_each_frequency(self, sums: Callable[[Tensor], Tensor], traces: Tensor) -> Tensor:
        xp, band = namespace(traces), self.band
        spectra = xp.fft.rfft(traces, n=self.nfft)[..., band.start : band.stop]
        spectra = sums(spectra.mT).mT * like(traces, self.counts)
        summed = xp.fft.ifft(pad(spectra, band.start, 0), n=self.nfft)
        return xp.real(summed[..., : traces.shape[-1]])


def even_sums(p: Array, h: Array, k: Array) -> Form:
    """With p = p₀ + u·Δp and h = h₀ + ℓ·Δh, the delay p·h is u·Δp·h₀ + u·ℓ·Δp·Δh + p₀·h."""
    (p, dp), (h, dh) = (np.linspace(a[0], a[-1], len(a), retstep=True) for a in (p, h))
    return Chain(
        Times(_phases(k, (p - p[0]) * h[0])),
        FractionalFourier(k * dp * dh, range(len(p)), range(len(h))),
        Times(_phases(k, p[0] * h)),
    )


class AnySums:
    """The sums on unevenly spaced axes, by one matrix for each frequency.

    All the matrices together would fill the memory. So the band is cut into runs, and each matrix
    is the elementwise product of the one at the start of its run and the one for its offset in the
    run.
    """

    def __init__(self, p: Array, h: Array, band: range) -> None:
        self.count, self.run, delays = len(band), math.isqrt(len(band)), np.outer(p, h)
        self.starts = _phases(np.array(band[:: self.run]), delays)
        self.places = _phases(np.arange(self.run), delays)

    def forward(self, M: Tensor) -> Tensor:
        runs = [run @ matrices for run, matrices in self._runs(M)]
        return moveaxis(namespace(M).concat(runs, axis=0), 0, 1)

    def adjoint(self, D: Tensor) -> Tensor:
        xp = namespace(D)
        runs = [run @ xp.conj(matrices).mT for run, matrices in self._runs(D)]
        return moveaxis(xp.concat(runs, axis=0), 0, 1)

    def _runs(self, spectra: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """The spectra of each run as (frequency, item, trace), and its matrices."""
        starts, places = like(spectra, self.starts), like(spectra, self.places)
        spectra = moveaxis(spectra, 1, 0)
        for i, first in enumerate(range(0, self.count, self.run)):
            count = min(self.run, self.count - first)
            yield spectra[first : first + count, ...], starts[i, ...] * places[:count, ...]


def _phases(k: Array, delays: Array) -> Array:
    return np.exp(-2j * np.pi * np.multiply.outer(k, delays))
