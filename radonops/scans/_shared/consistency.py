"""Small statistics of sinograms, which help to decide how a scan is to be read."""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.ffts.fft import fast_length

_FAINT = 1e-4  # columns with less than this share of the mean energy count as empty


def spread_out(length: int, most: int) -> Array:
    """Up to `most` indices, evenly spread over ``range(length)``."""
    return np.unique((np.arange(most) + 0.5) * length // most).astype(int)


def end_to_end(length: int, most: int) -> Array:
    """Up to `most` evenly spread indices, which include the first and the last one."""
    return np.unique(np.linspace(0, length - 1, most).round().astype(int))


def binned(values: Array, most: int) -> Array:
    """Means of neighbouring columns, so that at most `most` are left, with less noise."""
    step = -(-values.shape[-1] // most)
    kept = values[..., : values.shape[-1] // step * step]
    return kept.reshape(*values.shape[:-1], -1, step).mean(axis=-1)


def finite(values: Array) -> Array:
    """float32 values, with the median in place of those that are not finite, or absurd."""
    with np.errstate(over="ignore"):
        values = values.astype(np.float32)
    if not (valid := np.abs(values) < 1e15).all():
        values[~valid] = np.median(values[valid]) if valid.any() else 0
    return values


def attenuation(counts: Array) -> Array | None:
    """The negative logarithm, up to a constant; None unless nearly all values are positive."""
    if np.mean(counts > 0) < 0.8:
        return None
    return -np.log(np.maximum(counts, 1e-3 * counts.mean(where=counts > 0)))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def correlation(a: Array, b: Array) -> float:
    """The cosine between two arrays."""
    scale = rms(a) * rms(b)
    return float(np.mean(a * b, dtype=np.float64)) / scale if scale else 0.0


def mirror_sums(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """How well the profiles `second` mirror the profiles `first`, about each half column k/2.

    For a = first[..., i] and b = second[..., k − i], it returns Σ 2ab, Σ a² + b², and the number
    of columns that overlap. The first two are equal for exact mirror images.
    """
    count = first.shape[-1]
    both = np.stack([first, second]).reshape(2, -1, count).astype(float)
    spectra = np.fft.rfft(both, length := fast_length(2 * count))
    products = np.fft.irfft((spectra[0] * spectra[1]).sum(axis=0), length)[: 2 * count - 1]
    running = np.append(0, np.cumsum((both**2).sum(axis=(0, 1))))
    k = np.arange(2 * count - 1)
    start, stop = np.maximum(k - count + 1, 0), np.minimum(k + 1, count)
    floor = _FAINT * running[-1] * (stop - start) / count + np.finfo(float).tiny
    return 2 * products, running[stop] - running[start] + floor, stop - start


def edges_and_middle(views: Array) -> tuple[float, float, float]:
    """The typical value at each edge of the detector, and the mean between the edges."""
    profile = views.mean(axis=(0, 1), dtype=float)
    rim = max(len(profile) // 50, min(3, len(profile) // 4), 1)
    return float(np.median(profile[:rim])), float(profile.mean()), float(np.median(profile[-rim:]))
