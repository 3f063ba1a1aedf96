"""Which rows of a cone beam see a slab of slices, and their geometry."""

import math
from dataclasses import replace

import numpy as np

from ....backprojection import ConeBeam
from ....backprojection._fourier.bands import REACH
from .inversion import Inversion

_SPARE_ROWS = 2  # for the interpolation, and for the differences of a short scan


class ConeRows(Inversion):
    """A slice is as thick as a detector row at the axis, and has that row's number.

    Heights are in binned pixels, from the source's plane.
    """

    @property
    def stretch(self) -> float:  # type: ignore[override]
        return 1 / (1 - self.recipe.size / 2 / self.recipe.source_pixels)

    @property
    def bins(self) -> range:
        """The first detector row of each bin."""
        first = self.recipe.slices[0] % self.recipe.bin
        return replace(self.recipe, slices=[first, self.facts.shape[0]]).rows

    def height(self, row: int) -> float:
        """That of the bin, and of the slice, that starts at this detector row."""
        return (row - (self.facts.shape[0] - self.recipe.bin) / 2) / self.recipe.bin

    def needs(self, rows: range) -> range:
        # The far side of a slice is magnified least, and the near side most.
        ends = self.height(rows[0]), self.height(rows[-1])
        seen = np.outer(ends, [self.stretch, 1 / (2 - 1 / self.stretch)])
        low, high = np.array([seen.min(), seen.max()]) - self.height(self.bins.start)
        spare = _SPARE_ROWS + REACH * (self.recipe.method == "fourier")
        first, last = math.floor(low) - spare, math.ceil(high) + spare
        return self.bins[max(first, 0) : last + 1]

    def cone_beam(
        self,
        rows: range,
        lowest: float,
        slices: int,
        columns: tuple[int, int] = (0, 0),
        rim: int = 0,
    ) -> ConeBeam:
        """The geometry of the bins at `rows`, and of some `slices` from the height `lowest` up.

        The detector gets more `columns` on its left and its right, and each slice a `rim`.
        """
        recipe, (count, width), bins = self.recipe, self.sinogram_shape, self.bins
        source, size = recipe.source_pixels / recipe.bin, self.size + 2 * rim
        whole = ConeBeam(
            self.angles,
            (len(bins), width + sum(columns)),
            source_distance=source,
            detector_distance=source,
            center=(-self.height(bins.start), recipe.binned(recipe.center) + columns[0]),
            image_shape=(1, size, size),
            shifts=np.outer(np.broadcast_to(recipe.binned_shifts, count), [0, 1]),
        )
        first = bins.index(rows.start)
        return whole._part(range(first, first + len(rows)), lowest, slices)
