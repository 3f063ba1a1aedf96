"""Convolutions of images and volumes, by one padded FFT pair."""

import functools
from typing import Any

import numpy as np
import scipy.fft

from .._runtime import checks as check
from .._runtime.buffers.memory import padded_length, scratch
from .._runtime.checks import Array, Shape
from .._runtime.cores.threads import each_item, in_blocks, threads_for
from .._runtime.ffts import fft
from .._runtime.plain import Tensor, dtype_of, like, namespace
from .._runtime.simd.transpose import transpose
from .operator import Operator, planned, self_adjoint


class FourierMultiplier(Operator):
    """Pad with zeros to the shape of `multiplier`, multiply the FFT by it, and crop. Self-adjoint.

    `multiplier` is real, in FFT order, with two or more axes. For a real dtype it must be even.
    The keywords are those of `Operator`.
    """

    _dtypes = check.REAL + check.COMPLEX

    def __init__(self, shape: Shape, multiplier: Array, **options: Any) -> None:
        super().__init__(shape, shape, **options)
        self._lengths = multiplier.shape
        if self.dtype.kind != "c":
            multiplier = multiplier[..., : multiplier.shape[-1] // 2 + 1]
        # Each pass moves the axis it has transformed to the front, so the first axis ends up last.
        table = np.moveaxis(multiplier / np.prod(self._lengths), 0, -1)
        self._table = np.ascontiguousarray(table, check.real_dtype(self.dtype))

    def _forward(self, x: Array) -> Array:
        out = np.empty_like(x)
        rows, results = (a.reshape(len(x), -1, x.shape[-1]) for a in (x, out))
        values = 2 * self._table.size  # the spectrum is complex

        def step(i: int, threads: int) -> None:
            self._filter(rows[i], results[i], x.ndim - 2, threads_for(values, threads))

        each_item(step, len(x), values, self.workers, smallest=1)
        return out

    _backward = self_adjoint(_forward)

    @planned
    def _plain_form(self) -> "PlainMultiplier":
        return PlainMultiplier(np.moveaxis(self._table, -1, 0), self._lengths)

    def _filter(self, rows: Array, out: Array, axis: int, workers: int) -> None:
        """Filter along `axis`, which runs along `rows`, and along all axes before it.

        The rows are transformed and transposed, so that the axis before runs along rows in turn.
        At the first axis, each block is transformed, multiplied and transformed back in one go.
        """
        n, length, count = self._item_dims[axis], self._lengths[axis], len(rows)
        bins = length if rows.dtype.kind == "c" else length // 2 + 1
        table = self._table.reshape(-1, self._lengths[0])
        borrow = functools.partial(fft.block, length, rows.dtype)

        def load(part: slice, block: Any) -> int:
            size = part.stop - part.start
            block.space[:size, :n] = rows[part, :n]
            block.space[:, n:] = block.space[size:] = 0
            block.forward()
            return size

        def store(part: slice, block: Any) -> None:
            size = part.stop - part.start
            block.spectrum[size:] = 0
            block.backward()
            out[part, :n] = block.space[:size, :n]

        def multiply(part: slice, block: Any) -> None:
            size = load(part, block)
            block.spectrum[:size, :bins] *= table[part]
            store(part, block)

        def to_columns(part: slice, block: Any) -> None:
            transpose(block.spectrum, 0, 0, load(part, block), bins, columns, 0, part.start)

        def from_columns(part: slice, block: Any) -> None:
            transpose(columns, 0, part.start, bins, part.stop - part.start, block.spectrum, 0, 0)
            store(part, block)

        if axis == 0:
            return in_blocks(multiply, count, fft.ROWS, workers, borrow)
        spectral, next_n = check.complex_dtype(rows.dtype), self._item_dims[axis - 1]
        width = padded_length(count, spectral) if count == next_n else count
        with scratch((bins, width), spectral) as columns:
            in_blocks(to_columns, count, fft.ROWS, workers, borrow)
            next_rows = columns if count == next_n else columns.reshape(-1, next_n)
            self._filter(next_rows, next_rows, axis - 1, workers)
            in_blocks(from_columns, count, fft.ROWS, workers, borrow)


class PlainMultiplier:
    """The plain form, along the last axes. `table` includes 1/N, and is halved for real arrays."""

    def __init__(self, table: Array, lengths: Shape) -> None:
        self.table, self.lengths = table, lengths

    def forward(self, x: Tensor) -> Tensor:
        fft, axes = namespace(x).fft, tuple(range(x.ndim - len(self.lengths), x.ndim))
        grid = {"s": self.lengths, "axes": axes}
        there, back = (fft.fftn, fft.ifftn) if dtype_of(x).kind == "c" else (fft.rfftn, fft.irfftn)
        filtered = back(there(x, **grid) * like(x, self.table), norm="forward", **grid)
        return filtered[:, *map(slice, x.shape[1:])]

    adjoint = forward


def convolution(kernel: Array, **options: Any) -> FourierMultiplier:
    """The exact convolution with a Hermitian `kernel`, given at lags −(n−1) … n−1 on each axis."""
    lengths = tuple(fft.fast_length(size) for size in kernel.shape)
    return FourierMultiplier(_image_shape(kernel), _spectrum(kernel, lengths), **options)


def deconvolution(
    kernel: Array, lam: float, padding: float = 1.125, **options: Any
) -> FourierMultiplier:
    """A positive definite approximation of (``convolution(kernel)`` + lam·I)⁻¹.

    The kernel is tapered by a triangle, as in T. Chan's preconditioner: its spectrum is then the
    operator's Rayleigh quotient on each plane wave, and so never negative.
    """
    shape = _image_shape(kernel)
    for lags in np.ix_(*(np.arange(1 - n, n) / n for n in shape)):
        kernel = kernel * (1 - np.abs(lags))
    spectrum = _spectrum(kernel, tuple(fft.fast_length(int(padding * n)) for n in shape))
    return FourierMultiplier(
        shape, 1 / (np.maximum(spectrum, 1e-7 * spectrum.max()) + lam), **options
    )


def _image_shape(kernel: Array) -> Shape:
    return tuple((size + 1) // 2 for size in kernel.shape)


def _spectrum(kernel: Array, lengths: Shape) -> Array:
    """The kernel's Fourier transform on a grid of `lengths`, each at least the image's size."""
    for axis, (n, length) in enumerate(zip(_image_shape(kernel), lengths, strict=True)):
        lags = np.moveaxis(kernel, axis, 0)
        wrapped = np.zeros((length, *lags.shape[1:]), kernel.dtype)
        wrapped[:n] = lags[n - 1 :]
        wrapped[length - n + 1 :] += lags[: n - 1]
        kernel = np.moveaxis(wrapped, 0, axis)
    return scipy.fft.fftn(kernel).real
