"""The low-pass filter of Paganin's phase retrieval."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import checks as check
from .._runtime.checks import Array
from .._runtime.cores.threads import parallel_for, threads_for
from .._runtime.ffts import fft
from ..core import Operator, planned
from ..core._pickling import public

__all__ = ["PaganinFilter"]

_BLOCK_VALUES = 1 << 16  # in one block of FFTs, which then stays in the cache


class _Tables(NamedTuple):
    width: int  # of a padded row
    response: Array  # for each horizontal frequency, the spectrum of its vertical kernel
    beyond: Array  # [y, frequency]: the weight that row y gives to all rows above the first


@public
class PaganinFilter(Operator):
    """The filter that turns a phase-contrast radiograph of one material into its transmission.

    Parameters
    ----------
    shape
        (rows, columns) of one radiograph, or one size for both.
    length
        In pixels. length² = wavelength · distance · (δ/β) / 4π.
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Notes
    -----
    The spectrum of the radiograph, padded with its edge values, is multiplied by

    .. math:: 1 / (1 + (2π · length · |ν|)^2),

    with ν in cycles per pixel: Paganin, Mayo, Gureyev, Miller and Wilkins, Journal of Microscopy
    206 (2002). A constant stays as it is. The padding makes the operator differ from its adjoint
    near the edges.

    Examples
    --------
    >>> radiograph = np.full((40, 60), 0.5)
    >>> bool(np.allclose(PaganinFilter((40, 60), length=3.0) @ radiograph, 0.5))
    True
    """

    def __init__(
        self,
        shape: int | tuple[int, int],
        length: float,
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        dims = check.sizes("shape", shape, 2)
        self.length = check.number("length", length, 0)
        super().__init__(dims, dims, dtype=dtype, workers=workers, batch=batch, name=name)
        self._require_memory(sum(_working_bytes(dims, self.length, self._working_dtype.itemsize)))

    @planned
    def _tables(self) -> _Tables:
        """Rows are padded, but columns are not: all rows beyond an edge act as one, `beyond`."""
        rows, columns = self._item_dims
        reach, real = _reach(self.length), self._working_dtype
        width, taps = fft.fast_length(columns + 2 * reach), min(rows - 1, reach)
        height, bins = fft.fast_length(rows + taps), width // 2 + 1
        response = np.empty((bins, height), real)
        beyond = np.empty((rows, bins), real)
        scale = 2 * np.pi * self.length
        vertical = (scale * np.fft.rfftfreq(fft.fast_length(4 * reach))) ** 2
        for first in range(0, bins, 64):
            part = slice(first, min(first + 64, bins))
            horizontal = 1 + (scale * np.arange(part.start, part.stop)[:, None] / width) ** 2
            kernel = np.fft.irfft(1 / (horizontal + vertical))[:, : taps + 1] / width
            kernel[:, 0] /= 2  # this is one side of an even kernel
            response[part] = 2 * np.fft.fft(kernel, height).real / height
            outside = 0.5 / (horizontal * width) - np.cumsum(kernel, axis=1)
            beyond[:, part] = outside[:, np.minimum(np.arange(rows), taps)].T
        return _Tables(width, response, beyond)

    def _forward(self, x: Array) -> Array:
        return self._each(x, adjoint=False)

    def _backward(self, y: Array) -> Array:
        return self._each(y, adjoint=True)

    def _each(self, images: Array, adjoint: bool) -> Array:
        out, tables = np.empty_like(images), self._tables
        workers = threads_for(images.size, self.workers)  # one image cannot be shared
        parallel_for(lambda i: _filter(images[i], out[i], tables, adjoint), len(images), workers)
        return out


def _working_bytes(shape: tuple[int, ...], length: float, itemsize: int) -> tuple[int, int]:
    """Upper estimates of the tables, and of what each thread holds besides input and output."""
    reach = _reach(length)
    padded = itemsize * shape[0] * fft.fast_length(shape[1] + 2 * reach)
    return 2 * padded + 64 * 32 * 5 * reach, 3 * padded + 8 * itemsize * _BLOCK_VALUES


def _reach(length: float) -> int:
    """The kernel falls off as exp(−r/length), so to 1e-6 within this many pixels."""
    return math.ceil(14 * length) + 32


def _filter(image: Array, out: Array, tables: _Tables, adjoint: bool) -> None:
    (rows, columns), width = image.shape, tables.width
    seam = (columns + width) // 2  # where the padding on the right meets that on the left
    spectra = np.empty(tables.beyond.shape, check.complex_dtype(image.dtype))
    step = min(rows, fft.ROWS)
    with fft.block(width, image.dtype, step) as block:
        space, spectrum = block.space[:, :width], block.spectrum[:, : block.bins]
        for first in range(0, rows, step):
            lines = image[first : first + step]
            space[: len(lines), :columns] = lines
            space[: len(lines), columns:seam] = 0 if adjoint else lines[:, -1:]
            space[: len(lines), seam:] = 0 if adjoint else lines[:, :1]
            block.forward()
            spectra[first : first + step] = spectrum[: len(lines)]

        above, below = tables.beyond, tables.beyond[::-1]
        if adjoint:
            top, bottom = (above * spectra).sum(axis=0), (below * spectra).sum(axis=0)
        else:
            top, bottom = spectra[0].copy(), spectra[-1].copy()
        _convolve_columns(spectra, tables.response)
        if adjoint:
            spectra[0] += top
            spectra[-1] += bottom

        for first in range(0, rows, step):
            part = slice(first, first + step)
            lines = out[part]
            spectrum[: len(lines)] = spectra[part]
            if not adjoint:
                spectrum[: len(lines)] += above[part] * top + below[part] * bottom
            block.backward()
            lines[:] = space[: len(lines), :columns]
            if adjoint:
                lines[:, -1] += space[: len(lines), columns:seam].sum(axis=1)
                lines[:, 0] += space[: len(lines), seam:].sum(axis=1)


def _convolve_columns(spectra: Array, response: Array) -> None:
    """Convolve each column with its own kernel, with zeros beyond its ends."""
    (rows, bins), height = spectra.shape, response.shape[1]
    blocks = -(-bins // max(fft.ROWS, _BLOCK_VALUES // 2 // height))
    step = -(-bins // blocks)
    with fft.block(height, spectra.dtype, step) as block:
        for first in range(0, bins, step):
            columns = spectra[:, first : first + step].T
            block.space[: len(columns), :rows] = columns
            block.space[:, rows:height] = 0
            block.forward()
            block.spectrum[: len(columns), :height] *= response[first : first + step]
            block.backward()
            columns[:] = block.space[: len(columns), :rows]
