"""From the rows of a cone beam or a tilted beam to a slab of slices, by FDK."""

from dataclasses import replace
from typing import Any

from ...._runtime.caller import withheld_warnings
from ....backprojection import fbp
from ..._shared.recipe import Recipe
from ..step import Memory, Slab
from .backproject import Backproject
from .inversion import SOLVERS
from .volume_rows import VolumeRows


class Feldkamp(VolumeRows, Backproject):
    name, slow = "feldkamp", False

    @property
    def wanted(self) -> bool:
        return self.is_volume and self.recipe.method not in SOLVERS

    @property
    def slab_slices(self) -> tuple[int, int]:  # type: ignore[override]
        """The Fourier method needs thick slabs, as a slab's extra rows cost as much as slices."""
        if self.recipe.method != "fourier":
            return 1, 1
        rows = self.recipe.rows
        extra = max(len(self.needs(range(row, row + 1))) for row in (rows[0], rows[-1]))
        return extra // 2 + 1, 8 * extra

    def checked(self) -> Recipe:
        return replace(self.recipe, lam=self.checked_lam(0.0)) if self.wanted else self.recipe

    def advice(self) -> str | None:
        if self.recipe.method != "bst":  # the user has asked for a method by name
            return None
        gain = self._part(self.needs(self.recipe.rows), self.recipe.rows)._fourier_gain()
        if gain < 2:
            return None
        return f"`method='fourier'` would reconstruct this scan about {gain:.0f} times as quickly"

    def memory(self) -> Memory:
        (count, width), area = self.sinogram_shape, self.size**2
        filtered = 4 * 64 * 3 * width // self.recipe.bin
        twins = 3 * count * width // self.recipe.bin  # opposite views, kept for an offset detector
        per_row = filtered + twins + 4 * area * bool(self.recipe.region)
        shared = 160 * area + 100 * count * width + 32 * filtered
        # It also holds the resampled rows, and slices of their spectrum.
        if self.recipe.method == "fourier":
            per_row += 4 * (3 * count * width // 2 + area // 2) // self.recipe.bin
            shared += 200 * width**2 + (16 << 20)
        return Memory(per_row=per_row, shared=shared, survey=super().memory().survey)

    def _part(self, read: range, rows: range) -> Any:
        """The geometry from the rows that are `read` to the slices at `rows`."""
        return self.part_geometry(read, self.height(rows.start), len(rows))

    def _whole(self) -> Any:
        return self._part(self.bins, self.recipe.rows)

    def apply(self, slab: Slab, rows: range) -> Slab:
        recipe, part = self.recipe, self._part(slab.rows, rows)
        options = {name: getattr(recipe, name) for name in ("method", "window", "lam", "pad")}
        out = None if recipe.region else slab.images[: len(rows)]
        # `choose` has given the warnings
        with withheld_warnings():
            volume = fbp(slab.sinograms, part, workers=slab.workers, out=out, **options)
        if recipe.region:
            slab.images[:] = volume[:, *(slice(each.start, each.stop) for each in recipe.crop)]
        self.rescale(slab.images)
        return slab
