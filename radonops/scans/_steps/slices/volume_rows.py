"""Which detector rows a slab of slices needs in a cone beam or laminography, and their geometry."""

import functools
import math
from typing import Any

import numpy as np

from ...._runtime.checks import Array
from ....backprojection._three_d.fourier.bands import REACH
from ..._shared.geometry import beam_pixel, bins_of, radians, volume_geometry
from .inversion import Inversion

_SPARE_ROWS = 2  # for the interpolation, and for the differences of a short scan


class VolumeRows(Inversion):
    """The base class of the reconstructions in which a slice needs several detector rows.

    A slice is as thick as a detector row is at the axis, and has that row's number. Heights are
    counted in slices, from the point at which the central ray meets the axis. A "bin" is a row of
    the binned detector.
    """

    @property
    def stretch(self) -> float:  # type: ignore[override]
        ends = np.array([0, 1, len(self.bins) - 1, len(self.bins)]) + self.height(self.bins.start)
        rows = self._rows_seeing(ends)
        return float(max(np.abs(rows[1::2] - rows[::2]).max(), 1 + 1e-9))

    @property
    def bins(self) -> range:
        return bins_of(self.facts, self.recipe)

    @functools.cached_property
    def _source_row(self) -> float:
        return beam_pixel(self.facts, self.recipe)[0]

    def height(self, row: int) -> float:
        """The height of the bin that starts at this detector row, and of its slice."""
        return (row + (self.recipe.bin - 1) / 2 - self._source_row) / self.recipe.bin

    def lengths(self) -> tuple[float, float, float]:
        """The tilt's sine and cosine, and one over the source's distance in binned pixels."""
        recipe, tilt = self.recipe, radians(self.recipe.tilt)
        return math.sin(tilt), math.cos(tilt), recipe.bin / (recipe.source_pixels or math.inf)

    def _rows_seeing(self, heights: Any) -> Array:
        """The bins onto which the near and the far side of each of these slices project.

        They are counted from the bin that the central ray meets.
        """
        recipe, (sin, cos, nearness) = self.recipe, self.lengths()
        z, y = np.multiply(heights, recipe.aspect)[:, None], np.array([-1, 1]) * self.size / 2
        depths = np.maximum(1 + (y * cos + z * sin) * nearness, 0.05)
        # FDK filters along lines that cross the rows of a detector which does not face the axis.
        slant = abs(recipe.stage_offset) * self.size * nearness**2 / recipe.bin
        rows = (z * cos - y * sin) / depths / recipe.aspect
        return np.hstack([rows * (1 - slant), rows * (1 + slant)])

    def needs(self, rows: range) -> range:
        seen = self._rows_seeing([self.height(rows[0]), self.height(rows[-1])])
        low, high = np.array([seen.min(), seen.max()]) - self.height(self.bins.start)
        is_resampled = self.recipe.tilt or self.recipe.stage_offset
        spare = _SPARE_ROWS * (2 if is_resampled else 1) + REACH * (self.recipe.method == "fourier")
        first, last = np.clip(
            [math.floor(low) - spare, math.ceil(high) + spare], 0, len(self.bins) - 1
        )
        return self.bins[first : last + 1]

    def part_geometry(
        self,
        rows: range,
        lowest: float,
        slices: int,
        columns: tuple[int, int] = (0, 0),
        rim: int = 0,
    ) -> Any:
        """The geometry of the bins at `rows`, and of some `slices` from the height `lowest` up.

        The detector gets more `columns` on its left and its right, and each slice a `rim`.
        """
        whole = volume_geometry(self.facts, self.recipe, columns, rim)
        first = self.bins.index(rows.start)
        return whole._part(range(first, first + len(rows)), lowest * self.recipe.aspect, slices)
