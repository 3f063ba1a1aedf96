"""What only a fit of the whole volume can tell: a tilt, and the row that is level with the source."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime import checks as check
from ...backprojection import calibrate
from .._readings.fit import FEWEST, Fit
from .._shared.consistency import end_to_end
from .._shared.errors import ScanError
from .._shared.facts import Facts
from .._shared.geometry import beam_pixel, turning, volume_geometry
from .._shared.recipe import Recipe
from .step import Memory, Step, Survey

_PIXELS, _VIEWS = 192, 128  # the most that an overview has along each side, and its most views
OVERVIEW_BYTES = 16 * _PIXELS**2 * _VIEWS
_TILTS = range(0, 80, 10)  # degrees; `calibrate` finds the tilt from the nearest of them
_STEEPEST = 85  # degrees


class _Volume:
    """A binned copy of a scan, on which `calibrate` scores and improves recipes."""

    def __init__(self, facts: Facts, recipe: Recipe, survey: Survey) -> None:
        height, count, width = facts.shape
        self._facts, self._bin = facts, min(-(-max(height, width) // _PIXELS), height)
        self._views = np.setdiff1d(end_to_end(count, _VIEWS), recipe.blocked_views)
        self._data = survey.overview(self._views, self._bin, self._bin)

    def _calibrated(self, recipe: Recipe, free: Sequence[str], step: int = 1) -> Any:
        binned = replace(recipe, bin=self._bin, slices=[0, 1], stage_offset=0.0 if free else recipe.stage_offset)
        geometry = volume_geometry(self._facts, binned, turned=False)[self._views[::step]]
        try:
            return calibrate(self._data[:, ::step], geometry, free)
        except ValueError as error:
            raise ScanError(f"{self._facts.path}: the geometry cannot be fitted: {error}") from error

    def score(self, recipe: Recipe, step: int = 1) -> Fit:
        """The fit of every `step`-th view."""
        misfit = self._calibrated(recipe, (), step).misfit
        return Fit(misfit, misfit)

    def improved(self, recipe: Recipe, free: Sequence[str]) -> tuple[Recipe, dict[str, float]]:
        """The recipe with the best values of the `free` fields, and their errors in its units."""
        names = {name: "center_column" if name == "center" else name for name in free}
        result = self._calibrated(recipe, list(names.values()))
        found, degrees = result.geometry, math.degrees(1)
        row, column = np.multiply(found.center, self._bin) + (self._bin - 1) / 2
        values = {"tilt": degrees * found.tilt, "roll": degrees * found.roll, "center_row": row}
        recipe = replace(recipe, **{k: round(float(v), 2) for k, v in values.items() if k in free})
        if "center" in free:
            _, _, turned = np.linalg.solve(turning(self._facts, recipe), [row, column, 1])
            recipe = replace(recipe, center=round(float(turned), 2))
        scales = {name: self._bin if name.startswith("center") else degrees for name in free}
        return recipe, {name: scales[name] * result.errors[names[name]] for name in free}


def _report(survey: Survey, recipe: Recipe, errors: dict[str, float]) -> None:
    for name, error in errors.items():
        value, unit = getattr(recipe, name), "pixels" if name.startswith("center") else "degrees"
        if math.isfinite(error):
            survey.report.note(f"{value:g} ± {error:.2g} {unit}, found from the data", name)
        else:
            survey.report.warn(f"the data do not tell `{name}`, so {value:g} was taken; give it")


def _mirrored_row(facts: Facts, recipe: Recipe) -> list[Recipe]:
    """The recipe with a stored `center_row` counted from the other end, if that would show."""
    height, _, width = facts.shape
    row = facts.stated.get("center_row")
    if row is None or row != recipe.center_row or height < FEWEST or not recipe.source_pixels:
        return []
    blur = abs(2 * row - height + 1) * width / 2 / recipe.source_pixels
    return [replace(recipe, center_row=height - 1 - row)] * int(blur > 1)


def with_source_row(facts: Facts, recipe: Recipe, survey: Survey) -> Recipe:
    """Find the `center_row` of an upright cone, or check which way the stored one counts."""
    if recipe.center_row == "auto":
        row = facts.stated.get("center_row", (facts.shape[0] - 1) / 2)
        volume = _Volume(facts, recipe, survey)
        recipe, errors = volume.improved(replace(recipe, center_row=row), ["center_row"])
        _report(survey, recipe, errors)
    elif others := _mirrored_row(facts, recipe):
        recipe = _likeliest(_Volume(facts, recipe, survey), [recipe, *others], survey)[0]
    return recipe


def _likeliest(volume: _Volume, candidates: list[Recipe], survey: Survey) -> tuple[Recipe, Fit]:
    """The first of the `candidates` that fits as well as any, and its fit."""
    fits = list(map(volume.score, candidates))
    k = next(k for k, fit in enumerate(fits) if fit.misfit <= 1.1 * min(fits).misfit)
    for name in "sense", "tilt", "center_row":
        if (value := getattr(candidates[k], name)) != getattr(candidates[0], name):
            survey.report.note(f"{value:g}, as {fits[k].against(fits[0])}", name)
    return candidates[k], fits[k]


class Tilt(Step):
    """Laminography. It chooses all that is open in the geometry, and leaves the slabs as they are."""

    name = "tilt"

    def checked(self) -> Recipe:
        recipe, tilt = self.recipe, self.recipe.tilt
        if isinstance(tilt, str):
            check.choice("tilt", tilt, ("auto",))
        elif tilt is not None:
            recipe = replace(recipe, tilt=check.number("tilt", tilt, -_STEEPEST, _STEEPEST))
        if tilt or (tilt is None and self.facts.stated.get("tilt")):
            if recipe.sweep or isinstance(recipe.center, list) or self.facts.shape[0] < 2:
                raise ValueError(
                    "with a `tilt`, no row is a sinogram by itself, so the scan needs several rows "
                    "and one `center`, and has no `sweep`"
                )
        return recipe

    @property
    def wanted(self) -> bool:
        return bool(self.recipe.tilt)

    def memory(self) -> Memory:
        return Memory(survey=min(OVERVIEW_BYTES, 64 * math.prod(self.facts.shape)))

    def choose(self, survey: Survey) -> Recipe:
        return self.recipe
