"""The τ-p transform of one gather: an FFT of each trace, a sum at each frequency, and back."""

from functools import partial

import numpy as np

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array, complex_dtype
from ..._runtime.cores.threads import in_blocks
from ..._runtime.ffts import fft
from ...pseudopolar._fft.slopes import row_length
from .even import EvenSums, suits
from .uneven import UnevenSums

SPECTRA = 4  # the tables and the scratch take at most so many spectra for each trace


class Transform:
    """y(h) = Σₚ x(p) exp(−2πi·f·p·h) at the frequencies f = k·`df`, for k in `band`.

    `h` is already squared for the parabolic transform.
    """

    def __init__(
        self, p: Array, h: Array, df: float, nfft: int, band: range, dtype: np.dtype, workers: int
    ) -> None:
        self._nfft, self._band, self._dtype = nfft, slice(band.start, band.stop), dtype
        # In units of 1/df, the delay p·h is the phase in turns for each step of k.
        p, h, spectral = df * p.astype(float), h.astype(float), complex_dtype(dtype)
        self._sums: EvenSums | UnevenSums
        if suits(p, h, band, dtype):
            self._sums = EvenSums(p, h, band, spectral, workers)
        else:
            self._sums = UnevenSums(p, h, band)
        self._shape = (self._sums.lines, row_length(len(band), spectral))
        self.work = (len(p) + len(h)) * nfft  # the number of values, which decides on threads

    def apply(self, source: Array, target: Array, adjoint: bool, workers: int) -> None:
        """Fill the traces of `target` from those of `source`.

        Either may be complex. It then holds the traces' spectra in the band, and takes no FFT.
        """
        band = self._band
        count = band.stop - band.start
        before, after = self._sums.factors(adjoint)

        def to_spectra(part: slice, block: fft.Block) -> None:
            rows, times = part.stop - part.start, source.shape[1]
            block.space[:rows, :times] = source[part]
            block.space[:, times:] = block.space[rows:] = 0
            block.forward()
            _scale(block.spectrum[:rows, band], before, part, spectra[part, :count])

        def to_traces(part: slice, block: fft.Block) -> None:
            rows, times, spectrum = part.stop - part.start, target.shape[1], block.spectrum
            spectrum[:, : band.start] = spectrum[:, band.stop :] = spectrum[rows:] = 0
            _scale(sums[part, :count], after, part, spectrum[:rows, band])
            block.backward()
            np.multiply(block.space[:rows, :times], 1 / self._nfft, out=target[part])

        borrow = partial(fft.block, self._nfft, self._dtype)
        with scratch(self._shape, complex_dtype(self._dtype)) as spectra:
            if source.dtype.kind == "c":
                _scale(source, before, slice(None), spectra[: len(source), :count])
            else:
                in_blocks(to_spectra, len(source), fft.ROWS, workers, borrow)
            sums = self._sums.apply(spectra, adjoint, workers)
            if target.dtype.kind == "c":
                _scale(sums[: len(target), :count], after, slice(None), target)
            else:
                in_blocks(to_traces, len(target), fft.ROWS, workers, borrow)


def _scale(values: Array, factors: Array | None, part: slice, out: Array) -> None:
    """Copy `values` to `out`, times the rows `part` of `factors` if there are any."""
    if factors is None:
        out[:] = values
    else:
        np.multiply(values, factors[part], out=out)
