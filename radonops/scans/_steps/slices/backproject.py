"""From sinograms to slices, by filtered backprojection."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ...._runtime import checks as check
from ...._runtime.caller import withheld_warnings
from ....backprojection import ParallelBeam, RampFilter, choose_lam, fbp
from ....backprojection.reconstruct import METHODS, working_bytes
from ..._shared.indices import groups
from ..._shared.recipe import Recipe
from ..step import Memory, Slab, Survey
from .inversion import SOLVERS, Inversion
from .region import fbp_region, region_ends


class Backproject(Inversion):
    name = "backproject"

    @property
    def slow(self) -> bool:  # type: ignore[override]
        return self.recipe.method == "direct"

    @property
    def wanted(self) -> bool:
        return self.recipe.method not in SOLVERS and not self.is_volume

    def checked(self) -> Recipe:
        region = self.recipe.region
        RampFilter(ParallelBeam([0.0], 2), self.recipe.window)  # refuses an unknown window
        check.choice("method", self.recipe.method, (*METHODS, *SOLVERS))
        unfit = ("logpolar",) if self.is_volume else ("logpolar", "direct")
        if (self.recipe.source_pixels or self.recipe.tilt) and self.recipe.method in unfit:
            raise ValueError(f"`method='{self.recipe.method}'` needs parallel rays, with no tilt")
        return replace(
            self.recipe,
            lam=self.checked_lam(0.0) if self.wanted else self.recipe.lam,
            region=None if region is None else region_ends(region),
        )

    def memory(self) -> Memory:
        recipe, (count, width) = self.recipe, self.sinogram_shape
        method = "bst" if self.is_volume or recipe.method == "fourier" else recipe.method
        tables = working_bytes(count, width, self.size, method)
        tables *= 4 if recipe.source_pixels else 1  # a fan is rebinned to more parallel views
        if isinstance(recipe.center, list) and recipe.method == "logpolar":
            tables *= 5  # each centre has its own large tables, and fbp keeps the last four
        survey = tables + 20 * count * width if recipe.lam is None else 0
        if self.is_large:
            return Memory(shared=tables, survey=survey)
        return Memory(per_thread=tables, survey=survey)

    def choose(self, survey: Survey) -> Recipe:
        self.check_region()
        if self.recipe.source_pixels or self.recipe.tilt:
            with withheld_warnings() as doubts:
                self._whole()._doubt_fbp()
            for doubt in doubts:
                survey.report.warn(f"{doubt.partition(';')[0]}; check `angles`")
        if self.recipe.lam is not None:
            return self.recipe
        slab, geometry = self.fullest_sample(survey)
        lam = choose_lam(slab.sinograms[0], geometry, window=self.recipe.window)
        return replace(self.recipe, lam=float(lam))

    def _whole(self) -> Any:
        """The geometry of the whole reconstruction, which is checked for missing angles."""
        return self.geometry(self.recipe.binned(np.mean(self.recipe.center)))

    def apply(self, slab: Slab, rows: range) -> Slab:
        recipe, centers = self.recipe, self.recipe.centers(rows)
        options = {name: getattr(recipe, name) for name in ("method", "window", "lam", "pad")}
        invert = functools.partial(fbp_region, region=recipe.region) if recipe.region else fbp

        def run(part: slice, threads: int) -> None:
            geometry = self.geometry(centers[part.start])
            invert(
                slab.sinograms[part], geometry, workers=threads, out=slab.images[part], **options
            )

        with withheld_warnings():
            # `choose` has given the warnings
            self.share(run, list(groups(centers)), slab.workers)
        self.rescale(slab.images)
        return slab
