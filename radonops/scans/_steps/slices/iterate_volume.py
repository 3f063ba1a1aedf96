"""From the rows of a cone beam to the whole volume, through the generic solvers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .... import solvers
from ..._shared.report import Repairs
from ..step import Memory, Slab, Survey
from .cone_rows import ConeRows
from .inversion import SOLVERS
from .iterate import Iterate, continued, more_columns, solve, solver_arguments
from .region import clear_corners

# The volumes and the copies of the data that each solver holds.
_ARRAYS = {"tv": (30, 16), "tgv": (50, 16), "tikhonov": (20, 12), "sirt": (10, 14)}
_MARGIN = 8  # slices on either side of the chosen ones, through which the prior acts on them
_TRIAL_ROWS = 8  # from which λ is chosen


class IterateVolume(ConeRows, Iterate):
    """Solves all chosen slices at once, within a volume so tall that no ray leaves by its ends."""

    name = "iterate_volume"

    @property
    def wanted(self) -> bool:
        return self.is_cone and self.recipe.method in SOLVERS

    @property
    def slab_slices(self) -> tuple[int, int]:  # type: ignore[override]
        return len(self.recipe.rows), len(self.recipe.rows)

    @property
    def rim(self) -> int:
        """As for a slice, unless the corners would then reach the source."""
        room = self.recipe.source_pixels / self.recipe.bin / math.sqrt(2) - self.size / 2
        return max(min(super().rim, math.floor(room) - 1), 0)

    def needs(self, rows: range) -> range:
        margin = _MARGIN * self.recipe.bin
        return super().needs(range(rows.start - margin, rows[-1] + margin + 1))

    def memory(self) -> Memory:
        def held(rows: range) -> int:
            (volumes, copies), (count, width) = _ARRAYS[self.recipe.method], self.sinogram_shape
            voxels = self._extent(rows)[1] * (self.size + 2 * self.rim) ** 2
            return 4 * (volumes * voxels + copies * len(rows) * count * (width + 2 * self.rim))

        survey = held(self._trial_rows()) if self.recipe.lam is None else 0
        return Memory(shared=held(self.needs(self.recipe.rows)), survey=survey)

    def _extent(self, rows: range) -> tuple[float, int]:
        """The lowest height and the number of the slices that the rays of `rows` cross."""
        corner = (self.size + 2 * self.rim) / math.sqrt(2) * self.recipe.bin
        ends = self.height(rows[0]), self.height(rows[-1])
        crossed = np.outer(ends, 1 + np.array([-corner, corner]) / self.recipe.source_pixels)
        lowest = ends[0] - math.ceil(ends[0] - crossed.min())
        return lowest, math.ceil(crossed.max() - lowest) + 1

    def _trial_rows(self) -> range:
        """A few bins around the source's plane."""
        first = max(len(self.bins) - _TRIAL_ROWS, 0) // 2
        return self.bins[first : first + _TRIAL_ROWS]

    def _trial(self, survey: Survey, fullest: Slab, geometry: Any) -> solvers.Solution:
        """Solve a few rows around the `fullest` one, as if they lay around the source's plane."""
        rows, step = self._trial_rows(), self.recipe.bin
        first = fullest.rows.start - len(rows) // 2 * step
        first = max(min(first, self.facts.shape[0] - len(rows) * step), 0)
        samples = []
        for k in range(len(rows)):
            sample = survey.at(np.array([first + k * step])).sample(0)
            samples.append(replace(sample, sinograms=sample.sinograms.copy()))
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(sample, name) for sample in samples])
            for name in ("projections", "flats", "darks", "sinograms")
            if getattr(fullest, name) is not None
        }
        aligned = type(self)(self.facts, replace(self.recipe, shifts=None))  # as samples are
        return aligned._solve(replace(fullest, rows=rows, **arrays), None)

    def _solve(self, slab: Slab, workers: int | None) -> solvers.Solution:
        """The solution for all rows of `slab`, in the slices of their `_extent`."""
        recipe, rim = self.recipe, self.rim
        views, options = solver_arguments(recipe, slab, slice(None))
        columns = more_columns(self.geometry(recipe.binned(recipe.center)), rim)
        geometry = self.cone_beam(slab.rows, *self._extent(slab.rows), columns, rim)
        return solve(*continued(views, options, columns), geometry, workers, rim)

    def _fill(self, slab: Slab, rows: range) -> None:
        recipe, solution = self.recipe, self._solve(slab, slab.workers)
        first = round(self.height(rows.start) - self._extent(slab.rows)[0])
        crop = (slice(part.start, part.stop) for part in recipe.crop)
        slab.images[:] = solution.x[first : first + len(rows), *crop]
        clear_corners(slab.images, self.geometry(recipe.binned(recipe.center)), recipe.crop)
        for row in rows if self._is_unfinished(solution) else ():
            slab.repairs.setdefault(row, Repairs()).unconverged_slices = 1
