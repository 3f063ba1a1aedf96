"""Small, smooth copies of the part of a scan's data that shows the sample."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._runtime.checks import Array
from .unknowns import is_volume

# The σ of the Gaussian that smooths the views, in binned pixels. It leaves 4% at the Nyquist
# frequency, so neither the data nor the projector alias.
_BLUR = 0.8
_MARGIN = 2.0  # binned pixels that the Gaussian reaches to either side
_COARSEST = 20  # binned pixels across the sample
_FEWEST_ROWS = 8  # binning leaves at least this many rows
WIDER = 1.5  # the image's width over the field's, if the sample reaches beyond that
_SLICES = 4  # a stack of sinograms is averaged down to this many
_PREVIEW = 48  # views, rows and columns, in which the sample is looked for
_AIR = 0.03  # of the largest value; what stays below this counts as air
# The work of one projection is the number of voxels times that of views. A fit takes a few hundred
# projections, so a small share of the whole scan's work keeps it faster than one reconstruction.
_WORK, _SHARE_OF_WORK = 8e6, 1 / 10_000


class Binned(NamedTuple):
    """Binned data, as (rows or slices, views, columns). Each pair is (row, column)."""

    data: Array
    views: Array  # the indices of the views that were kept
    first: Array  # the place of the first binned pixel on the detector
    steps: Array  # the size of a binned pixel, in the detector's own
    is_cut: Array  # for rows and for columns: whether the sample crosses the first and the last
    axis: int  # 1 if the sample turns along the rows, and 0 if it turns along the columns
    every_view: bool  # whether each view has unknowns of its own


class Binning:
    """The `factors` by which to bin some data, from coarse to fine, and the data for each.

    They depend on the data and the pixels alone, so that two guesses at a geometry compare fairly.
    """

    def __init__(self, data: Array, geometry: Any) -> None:
        self._data, self._geometry = data, geometry
        self.axis = 0 if is_volume(geometry) and geometry._is_sideways() else 1
        self._ends, self._is_cut = self._shadow()

    def factors(self, every_view: bool) -> list[float]:
        """The factors by which to widen the pixels, from coarse to fine."""
        geometry, axis = self._geometry, self.axis
        rows, width = (np.ptp(self._ends, axis=1) + 1)[[1 - axis, axis]]
        wider = WIDER if self._is_cut[axis].any() else 1

        def work(factor: float) -> float:
            height = rows / self._steps(factor)[1 - axis] if is_volume(geometry) else 1
            return height * (wider * width / factor) ** 2 * len(self._views(factor, every_view))

        # With too few views for its pixels, an image could fit the data in any geometry.
        factor = max(width / max(1.5 * geometry.n_angles, _COARSEST), 1.0)
        whole = math.prod(geometry.sinogram_shape) * self._data.shape[2 * axis]
        while work(factor) > max(_WORK, _SHARE_OF_WORK * whole) and width / factor > _COARSEST:
            factor *= 1.05
        span = max(width / factor / _COARSEST, 1)
        levels = math.ceil(math.log2(span) - 0.25) + 1
        return (factor * np.geomspace(1, span, levels))[::-1].tolist()

    def binned(self, factor: float, every_view: bool) -> Binned:
        """The data with pixels that are wider by this factor, scaled to a largest value of 1."""
        steps, views = self._steps(factor), self._views(factor, every_view)
        places = list(map(_places, self._ends, steps, self._is_cut))
        data = self._smoothed(views, places, steps)[0]
        data = (data / (np.abs(data).max() or 1)).astype(np.float32)
        first = np.array([each[0] for each in places])
        return Binned(data, views, first, steps, self._is_cut, self.axis, every_view)

    def _steps(self, factor: float) -> Array:
        """Binned pixels are square, so that the blur is that of a blurred sample at any tilt."""
        sides, other = spacings(self._geometry), 1 - self.axis
        steps = factor * sides[self.axis] / sides
        steps[other] = max(min(steps[other], np.ptp(self._ends[other]) / _FEWEST_ROWS), 1)
        return steps

    def _views(self, factor: float, every_view: bool) -> Array:
        needed = 2 * max(round(np.ptp(self._ends[self.axis]) / factor), _COARSEST)
        return self._spread(self._geometry.n_angles if every_view else needed)

    def _spread(self, count: int) -> Array:
        """Up to `count` views, spread evenly from the first to the last."""
        last = self._geometry.n_angles - 1
        return np.linspace(0, last, min(count, last + 1)).round().astype(int)

    def _smoothed(self, views: Array, places: list[Array], steps: Array) -> tuple[Array, Array]:
        """The views at these places, and the factor by which white noise falls in each pixel."""
        by_rows, by_columns = map(_gaussian, places, steps, self._data.shape[::2])
        if not is_volume(self._geometry):  # the mean of some slices has their geometry
            count = len(self._data)
            groups = np.arange(count) * min(count, _SLICES) // count
            entries = 1 / np.bincount(groups)[groups], (groups, np.arange(count))
            by_rows = scipy.sparse.csr_array(entries)
        data = [(by_columns @ (by_rows @ self._data[:, k].astype(float)).T).T for k in views]
        gains = np.outer(by_rows.power(2).sum(axis=1), by_columns.power(2).sum(axis=1))
        return np.stack(data, axis=1), np.sqrt(gains)

    def _shadow(self) -> tuple[Array, Array]:
        """The first and last row and column that see the sample, and whether it goes on there."""
        sizes, views = np.array(self._data.shape[::2]), self._spread(_PREVIEW)
        steps = np.maximum(sizes / _PREVIEW, 1)
        places = [np.linspace(0, n - 1, min(n, _PREVIEW)) for n in sizes]
        preview, gains = self._smoothed(views, places, steps)
        some = self._data[:: math.ceil(sizes[0] / _PREVIEW), views].astype(float)
        noise = np.median(np.abs(np.diff(some, 2, axis=2 * self.axis))) / (0.6745 * math.sqrt(6))
        largest = np.abs(preview).max(axis=1)
        is_sample = largest > _AIR * largest.max() + 4 * noise * gains
        ends, is_cut = np.outer(sizes - 1.0, [0, 1]), np.ones((2, 2), bool)
        for axis in (0, 1) if is_volume(self._geometry) else (1,):
            if len(seen := places[axis][is_sample.any(axis=1 - axis)]):
                is_cut[axis] = seen[[0, -1]] == ends[axis]
                around = seen[[0, -1]] + _MARGIN * steps[axis] * np.array([-1, 1])
                ends[axis] = around.clip(*ends[axis])
        return ends, is_cut


def spacings(geometry: Any) -> Array:
    """The distance between the detector's rows and between its columns, scaled to the axis."""
    if geometry.center is None:
        return geometry._rays_3d().spacings(in_lengths=True) * geometry.pixel_size
    scale = getattr(geometry, "source_distance", 1) / getattr(geometry, "detector_distance", 1)
    return np.broadcast_to(geometry.detector_spacing, 2) * scale


def _places(ends: Array, step: float, is_cut: Array) -> Array:
    """The places of the binned pixels. They stay clear of an end where the sample `is_cut`."""
    margins = np.where(is_cut, _MARGIN, -_MARGIN / 2) * step
    low, high = ends + np.minimum(margins, np.ptp(ends) / 4) * [1, -1]
    count = math.floor((high - low) / step) + 1
    return (low + high) / 2 + step * (np.arange(count) - (count - 1) / 2)


def _gaussian(places: Array, step: float, n: int) -> Any:
    """The sparse matrix from `n` pixels to the `places`. Beyond an end, the last pixel repeats."""
    reach = math.ceil(4 * _BLUR * step)
    pixels = np.round(places).astype(int)[:, None] + np.arange(-reach, reach + 1)
    weights = np.exp(-(((pixels - places[:, None]) / (_BLUR * step)) ** 2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    indices = np.repeat(np.arange(len(places)), pixels.shape[1]), pixels.clip(0, n - 1).ravel()
    return scipy.sparse.csr_array((weights.ravel(), indices), shape=(len(places), n))
