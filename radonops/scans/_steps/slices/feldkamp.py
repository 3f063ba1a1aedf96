"""From the rows of a cone beam to a slab of slices, by FDK."""

import warnings
from dataclasses import replace

from ....backprojection import ConeBeam, fbp
from ..._shared.recipe import Recipe
from ..step import Memory, Slab
from .backproject import Backproject
from .cone_rows import ConeRows
from .inversion import SOLVERS


class Feldkamp(ConeRows, Backproject):
    name, slow = "feldkamp", False

    @property
    def wanted(self) -> bool:
        return self.is_cone and self.recipe.method not in SOLVERS

    @property
    def slab_slices(self) -> tuple[int, int]:  # type: ignore[override]
        """The Fourier method spends as much on a slab's extra rows as on as many slices."""
        if self.recipe.method != "fourier":
            return 1, 1
        rows = self.recipe.rows
        extra = max(len(self.needs(range(row, row + 1))) for row in (rows[0], rows[-1]))
        return extra // 2 + 1, 8 * extra

    def checked(self) -> Recipe:
        return replace(self.recipe, lam=self.checked_lam(0.0)) if self.wanted else self.recipe

    def advice(self) -> str | None:
        if self.recipe.method != "bst":  # the user has chosen
            return None
        gain = self._part(self.needs(self.recipe.rows), self.recipe.rows)._fourier_gain()
        if gain < 2:
            return None
        return f"`method='fourier'` would reconstruct this scan about {gain:.0f} times as quickly"

    def memory(self) -> Memory:
        (count, width), area = self.sinogram_shape, self.size**2
        filtered = 4 * 64 * 3 * width // self.recipe.bin
        twins = 3 * count * width // self.recipe.bin  # if the axis is off the middle
        per_row = filtered + twins + 4 * area * bool(self.recipe.region)
        shared = 160 * area + 100 * count * width + 32 * filtered
        if self.recipe.method == "fourier":  # it holds resampled rows, and slices of their spectrum
            per_row += 4 * (3 * count * width // 2 + area // 2) // self.recipe.bin
            shared += 200 * width**2 + (16 << 20)
        return Memory(per_row=per_row, shared=shared, survey=super().memory().survey)

    def _part(self, read: range, rows: range) -> ConeBeam:
        """The geometry from the rows that are `read` to the slices at `rows`."""
        return self.cone_beam(read, self.height(rows.start), len(rows))

    def apply(self, slab: Slab, rows: range) -> Slab:
        recipe, part = self.recipe, self._part(slab.rows, rows)
        options = {name: getattr(recipe, name) for name in ("method", "window", "lam", "pad")}
        out = None if recipe.region else slab.images[: len(rows)]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # `choose` has told
            volume = fbp(slab.sinograms, part, workers=slab.workers, out=out, **options)
        if recipe.region:
            slab.images[:] = volume[:, *(slice(each.start, each.stop) for each in recipe.crop)]
        self.rescale(slab.images)
        return slab
