"""The Fourier transform across the detector's rows, and back to the slices of the volume.

A voxel falls on a row that is a function of y − λ. Here y depends on its slice alone, and the
displacement λ on its place in the slice and on the view. In a parallel beam the row is y − λ
itself. In a cone beam it is exp(y − λ), counted from the source's plane, because along y = ln z a
magnification is a shift. In both, the interpolation between rows is written as a Fourier series
in y − λ. Each frequency then is one complex slice for `bst.moved`.

A cone's series and its sum are dense matrices, as its bands are thin and its places are not even.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...._runtime.checks import Array
from ..._parallel.bst.plan import kernel_reach, kernel_spectrum
from ..._parallel.bst.view_group import highest_frequency
from .waves import EvenWaves, waves

Matrix: TypeAlias = Array | EvenWaves

# A cone beam interpolates its pixels by a short sinc. It rolls off gently, so that edges do not
# ring, and ends just above the Nyquist frequency, because every further frequency costs a slice.
_CUTOFF, _TAPER = 0.45, 2.5
HIGHEST, REACH = 0.53, 10  # in cycles for each pixel, and in pixels
_SPARE = 3  # frequencies that let a series close up smoothly between the ends of its band
_RIDGE = 2e-4  # about the error of a series, which keeps its coefficients near 1
_ROWS_AS_DEAR = 1200  # rows and slices whose products take as long as one complex slice
_LEVEL = 1e-6  # slices; one that is nearer to the source's plane lies in it


@dataclass(frozen=True, eq=False)
class Band:
    """Some `slices`, and the `rows` that see them.

    ``matrices(part, dtype)`` gives two matrices for a part of the frequencies: from the rows to the
    real and the imaginary part of each frequency in turn, and from those to the slices.
    """

    slices: range
    rows: range
    frequencies: Array  # in cycles for each unit of y
    matrices: Callable[[slice, np.dtype], tuple[Matrix, Matrix]]


def parallel_band(
    count: int, step: float, seen: tuple[float, float], rows: int, coarser: float, eps: float
) -> Band:
    """All `count` slices, `step` rows apart, of a volume that falls on the rows between `seen`.

    y is zero in the middle slice. The interpolating kernel is that of the BST, for pixels of
    `coarser` rows.
    """
    reach = kernel_reach(eps) * coarser
    used = _rows_within(seen[0] - reach, seen[1] + reach, rows)
    period = max(seen[1] - used.start, used.stop - 1 - seen[0]) + reach
    frequencies = np.arange(0.5, period * highest_frequency(eps) / coarser) / period
    passed = 2 * kernel_spectrum(frequencies * coarser)  # each frequency stands for −f too
    y = step * (np.arange(count) - (count - 1) / 2)

    def matrices(part: slice, dtype: np.dtype) -> tuple[Matrix, Matrix]:
        to_rows = EvenWaves(np.array(used), frequencies[part], passed[part] / period, dtype)
        return to_rows.T, EvenWaves(y, frequencies[part], 1, dtype)

    return Band(range(count), used, frequencies, matrices)


@dataclass(frozen=True)
class Magnification:
    """In a cone beam, slice k falls on the row ``level_row + step·(k − level_slice)·exp(−λ)``.

    The displacement λ lies between `least` and `most`. The interpolation between the `rows` passes
    what pixels of `coarser` rows can hold.
    """

    level_row: float
    level_slice: float
    step: float
    least: float
    most: float
    rows: int
    coarser: float

    def bands(self, count: int) -> list[Band]:
        """The quickest bands for `count` slices."""
        bands = (self._band(slices) for slices in self._runs(count))
        return [band for band in bands if band.rows]

    def frequency_count(self, count: int) -> int:
        """That of all bands together."""
        ends = np.array([(run[0], run[-1]) for run in self._runs(count)])
        low, top = np.sort(np.abs(self.step * (ends - self.level_slice)) + _LEVEL).T
        return int(self._series(low / top, top)[1].sum())

    def _runs(self, count: int) -> list[range]:
        """The slices of each band."""
        heights, runs = np.arange(count) - self.level_slice, []
        for side in np.flatnonzero(heights < -_LEVEL)[::-1], np.flatnonzero(heights > _LEVEL):
            cuts = self._cuts(self.step * np.abs(heights[side]))
            runs += np.split(side, cuts) if len(side) else []
        runs += np.flatnonzero(np.abs(heights) <= _LEVEL)[:, None].tolist()
        return [range(min(run), max(run) + 1) for run in sorted(runs, key=min)]

    def _cuts(self, heights: Array) -> list[int]:
        """Where new bands begin among rising `heights`, by dynamic programming.

        A tall band samples its low slices too finely, and each thin one repeats the margins.
        """
        least_cost, starts = np.zeros(len(heights) + 1), np.zeros(len(heights) + 1, int)
        for stop, top in enumerate(heights, 1):
            bottoms = heights[:stop]
            rows = top * math.exp(-self.least) - bottoms * math.exp(-self.most) + 2 * self._reach
            each = 1 + (rows + np.arange(stop, 0, -1)) / _ROWS_AS_DEAR
            costs = least_cost[:stop] + each * self._series(bottoms / top, top)[1]
            starts[stop], least_cost[stop] = np.argmin(costs), costs.min()
        cuts = [len(heights)]
        while cuts[0]:
            cuts.insert(0, int(starts[cuts[0]]))
        return cuts[1:-1]

    @property
    def _reach(self) -> float:
        return REACH * self.coarser

    def _series(self, ratio: Array, top: Any) -> tuple[Any, Array]:
        """The highest frequency and the number of terms, for heights from ratio·top to `top`."""
        highest = HIGHEST / self.coarser * top * math.exp(-self.least) + 1
        return highest, np.ceil(highest * (self.most - self.least - np.log(ratio)) + _SPARE)

    def _band(self, slices: range) -> Band:
        """The series is fitted by least squares, so it needs no taper at the ends of the band."""
        heights = self.step * (np.array(slices) - self.level_slice)
        top = heights[np.argmax(np.abs(heights))]
        ratios = heights / top if len(heights) > 1 else np.ones(1)
        highest, count = self._series(ratios.min(), abs(top))
        frequencies = (np.arange(int(count)) + 0.5) * highest / count
        y = np.linspace(math.log(ratios.min()) - self.most, -self.least, 4 * int(count) + 16)
        seen = self.level_row + top * np.exp(y)
        rows = _rows_within(seen.min() - self._reach, seen.max() + self._reach, self.rows)
        # The series also holds the weight exp(−λ), which is exp(y − λ) over the slice's exp(y).
        terms = waves(y, frequencies) * np.exp(-y)[:, None]
        wanted = short_sinc(seen[:, None] - np.array(rows), self.coarser)
        normal = terms.T @ terms + _RIDGE**2 * len(y) * np.eye(2 * len(frequencies))
        from_rows = np.linalg.solve(normal, terms.T @ wanted)

        def matrices(part: slice, dtype: np.dtype) -> tuple[Matrix, Matrix]:
            to_slices = waves(np.log(ratios), frequencies[part]) / ratios[:, None]
            return from_rows[2 * part.start : 2 * part.stop].astype(dtype), to_slices.astype(dtype)

        return Band(slices, rows, frequencies, matrices)


def short_sinc(distances: Array, coarser: float) -> Array:
    """The weights of pixels at these `distances`, which pass what `coarser` pixels can hold."""
    x = distances / coarser
    sinc = 2 * _CUTOFF / coarser * np.sinc(2 * _CUTOFF * x)
    return sinc * np.exp(-((x / _TAPER) ** 2) / 2) * (np.abs(x) < REACH)


def _rows_within(low: float, high: float, rows: int) -> range:
    return range(rows)[max(math.ceil(low), 0) : max(math.floor(high) + 1, 0)]
