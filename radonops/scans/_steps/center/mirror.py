"""The column about which two sets of profiles are mirror images of each other.

Profiles are compared by their slopes, so that a background which differs from view to view does
not matter. Each comparison has one scale of smoothing. All scales vote on where the axis lies,
and those with the smallest errors then place it.
"""

from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.ffts.fft import fast_length
from ..._shared.consistency import mirror_sums

_RIVAL = 0.75  # a second peak with this share of the evidence makes the first one doubtful


class Estimate(NamedTuple):
    center: float
    error: float  # one standard deviation, in pixels; infinite for a mere guess


def scales(width: int) -> list[int]:
    """The standard deviations of the smoothing, in pixels."""
    return [1 << k for k in range(max(1, (width // 16).bit_length()))]


def slope_spectra(profiles: Array) -> Array:
    """The Fourier transforms of the differences between neighbouring columns."""
    return np.fft.rfft(np.diff(profiles), fast_length(profiles.shape[-1] * 5 // 4 + 4))


def gaussian(scale: float, spectra: Array) -> Array:
    """The factors that smooth these spectra at one scale."""
    frequencies = np.linspace(0, np.pi, spectra.shape[-1], dtype=np.float32)
    return np.exp(-0.5 * np.minimum(scale * frequencies, 8) ** 2)


class Comparison:
    """Profiles and their supposed mirror images, at one scale.

    `spectra` are the `slope_spectra` of an array of shape (2, profiles, `width`). `controls` are
    more of them, made in the same way but known to match with no shift and no mirror. `rest`
    compares what was subtracted from every profile.
    """

    def __init__(
        self,
        spectra: Array,
        width: int,
        scale: int,
        controls: Array | None = None,
        rest: "Comparison | None" = None,
    ) -> None:
        self.width, self.scale = width, scale
        self._trim = 2 * scale if width >= 32 else 0  # where the smoothing reaches past the edge
        self._first, second = self._slopes(spectra)
        self._second = -second  # a mirror turns slopes over
        self._controls = None if controls is None else self._slopes(controls)
        self._products, self._energy, self._overlap = mirror_sums(self._first, self._second)
        # A mirror must fit the rest too, or the wobbling rim of a cylinder would pass for one.
        self._veto = 0 if rest is None else len(second) * (rest._energy - rest._products) / 4

    def _slopes(self, spectra: Array) -> Array:
        smooth = np.fft.irfft(spectra * gaussian(self.scale, spectra))
        return smooth[..., self._trim : self.width - 1 - self._trim]

    def evidence(self) -> Array:
        """For each half pixel, the log likelihood ratio of a mirror there against chance."""
        independent = np.maximum(self._overlap / (2.5 * self.scale) - 1.5, 0)
        independent *= max(1, len(self._first) / 2)
        match = self._products / (self._energy + np.maximum(self._veto, 0))
        match = np.clip(match, -0.7, 0.9999)  # opposite slopes speak against a mirror
        gain = -0.5 * np.sign(match) * np.log1p(-(match**2))
        return np.pad(independent * gain, 2 * self._trim + 1)

    def refined(self, guess: float) -> Estimate:
        """The best match near `guess`, by a Gauss-Newton step from the nearest peak."""
        k, count = round(2 * guess) - 2 * self._trim - 1, self._first.shape[1]
        correlation = self._products / self._energy
        for _ in range(4 * self.scale):
            if not 0 < k < 2 * count - 2:
                break
            k += int(np.argmax(correlation[k - 1 : k + 2])) - 1
        shared = slice(max(k - count + 1, 0), min(k + 1, count))
        if shared.stop - shared.start < 3 + 2 * self.scale or correlation[k] < 0.3:
            return Estimate(guess, np.inf)
        first, second = self._first[:, shared], self._second[:, shared][:, ::-1]
        residual, slope, curvature = _linearised(first, second)
        if not (total := curvature.sum()) > 0:
            return Estimate(guess, np.inf)
        shift = -(residual * slope).sum() / total
        residual += shift * slope
        # Neighbouring residuals are alike, so they are summed in blocks. With one sharp feature
        # the shift absorbs its block's residual, and the mean residual is the safer guide.
        blocks = np.arange(0, residual.shape[1], 4 * self.scale)
        pulls = np.add.reduceat(residual * slope, blocks, axis=1)
        evenly = 2.5 * self.scale * np.mean(residual**2) * (slope**2).sum()
        variance = max((pulls**2).sum(), (pulls.sum(axis=0) ** 2).sum(), evenly) / total**2
        if self._controls is not None:
            residual, slope, curvature = _linearised(*self._controls[:, :, shared])
            pulls, weights = (residual * slope).sum(axis=1), np.maximum(curvature, 0)
            variance = max(variance, (pulls**2).sum() / ((weights**2).sum() + 1e-300))
        if abs(shift) > 1 + self.scale / 2:  # not at a peak
            return Estimate(guess, np.inf)
        return Estimate((k + shift + 1) / 2 + self._trim, np.sqrt(variance) / 2)


def _linearised(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The residual, its change as `second` moves right, and each profile's curvature of fit."""
    a, b = np.gradient(np.stack([first, second]).astype(float), axis=-1)
    return (first - second).astype(float), (a + b) / 2, (a * b).sum(axis=1)  # noise cancels in ab


def mirror_axis(comparisons: list[Comparison], least_evidence: float) -> Estimate:
    """The axis that all the comparisons point to. With less evidence it is a mere guess."""
    evidence = np.sum([each.evidence() for each in comparisons], axis=0)
    peak = int(np.argmax(evidence))
    centers, errors = np.array([each.refined(peak / 2) for each in comparisons]).T
    if not np.isfinite(errors.min()) or evidence[peak] < least_evidence * len(comparisons):
        return Estimate(peak / 2, np.inf)
    weights = (errors + 0.01) ** -4.0  # steeper than for independent errors, which these are not
    center = np.average(centers, weights=weights)
    error = np.sqrt(errors.min() ** 2 + np.average((centers - center) ** 2, weights=weights))
    for side in (evidence[peak:], evidence[peak::-1]):
        beyond_a_valley = np.minimum.accumulate(side) < side / 2
        rivals = np.flatnonzero(beyond_a_valley & (side > _RIVAL * evidence[peak]))
        error = max(error, rivals.max(initial=0) / 4)
    return Estimate(float(center), float(error))
