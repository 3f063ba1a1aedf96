"""The parallel-beam projector and its adjoint. The numbers are those of Koshev et al.

In one view, the pixel (p, q) falls on the detector at t = a·p + b·q + c. By the slice theorem,
the spectrum of the view is a line through the spectrum of the image:

    ĝ(σ) = f̂(σa, σb) · exp(−2πiσc).                                                    (3.12)

Let p count the columns and q the rows for the views within 45° of the x axis, and the other way
round for the rest, so that |a| ≥ |b|. Then sample each view at σ = k/(aM). The first frequency,
σa = k/M, is that of an FFT, and the same in all views. Only the second needs interpolation.

The adjoint lays each ĝ back on its line. That is the backprojection slice theorem,

    b̂(σ·ξ) = ĝ(σ)/σ,                                                                    (3.1)

whose 1/σ is the density of these samples in the plane, and so never has to be computed.
"""

import math

import numpy as np
import scipy.fft
import scipy.special

from ..._runtime.checks import Array, Shape
from ..._runtime.plain import (
    FractionalFourier,
    Interpolation,
    Tensor,
    as_complex,
    like,
    namespace,
    pad,
)
from .._parallel.bst.gridding import shared_grid
from .._parallel.bst.plan import kernel_reach, kernel_spectrum
from .._parallel.bst.view_group import highest_frequency
from .._shared.views import ParallelViews


class SliceTheorem:
    """From images f[q, p] of this `shape` to views of `n` pixels, each with its a, b and c.

    Here p and q count from the image's middle. `coarser` is that of `ParallelViews`.
    """

    def __init__(
        self, a: Array, b: Array, c: Array, shape: Shape, n: int, coarser: float, eps: float
    ) -> None:
        self.shape = n_q, n_p = shape
        # Samples of σ repeat a view with the period |a|·M, and no repeat may reach the detector.
        reach = (abs(a) * n_p + abs(b) * n_q) / 2 + (kernel_reach(eps) + 1) * coarser
        is_seen = (-reach < c) & (c < n - 1 + reach)
        period = reach + is_seen * np.maximum(c, n - 1 - c)
        self.M = scipy.fft.next_fast_len(max(math.ceil(np.max(period / abs(a))), n_p), real=True)
        self.K = math.ceil(highest_frequency(eps / 10) / coarser * np.max(abs(a)) * self.M)
        k, step = np.arange(self.K), 1 / (a * self.M)
        sigma = np.outer(step, k)

        # The sum over k stands for the integral over σ. In a real view, each k > 0 holds −k too.
        d_sigma = np.outer(abs(step) * is_seen, np.where(k > 0, 2, 1))
        shifts = c - a * (n_p - 1) / 2 + b * (n_q // 2 - (n_q - 1) / 2)  # of the FFTs' origin
        phases = np.exp(-2j * np.pi * sigma * shifts[:, None])
        self.factors = kernel_spectrum(abs(sigma) * coarser) * phases * d_sigma
        self.to_detector = FractionalFourier(-step, range(self.K), range(n))

        # Kaiser-Bessel gridding. The image lies in the middle of the FFT, so its signs alternate.
        grid = shared_grid(math.ceil(0.7 * n_q), eps, np.dtype(float))
        self.L, self.margin = grid.length, grid.length // 2 - n_q // 2
        self.correction = grid.correction(np.arange(n_q) - n_q // 2)[:, None]
        around = grid.kernel(np.ravel(sigma * b[:, None] * self.L))
        cells, weights = (table.reshape(len(a), self.K, -1) for table in around)
        weights *= np.where(cells % 2, -1, 1) * (self.factors != 0)[..., None]
        self.to_samples = Interpolation(cells * self.K + k[:, None], weights, (self.L, self.K))

    def forward(self, f: Tensor) -> Tensor:
        xp = namespace(f)
        f = as_complex(f * like(f, self.correction))  # undoes the blur of the interpolation
        lines = xp.fft.fft(f, n=self.M)[..., : self.K]  # from p to σa = k/M
        lines = pad(lines, self.margin, 0, axis=-2)
        grid = xp.fft.fft(lines, n=self.L, axis=-2)  # from q to a grid
        samples = self.to_samples.forward(grid)  # and from there to σb
        spectra = samples * like(f, self.factors)  # (3.12)
        return xp.real(self.to_detector.forward(spectra))  # g(t) = ∫ ĝ(σ) exp(2πiσt) dσ

    def adjoint(self, g: Tensor) -> Tensor:
        xp, (n_q, n_p) = namespace(g), self.shape
        spectra = self.to_detector.adjoint(g)  # ĝ(σ)
        grid = self.to_samples.adjoint(spectra * xp.conj(like(g, self.factors)))  # (3.1)
        lines = xp.fft.ifft(grid, axis=-2, norm="forward")[:, self.margin : self.margin + n_q, :]
        f = xp.fft.ifft(lines, n=self.M, norm="forward")[..., :n_p]
        return xp.real(f) * like(g, self.correction)


class ParallelProjector:
    """From images to sinograms: the slice theorem for each of the two groups of views."""

    def __init__(self, views: ParallelViews, eps: float) -> None:
        cos, sin = views.scale * np.cos(views.angles), views.scale * np.sin(views.angles)
        is_flat, (ny, nx) = abs(cos) >= abs(sin), views.image_shape
        self.groups = []
        for own, a, b, is_transposed in (is_flat, cos, -sin, False), (~is_flat, -sin, cos, True):
            if own.any():
                shape = (nx, ny) if is_transposed else (ny, nx)
                lines = a[own], b[own], views.offsets[own]  # the offset is the shift (5.8)
                theorem = SliceTheorem(*lines, shape, views.n_detectors, views.coarser, eps)
                self.groups.append((theorem, is_transposed, np.flatnonzero(own)))
        self.places = np.argsort(np.concatenate([own for *_, own in self.groups]))

    def forward(self, images: Tensor) -> Tensor:
        xp = namespace(images)
        views = [each.forward(images.mT if turn else images) for each, turn, _ in self.groups]
        return xp.take(xp.concat(views, axis=1), like(images, self.places), axis=1)

    def adjoint(self, sinograms: Tensor) -> Tensor:
        xp, images = namespace(sinograms), 0
        for theorem, is_transposed, own in self.groups:
            part = theorem.adjoint(xp.take(sinograms, like(sinograms, own), axis=1))
            images = images + (part.mT if is_transposed else part)
        return images
