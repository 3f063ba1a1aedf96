"""From the rows of a cone beam or a tilted beam to the whole volume, by the generic solvers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .... import solvers
from ..._shared.report import Repairs
from ..step import Memory, Slab, Survey
from .inversion import SOLVERS
from .iterate import Iterate, continued, more_columns, solve, solver_arguments
from .region import clear_corners
from .volume_rows import VolumeRows

# How many volumes, and how many copies of the data, each solver holds in memory.
_ARRAYS = {"tv": (30, 16), "tgv": (50, 16), "tikhonov": (20, 12), "sirt": (10, 14)}
_MARGIN = 8  # extra slices above and below, which affect the chosen ones through the prior
_TRIAL_ROWS = 8  # the number of rows that are solved to choose λ


class IterateVolume(VolumeRows, Iterate):
    """Solves for all the chosen slices at once.

    The solver's volume is so tall that no ray leaves through its top or its bottom.
    """

    name = "iterate_volume"

    @property
    def wanted(self) -> bool:
        return self.is_volume and self.recipe.method in SOLVERS

    @property
    def slab_slices(self) -> tuple[int, int]:  # type: ignore[override]
        return len(self.recipe.rows), len(self.recipe.rows)

    @property
    def rim(self) -> int:
        """The same rim as for a slice, but less if the volume's corners would reach the source."""
        _, cos, nearness = self.lengths()
        room = cos / max(nearness, 1e-9) / math.sqrt(2) - self.size / 2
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
        """The slices that the rays of `rows` cross: the height of the lowest, and their number."""
        (sin, cos, nearness), aspect = self.lengths(), self.recipe.aspect
        y = np.array([-1, 1]) * (self.size + 2 * self.rim) / math.sqrt(2)  # the corners
        ends = self.height(rows[0]), self.height(rows[-1])
        v = aspect * np.array(ends)[:, None]
        crossed = (v + y * (sin + v * nearness * cos)) / np.maximum(cos - v * nearness * sin, 0.1)
        if sin * nearness:  # the volume must not reach the source
            limit = max((0.95 / nearness - y[1] * cos) / abs(sin), 0)
            crossed = crossed.clip(-limit, limit)
        wanted = self.height(self.recipe.rows[0]), self.height(self.recipe.rows[-1])
        crossed = np.append(crossed / aspect, np.clip(wanted, *ends) if not sin else wanted)
        lowest = ends[0] - math.ceil(ends[0] - crossed.min())
        return lowest, math.ceil(crossed.max() - lowest) + 1

    def _trial_rows(self) -> range:
        """The binned rows from which λ is chosen: a few that are level with the source.

        With a tilt, even one slice needs many rows, so all the needed rows are used.
        """
        if self.recipe.tilt:
            return self.needs(self.recipe.rows)
        first = round(-self.height(self.bins.start) - (_TRIAL_ROWS - 1) / 2 - 0.25)
        first = max(min(first, len(self.bins) - _TRIAL_ROWS), 0)
        return self.bins[first : first + _TRIAL_ROWS]

    def _trial(self, survey: Survey, fullest: Slab, geometry: Any) -> solvers.Solution:
        """Solve a few rows around the `fullest` one, as if they were level with the source."""
        rows, step = self._trial_rows(), self.recipe.bin
        first = fullest.rows.start - len(rows) // 2 * step
        first = max(min(first, self.facts.shape[0] - len(rows) * step), 0)
        first, samples = rows.start if self.recipe.tilt else first, []
        for k in range(len(rows)):
            sample = survey.at(np.array([first + k * step])).sample(0)
            samples.append(replace(sample, sinograms=sample.sinograms.copy()))
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(sample, name) for sample in samples])
            for name in ("projections", "flats", "darks", "sinograms")
            if getattr(fullest, name) is not None
        }
        # Sample rows have no shifts.
        aligned = type(self)(self.facts, replace(self.recipe, shifts=None))
        return aligned._solve(replace(fullest, rows=rows, **arrays), None)

    def _solve(self, slab: Slab, workers: int | None) -> solvers.Solution:
        """The solution for all rows of `slab`, in the slices of their `_extent`."""
        recipe, rim = self.recipe, self.rim
        views, options = solver_arguments(recipe, slab, slice(None))
        columns = more_columns(self.geometry(recipe.binned(recipe.center)), rim)
        geometry = self.part_geometry(slab.rows, *self._extent(slab.rows), columns, rim)
        return solve(*continued(views, options, columns), geometry, workers, rim)

    def _fill(self, slab: Slab, rows: range) -> None:
        recipe, solution = self.recipe, self._solve(slab, slab.workers)
        first = round(self.height(rows.start) - self._extent(slab.rows)[0])
        crop = (slice(part.start, part.stop) for part in recipe.crop)
        slab.images[:] = solution.x[first : first + len(rows), *crop]
        clear_corners(slab.images, self.geometry(recipe.binned(recipe.center)), recipe.crop)
        for row in rows if self._is_unfinished(solution) else ():
            slab.repairs.setdefault(row, Repairs()).unconverged_slices = 1
