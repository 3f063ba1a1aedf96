"""The four steps of Koshev 5.3, and their transposes."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.special

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ...._runtime.compiling.jit import kernel
from ...._runtime.cores.threads import in_blocks
from ...._runtime.ffts import fft
from ..._shared.views import ParallelViews

# Step 3 interpolates across the rays with a windowed sinc of Cartesian cells. Summed over views,
# its weights are the 1/σ of (3.1) beyond a few cells, and π/Δσ at σ = 0, where (5.11) has 1/Δσ.
# Interpolating between just two rays would let each ray run on through the periodic copies of the
# image, which biases the level and ruins the transpose as a projector.
_CELLS, _STEPS = 4, 256  # the kernel's half-width, and its table's entries in a cell
_ACROSS = np.sinc(np.arange(_CELLS * _STEPS + 2) / _STEPS)
_ACROSS[:-1] *= np.kaiser(2 * _CELLS * _STEPS + 1, 8.0)[_CELLS * _STEPS :]
_ONE = np.uint64(1)
_VIEWS = 64  # in one task of the transpose
_COLUMNS = 64  # of the Cartesian spectrum in one task


def grid_length(geometry: ParallelViews, axis: Array, padding: float) -> int:
    """The length of every FFT: `padding` times the wider of detector and image."""
    widest = max(2 * _reach(geometry, axis) / min(geometry.scale, 1), *geometry.image_shape, 4)
    return fft.fast_length(math.ceil(padding * widest))


def working_bytes(geometry: ParallelViews, axis: Array, padding: float, itemsize: int) -> int:
    """An upper estimate of a plan's tables and scratch."""
    length = grid_length(geometry, axis, padding)
    return itemsize * length * (6 * geometry.n_angles + 3 * max(geometry.image_shape))


def _reach(geometry: ParallelViews, axis: Array) -> float:
    """How far the detector reaches from the axis, or from the image's middle."""
    middles = np.append(geometry.offsets, axis)
    return max(middles.max(), geometry.n_detectors - 1 - middles.min()) + 0.5


