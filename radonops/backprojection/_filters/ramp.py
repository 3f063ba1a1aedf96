"""The ramp filter's response and kernel."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.sparse

from ..._runtime import checks as check
from ..._runtime.checks import Array

# Functions of the frequency as a fraction of the cutoff.
WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": lambda f: np.sinc(f / 2),
    "cosine": lambda f: np.cos(np.pi * f / 2),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(np.pi * f),
}


@dataclass(frozen=True)
class Ramp:
    """The filter's options. With `edge`, views are padded with fading end values (`end_bumps`)."""

    window: str = "ramp"
    cutoff: float = 1.0
    lam: float = 0.0
    edge: bool = False
    band: float = 1.0  # the share of the detector's frequencies that the image can hold
    sharpen: bool = False  # whether to undo the mean blur of a linear interpolation that follows

    def __post_init__(self) -> None:
        check.choice("window", self.window, WINDOWS)
        cutoff, lam = check.positive("cutoff", self.cutoff, 1), check.number("lam", self.lam, 0)
        vars(self).update(cutoff=cutoff, lam=lam)

    def on_detector(self, scale: float) -> "Ramp":
        """The same filter for the image, if one image pixel covers `scale` detector pixels."""
        return replace(self, lam=self.lam * scale, band=min(1 / scale, 1.0))

    def damping(self, nu: Array) -> Array:
        """The response over |ν|, on an even grid `nu` from 0 to ½: the window times (6.11)."""
        f = np.minimum(2 * nu / self.band, 1) / self.cutoff
        passed = np.clip((1 - f) / f[1] + 0.5, 0, 1) if self.cutoff < 1 else 1.0
        passed = passed * (1 + self.sharpen * np.sin(np.pi * nu) ** 2 / 3)
        return passed * WINDOWS[self.window](f) / (1 + self.lam * nu)  # Koshev (6.11)

    def kernel(self, reach: int) -> Array:
        """The kernel at lags −`reach` to `reach`; it does not depend on any padding.

        Sampling |ν| itself would alias the kernel's tail into a constant offset. So we start from
        the ramp's exact kernel, and apply the damping on a far finer frequency grid.
        """
        half = max(1 << 15, 4 << reach.bit_length())
        lags = np.arange(half + 1)
        h = np.where(lags % 2, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0.0)
        h[0] = 0.25
        h = scipy.fft.idct(scipy.fft.dct(h, 1) * self.damping(lags / (2 * half)), 1)
        return h[np.abs(np.arange(-reach, reach + 1))]

    def convolve(self, rows: Array, first: int, span: range) -> Array:
        """Filter tables that start at pixel `first` onto the pixels `span`, in double precision."""
        low, high = span.start - (first + rows.shape[1] - 1), span.stop - 1 - first
        reach = max(-low, high)
        h = self.kernel(reach)[reach + low : reach + high + 1]
        # Importing scipy.signal for this would add half a second to every run of the command.
        n = scipy.fft.next_fast_len(len(h))
        filtered = scipy.fft.ifft(scipy.fft.fft(rows, n) * scipy.fft.fft(h, n))
        return (filtered if np.iscomplexobj(rows) else filtered.real)[:, rows.shape[1] - 1 : len(h)]


class Hilbert(Ramp):
    """The filter whose derivative is the ramp: the Hilbert transform over 2π, with the window."""

    def kernel(self, reach: int) -> Array:
        ramp = super().kernel(reach)
        sums = np.cumsum(ramp) - ramp / 2
        return sums - sums[reach]


def edge_padding(n: int) -> scipy.sparse.csr_array:
    """The matrix from a view to its pixels −n to 2n − 1, on which its end values fade to zero."""
    left, right = end_bumps(n)
    fade = np.concatenate([left[:n], np.ones(n), right[2 * n :]])
    return scipy.sparse.csr_array((fade, (np.arange(3 * n), np.arange(-n, 2 * n).clip(0, n - 1))))


def end_bumps(n: int) -> Array:
    """Two smooth bumps on the pixels −n to 2n − 1, with peaks at the detector's two ends.

    Beyond the detector, they say how an end value fades to zero.
    """
    t = np.arange(-n, 2 * n) - np.array([[0], [n - 1]])
    return np.cos(np.pi / 2 * np.clip(t / n, -1, 1)) ** 2
