"""The base class of the steps that turn sinograms into slices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ...._runtime.cores.threads import LARGEST_SOLO, each_item
from ..._shared.consistency import edges_and_middle
from ..._shared.geometry import is_volume, slice_geometry
from ..step import Slab, Step, Survey
from .region import checked_crop

# All threads share a slice of more pixels than this. Smaller slices get one thread each.
LARGE_SLICE = LARGEST_SOLO // 4
SOLVERS = ("tv", "tgv", "tikhonov", "sirt")
T = TypeVar("T")


class Inversion(Step):
    """The last step. It fills the slab's images."""

    on_samples = False

    @property
    def size(self) -> int:
        """The side of a whole slice, after the binning."""
        return self.recipe.size // self.recipe.bin

    @property
    def sinogram_shape(self) -> tuple[int, int]:
        return self.facts.shape[1], self.facts.shape[2] // self.recipe.bin

    @property
    def is_volume(self) -> bool:
        return is_volume(self.facts, self.recipe)

    def geometry(self, center: float, shifted: bool = True) -> Any:
        """The geometry of a whole slice, after the binning."""
        recipe = self.recipe if shifted else replace(self.recipe, shifts=None)
        return slice_geometry(self.facts, recipe, center)

    @property
    def pixels(self) -> int:
        """The number of pixels that are computed for one slice."""
        return math.prod(self.recipe.shape[1:])

    @property
    def is_large(self) -> bool:
        return self.pixels > LARGE_SLICE

    def share(self, run: Callable[[T, int], None], parts: Sequence[T], workers: int) -> None:
        """Call ``run(part, threads)`` for each part of a slab, dividing the workers among them."""
        each_item(lambda i, threads: run(parts[i], threads), len(parts), 4 * self.pixels, workers)

    def checked_lam(self, default: float | str) -> float | None:
        """The λ that was given, or else `default`; None if it is to be chosen."""
        lam = default if self.recipe.lam is None else self.recipe.lam
        automatic = isinstance(lam, str) and check.choice("lam", lam, ("auto",))
        return None if automatic else check.number("lam", lam, 0)

    def check_region(self) -> None:
        """Refuse a region outside the slice, whose size is known once the axis is."""
        if self.recipe.region:
            checked_crop(self.recipe.region, (self.size, self.size))

    def fullest_sample(self, survey: Survey) -> tuple[Slab, Any]:
        """The sample row that holds the most material, and its geometry."""
        stride = max(1, self.facts.shape[1] // 64)
        levels = [
            edges_and_middle(survey.sample(k).sinograms[:, ::stride])[1]
            for k in range(len(survey.rows))
        ]
        slab, recipe = survey.sample(int(np.argmax(levels))), self.recipe
        center = (
            recipe.binned(np.mean(recipe.center)) if recipe.sweep else recipe.centers(slab.rows)
        )
        # The shifts have already been undone in a sample row.
        return slab, self.geometry(float(np.mean(center)), shifted=False)

    def rescale(self, images: Array) -> None:
        """Convert attenuation per binned pixel to that per unbinned pixel or unit of length."""
        if (length := self.recipe.bin * (self.recipe.pixel_size or 1)) != 1:
            images /= np.float32(length)
