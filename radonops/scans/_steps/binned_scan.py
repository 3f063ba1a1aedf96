"""A binned copy of a whole scan, on which `calibrate` compares and improves geometries."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...backprojection import calibrate
from .._readings.fit import Fit
from .._readings.span import Trial, doubt_about_span
from .._shared.consistency import end_to_end
from .._shared.errors import ScanError
from .._shared.facts import Facts
from .._shared.geometry import turning, volume_geometry
from .._shared.recipe import Recipe
from .center import locate_any_axis
from .step import Survey

_PIXELS, _VIEWS = 192, 128  # the most pixels along each side of the copy, and its most views
_READING_BYTES = 64 << 20  # the most that the frames take while they are being binned


def open_senses(facts: Facts, recipe: Recipe) -> list[int]:
    """The senses of rotation that the user has not ruled out, with the stored one first."""
    first = int(facts.stated.get("sense", 1)) if recipe.source_pixels else 1
    return [recipe.sense] if recipe.sense else [first, -first]


class BinnedScan:
    """Evenly spread views of the scan, as line integrals with square bins."""

    def __init__(self, facts: Facts, recipe: Recipe, survey: Survey) -> None:
        height, count, width = facts.shape
        self._facts, self._bin = facts, min(-(-max(height, width) // _PIXELS), height)
        self._views = np.setdiff1d(end_to_end(count, _VIEWS), recipe.blocked_views)
        self._data = survey.overview(self._views, self._bin, self._bin)
        self._summed = functools.partial(survey.overview, rows=height, columns=self._bin)

    @staticmethod
    def bytes_needed(facts: Facts) -> int:
        """The memory for reading, binning and fitting a scan."""
        height, count, width = facts.shape
        voxels = min(height, _PIXELS) * min(width, _PIXELS) * min(count, _VIEWS)
        return 24 * voxels + min(_READING_BYTES, 16 * height * count * width)

    def _calibrated(self, recipe: Recipe, free: Sequence[str]) -> Any:
        binned = replace(recipe, bin=self._bin, slices=[0, 1], stage_offset=0.0)
        geometry = volume_geometry(self._facts, binned, turned=False)[self._views]
        try:
            return calibrate(self._data, geometry, free)
        except ValueError as error:
            raise ScanError(
                f"{self._facts.path}: the geometry cannot be fitted: {error}"
            ) from error

    def center(self, recipe: Recipe) -> float:
        """A first guess at the axis. At any tilt, the sum of all rows is nearly a sinogram."""
        facts, middle = self._facts, (self._facts.shape[2] - 1) / 2
        with contextlib.suppress(ValueError):
            angles, source = facts.angles[self._views], recipe.source_pixels / self._bin
            found = locate_any_axis(self._data.sum(axis=0), angles, source)
            if found.error < 1:
                return (found.center + 0.5) * self._bin - 0.5
        return facts.stated.get("center", middle)

    def score(self, recipe: Recipe) -> Fit:
        """How well the best volume fits the data in this recipe's geometry."""
        misfit = self._calibrated(recipe, ()).misfit
        return Fit(misfit, misfit)

    def doubt_about_angles(self, recipe: Recipe, fit: Fit) -> str | None:
        """A warning about the volume's poor `fit`, unless the summed rows show it to be noise."""
        angles, source = self._facts.angles, recipe.source_pixels / self._bin
        trial = Trial(self._summed, len(angles), source)
        if not trial.motions:
            return None
        summed = trial.fit(recipe.sense * angles)
        if not self._facts.has_own_span and (doubt := doubt_about_span(trial, angles, summed)):
            return doubt
        if not (fit.is_hopeless and summed.is_hopeless and trial.is_inside):
            return None
        return (
            f"no volume fits these projections: {fit.misfit:.0%} of them is unexplained; "
            "check `angles`, `tilt`, `order` and `axis`"
        )

    def improved(self, recipe: Recipe, free: Sequence[str]) -> tuple[Recipe, dict[str, float], Fit]:
        """The recipe with the best values of the `free` fields, their errors, and its fit."""
        names = {name: "center_column" if name == "center" else name for name in free}
        result = self._calibrated(recipe, list(names.values()))
        found, degrees = result.geometry, math.degrees(1)
        row, column = np.multiply(found.center, self._bin) + (self._bin - 1) / 2
        values = {"tilt": degrees * found.tilt, "roll": degrees * found.roll, "center_row": row}
        changes: Any = {k: round(float(v), 2) for k, v in values.items() if k in free}
        recipe = replace(recipe, **changes)
        if "center" in free:
            _, _, turned = np.linalg.solve(turning(self._facts, recipe), [row, column, 1])
            recipe = replace(recipe, center=round(float(turned), 2))
        scales = {name: self._bin if name.startswith("center") else degrees for name in free}
        errors = {name: scales[name] * result.errors[names[name]] for name in free}
        return recipe, errors, Fit(result.misfit, result.misfit)