class PolarPlan:
    """Tables for one geometry. `axis` is the detector index of the rotation axis in each view."""

    def __init__(
        self, geometry: ParallelViews, axis: Array, beta: float, padding: float, dtype: np.dtype
    ) -> None:
        self._length = length = grid_length(geometry, axis, padding)
        (ny, nx), angles = geometry.image_shape, geometry.angles
        views = slice(None if np.ptp(axis) or np.ptp(geometry.offsets) else 1)
        t: Array = np.arange(geometry.n_detectors) - axis[views, None]
        # The Kaiser-Bessel window (5.10), centred on the axis as in (5.9).
        root = np.sqrt(1 - (t / _reach(geometry, axis)) ** 2)
        window = (
            scipy.special.i0e(beta * root) / scipy.special.i0e(beta) * np.exp(beta * (root - 1))
        )
        # Linear interpolation along σ multiplies a view by sinc², so divide by that first.
        t = np.arange(geometry.n_detectors) - geometry.offsets[views, None]
        self._window = (window / np.sinc(t / length) ** 2).astype(dtype)

        # The 2-D FFT has its origin on a pixel, up to half a pixel from the axis.
        self._rows, self._columns = (
            (ny // 2 - np.arange(ny)) % length,
            (np.arange(nx) - nx // 2) % length,
        )
        x, y = nx // 2 - (nx - 1) / 2, (ny - 1) / 2 - ny // 2
        origin = geometry.offsets + geometry.scale * (x * np.cos(angles) + y * np.sin(angles))
        phases = np.exp(2j * np.pi / length * np.outer(origin, np.arange(length // 2 + 1)))
        self._phases = phases.astype(check.complex_dtype(dtype))
        self._normals = np.stack([np.cos(angles), np.sin(angles)], 1)
        self._pitch = 1 / geometry.scale  # a view's bins in one Cartesian cell

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        """Fill `image`."""
        length = self._length
        # Steps 1 and 2. The transforms of a view's two half rays add up to that of the whole view.
        spectra = np.empty_like(self._phases)
        _fft(sinogram * self._window, spectra, length, workers)
        spectra *= self._phases
        mixed = np.empty((len(image), length // 2), spectra.dtype)  # y by frequency in x

        def fill(columns: slice) -> None:  # step 3, and step 4 along y
            part = mixed[:, columns]
            lines = np.zeros((part.shape[1], length), spectra.dtype)
            _resample(spectra, self._normals, self._pitch, columns.start, lines, False)
            _fft(lines, part.T, length, 1, inverse=True, kept=self._rows)

        in_blocks(fill, mixed.shape[1], _COLUMNS, workers)
        _fft(mixed, image, length, workers, inverse=True, kept=self._columns)
        image /= length**2

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        """Fill `sinogram` with the transpose of `backproject`."""
        length = self._length
        padded = np.zeros((len(image), length), image.dtype)
        padded[:, self._columns] = image / length**2
        mixed = np.empty((len(image), length // 2), self._phases.dtype)
        _fft(padded, mixed, length, workers)
        mixed[:, 1:] *= 2
        spectra = np.zeros_like(self._phases)

        def add(first: int, lines: Array, views: slice) -> None:
            _resample(spectra[views], self._normals[views], self._pitch, first, lines, True)

        for first in range(0, length // 2, _COLUMNS):
            part = mixed[:, first : first + _COLUMNS]
            lines = np.zeros((part.shape[1], length), mixed.dtype)
            lines[:, self._rows] = part.T
            _fft(lines, lines, length, workers)
            in_blocks(partial(add, first, lines), len(spectra), _VIEWS, workers)
        spectra *= self._phases.conj()
        spectra[:, 1:-1] /= 2
        _fft(spectra, sinogram, length, workers, inverse=True)
        sinogram *= self._window


def _fft(
    rows: Array, out: Array, length: int, workers: int, inverse: bool = False, kept: Any = None
) -> None:
    """Write the unscaled FFTs of the zero-padded `rows` to `out`.

    `kept` selects the results that `out` has room for, which are by default the first ones.
    """
    kept = slice(out.shape[1]) if kept is None else kept

    def transform(part: slice) -> None:
        with fft.block(length, (out if inverse else rows).dtype) as block:
            count, width = rows[part].shape
            source, target = (block.space, block.spectrum)[:: -1 if inverse else 1]
            source[:count, :width], source[:count, width:] = rows[part], 0
            (block.backward if inverse else block.forward)()
            out[part] = target[:count, kept]

    in_blocks(transform, len(rows), fft.ROWS, workers)


@kernel
def _resample(
    spectra: Array, normals: Array, pitch: float, first: int, lines: Array, back: bool
) -> None:
    """Steps 2.3 and 3: add the views' spectra to some Cartesian `lines`; `back` transposes it."""
    length = lines.shape[1]
    edge = length // 2
    for view in range(len(spectra)):
        cos, sin, ray = normals[view, 0], normals[view, 1], spectra[view]
        for line in range(len(lines)):
            u = first + line
            middle, reach = u * sin / cos, _CELLS / abs(cos)  # a cosine is never exactly 0
            low, high = max(middle - reach, 1.0 - edge), min(middle + reach, edge - 1.0)
            if low > high:  # the ray misses this line, perhaps by more than an integer holds
                continue
            for v in range(math.ceil(low), math.floor(high) + 1):
                along, across = pitch * (u * cos + v * sin), abs(v * cos - u * sin) * _STEPS
                k, i = np.uint64(abs(along)), np.uint64(across)
                if k >= edge:
                    continue
                weight = _ACROSS[i] + (across - i) * (_ACROSS[i + _ONE] - _ACROSS[i])
                weight *= length * pitch
                far = weight * (abs(along) - k)
                if back:
                    value = lines[line, v] if along >= 0 else lines[line, v].conjugate()
                    ray[k] += (weight - far) * value
                    ray[k + _ONE] += far * value
                else:
                    total = (weight - far) * ray[k] + far * ray[k + _ONE]
                    lines[line, v] += total if along >= 0 else total.conjugate()
