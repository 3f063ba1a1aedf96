"""The τ-p transform of many small gathers at once, such as the patches of a large one.

One small gather is too little work for each call of an FFT or a kernel, so these take several. The
matrix exp(−2πi·f·p·h) is small too, and is tabulated for all frequencies.
"""

import numpy as np

from ..._runtime.buffers.memory import aligned
from ..._runtime.checks import Array, complex_dtype
from ..._runtime.compiling.jit import kernel
from ..._runtime.cores.threads import in_blocks, threads_for
from ..._runtime.ffts import fft
from ..._runtime.simd import load, splat, store, times

_LARGEST_TABLE = 1 << 17  # entries; a larger table is read more slowly than it is computed
_VALUES = 1 << 15  # in the traces that a thread takes at a time, which stay in its cache
_WIDTH = 4  # frequencies in a vector
_GROUP = 4  # sums at a time, which stay in registers


def suits(gathers: int, p: Array, h: Array, band: range) -> bool:
    """Whether the table is small, both for the cache and beside the spectra of the batch."""
    entries = len(p) * len(h)
    is_cached = entries * len(band) <= _LARGEST_TABLE
    return gathers > 1 and is_cached and entries <= gathers * (len(p) + len(h))


class SmallGathers:
    """What `Transform` computes, for all the items of a batch."""

    def __init__(
        self, p: Array, h: Array, df: float, nfft: int, band: range, dtype: np.dtype
    ) -> None:
        self._nfft, self._band, self._dtype = nfft, band, dtype
        turns = np.outer(h.astype(float), df * p.astype(float))[..., None] * np.array(band)
        matrix = np.exp(-2j * np.pi * (turns - np.rint(turns))) / nfft
        self._tables = [_tiled(m, dtype) for m in (matrix, matrix.conj().swapaxes(0, 1))]

    def apply(self, items: Array, results: Array, adjoint: bool, workers: int) -> None:
        """Fill `results` from `items`. Both are (gathers, traces, times)."""
        nfft, band, table = self._nfft, self._band, self._tables[adjoint]
        (_, terms, nt), sums = items.shape, results.shape[1]
        together = min(len(items), max(1, _VALUES // ((terms + sums) * nfft)))

        def task(part: slice) -> None:
            count = part.stop - part.start
            with (
                fft.block(nfft, self._dtype, together * terms, _WIDTH) as source,
                fft.block(nfft, self._dtype, together * sums, _WIDTH) as target,
            ):
                source.space[:] = 0
                source.space[: count * terms, :nt] = items[part].reshape(-1, nt)
                source.forward()
                target.spectrum[:] = 0
                _multiply(table, source.spectrum, band.start, count, sums, target.spectrum)
                target.spectrum[:, band.stop :] = 0
                target.backward()
                results[part].reshape(-1, nt)[:] = target.space[: count * sums, :nt]

        threads = threads_for(len(items) * (terms + sums) * nfft, workers)
        in_blocks(task, len(items), together, threads)


def _tiled(matrix: Array, dtype: np.dtype) -> Array:
    """The matrix (sums, terms, frequencies), padded with zeros, in the kernel's order."""
    sums, terms, count = matrix.shape
    padded = np.pad(matrix, [(0, -sums % _GROUP), (0, 0), (0, -count % _WIDTH)])
    tiles = padded.reshape(len(padded) // _GROUP, _GROUP, terms, -1, _WIDTH)
    tiles = tiles.transpose(3, 0, 2, 1, 4)
    table = aligned(tiles.shape, complex_dtype(dtype))
    table[:] = tiles
    return table


@kernel
def _multiply(table: Array, x: Array, first: int, gathers: int, sums: int, y: Array) -> None:
    """Multiply each gather's spectra in `x` by the matrix, from the frequency `first` on."""
    tiles, groups, terms = table.shape[:3]
    for tile in range(tiles):
        column = first + tile * _WIDTH
        for group in range(groups):
            for gather in range(gathers):
                y0 = y1 = y2 = y3 = splat(0, load(x, 0, _WIDTH))
                for term in range(terms):
                    z = load(x, (gather * terms + term) * x.shape[1] + column, _WIDTH)
                    at = ((tile * groups + group) * terms + term) * _GROUP * _WIDTH
                    y0 = y0 + times(load(table, at, _WIDTH), z)
                    y1 = y1 + times(load(table, at + _WIDTH, _WIDTH), z)
                    y2 = y2 + times(load(table, at + 2 * _WIDTH, _WIDTH), z)
                    y3 = y3 + times(load(table, at + 3 * _WIDTH, _WIDTH), z)
                for i, total in enumerate((y0, y1, y2, y3)):
                    row = group * _GROUP + i
                    if row < sums:
                        store(y, (gather * sums + row) * y.shape[1] + column, total)
