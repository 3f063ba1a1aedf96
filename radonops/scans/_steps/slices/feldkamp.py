"""From the rows of a cone beam to a slab of slices, by FDK."""

import warnings
from dataclasses import replace

from ....backprojection import fbp
from ..._shared.recipe import Recipe
from ..step import Memory, Slab
from .backproject import Backproject
from .cone_rows import ConeRows
from .inversion import SOLVERS


class Feldkamp(ConeRows, Backproject):
    name = "feldkamp"

    @property
    def wanted(self) -> bool:
        return self.is_cone and self.recipe.method not in SOLVERS

    def checked(self) -> Recipe:
        return replace(self.recipe, lam=self.checked_lam(0.0)) if self.wanted else self.recipe

    def memory(self) -> Memory:
        (count, width), area = self.sinogram_shape, self.size**2
        filtered = 4 * 64 * 3 * width // self.recipe.bin
        twins = 3 * count * width // self.recipe.bin  # if the axis is off the middle
        return Memory(
            per_row=filtered + twins + 4 * area * bool(self.recipe.region),
            shared=160 * area + 100 * count * width + 32 * filtered,
            survey=super().memory().survey,
        )

    def apply(self, slab: Slab, rows: range) -> Slab:
        recipe, part = self.recipe, self.cone_beam(slab.rows, self.height(rows.start), len(rows))
        options = {name: getattr(recipe, name) for name in ("window", "lam", "pad")}
        out = None if recipe.region else slab.images[: len(rows)]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # `choose` has told
            volume = fbp(slab.sinograms, part, workers=slab.workers, out=out, **options)
        if recipe.region:
            slab.images[:] = volume[:, *(slice(each.start, each.stop) for each in recipe.crop)]
        self.rescale(slab.images)
        return slab
