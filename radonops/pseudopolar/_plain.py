"""The pseudopolar FT, the slant stack and its filter in plain array code, in 2-D and 3-D.

Equation numbers refer to Averbuch et al. A panel samples the spectrum of the image,

    Î(ξ) = Σₓ I(x) exp(−i ξ·x),                                                          (6)

at the frequency ω along its radial axis, and at ±s·ω along each other axis, for the slopes
s = 2ℓ/n. The sum separates. Along the radial axis it is an FFT. Along each other axis it is, for
each ω, a fractional FT (§3.2 in 2-D, §10.2 in 3-D). The adjoints reverse these steps (§5).
"""

import numpy as np

from .._runtime.checks import Array
from .._runtime.plain import FractionalFourier, Tensor, as_complex, like, moveaxis, namespace, pad
from ._grid import Grid


class RadialFourier:
    """Σᵤ x(u) exp(−iωu) at the grid's m frequencies ω, for `size` places u around zero."""

    def __init__(self, grid: Grid, size: int) -> None:
        def wave(multiples: Array) -> Array:
            return np.exp(1j * np.pi * (multiples % (2 * grid.m)) / grid.m)

        self.size, self.m = size, grid.m
        self.before = wave(-grid.first * np.arange(size))  # the FFT starts at the first ω
        self.after = wave(grid.harmonics * (size // 2))  # and u = 0 is in the middle

    def forward(self, x: Tensor) -> Tensor:
        x = as_complex(x) * like(x, self.before)
        return namespace(x).fft.fft(x, n=self.m) * like(x, self.after)

    def adjoint(self, y: Tensor) -> Tensor:
        xp = namespace(y)
        x = xp.fft.ifft(y * xp.conj(like(y, self.after)), norm="forward")
        return x[..., : self.size] * xp.conj(like(y, self.before))


class PlainPseudopolar:
    """P: from images to (panel, slopes..., ω)."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.radial, half = grid, RadialFourier(grid, grid.n), grid.n // 2
        # exp(∓i·s·ω·u) is exp(−2πi·α·ℓ·u), with α = ±ω/πn.
        alpha, u, ell = grid.harmonics / (grid.m * grid.n), range(-half, half), grid.n_slopes - half
        signs = [grid.slope_sign(panel) for panel in range(grid.ndim)]
        across = {s: FractionalFourier(s * alpha, u, range(-half, ell)) for s in set(signs)}
        self.across = [across[sign] for sign in signs]

    def forward(self, images: Tensor) -> Tensor:
        xp, grid, panels = namespace(images), self.grid, []
        for axis, size in enumerate(grid.shape, 1):
            images = pad(images, 0, grid.n - size, axis)
        for panel, across in enumerate(self.across):
            x = self.radial.forward(moveaxis(images, 1 + grid.radial_axis(panel), -1))
            for axis in range(1, grid.ndim):
                x = moveaxis(across.forward(moveaxis(x, axis, -1)), -1, axis)  # Lemma 3
            panels.append(x)
        return xp.stack(panels, axis=1)

    def adjoint(self, data: Tensor) -> Tensor:
        grid, images = self.grid, []
        for panel, across in enumerate(self.across):
            x = data[:, panel, ...]
            for axis in range(1, grid.ndim):
                x = moveaxis(across.adjoint(moveaxis(x, axis, -1)), -1, axis)
            images.append(moveaxis(self.radial.adjoint(x), -1, 1 + grid.radial_axis(panel)))
        total: Tensor = sum(images[1:], images[0])
        return total[:, *map(slice, grid.shape)]


class PlainSlantStack:
    """R = F₁⁻¹ P, (7): by Theorem 1, each projection is the inverse DFT of a radial line."""

    def __init__(self, grid: Grid) -> None:
        self.P, self.F = PlainPseudopolar(grid), RadialFourier(grid, grid.m)
        self.is_real = grid.name != "integer"  # there, ω = −π has no opposite

    def forward(self, images: Tensor) -> Tensor:
        sums = self.F.adjoint(self.P.forward(images)) / self.F.m
        return namespace(sums).real(sums) if self.is_real else sums

    def adjoint(self, sums: Tensor) -> Tensor:
        images = self.P.adjoint(self.F.forward(sums)) / self.F.m
        return namespace(images).real(images) if self.is_real else images


class PlainFilter:
    """The convolution Δ of Theorem 5, for real data. Its `spectra` are the weights of §6.2."""

    def __init__(self, grid: Grid, spectra: Array) -> None:
        self.F, self.spectra = RadialFourier(grid, grid.m), spectra

    def forward(self, sums: Tensor) -> Tensor:
        filtered = self.F.adjoint(self.F.forward(sums) * like(sums, self.spectra)) / self.F.m
        return namespace(sums).real(filtered)

    adjoint = forward
