"""The steps that need a fit of the whole volume: the tilt, and the row level with the source."""

import itertools
import math
from dataclasses import replace
from typing import Any

from ..._runtime import checks as check
from .._readings.fit import FEWEST, Fit
from .._shared.facts import Facts
from .._shared.recipe import Recipe
from .binned_scan import BinnedScan, open_senses
from .check import rotation_text
from .step import Memory, Step, Survey

_TILTS = range(-70, 80, 10)  # degrees; `calibrate` finds the tilt from the nearest of them
_STEEPEST, _UPRIGHT = 85, 0.5  # degrees; a tilt that is found below the second counts as none
_CLEARLY = 1.25  # the ratio of two misfits from which the smaller one is better


def _report(survey: Survey, recipe: Recipe, errors: dict[str, float]) -> None:
    for name, error in errors.items():
        value, unit = getattr(recipe, name), "pixels" if name.startswith("center") else "degrees"
        if math.isfinite(error):
            survey.report.note(f"{value:g} ± {error:.2g} {unit}, found from the data", name)
        else:
            survey.report.warn(f"the data do not show `{name}`, so {value:g} was taken; give it")


def _mirrored_row(facts: Facts, recipe: Recipe) -> list[Recipe]:
    """The recipe with its stored `center_row` counted from the other end, if that matters."""
    height, _, width = facts.shape
    row = facts.stated.get("center_row")
    if row is None or row != recipe.center_row or height < FEWEST or not recipe.source_pixels:
        return []
    blur = abs(2 * row - height + 1) * width / 2 / recipe.source_pixels
    return [replace(recipe, center_row=height - 1 - row)] * int(blur > 1)


def _likeliest(volume: BinnedScan, candidates: list[Recipe], survey: Survey) -> tuple[Recipe, Fit]:
    """The first of the `candidates` that fits as well as any, and its fit."""
    fits = list(map(volume.score, candidates))
    k = next(k for k, fit in enumerate(fits) if fit.misfit <= _CLEARLY * min(fits).misfit)
    for name in "tilt", "center_row":
        if (value := getattr(candidates[k], name)) != getattr(candidates[0], name):
            text = f"{value:g} in place of the stored value, as {fits[k].against(fits[0])}"
            survey.report.note(text, name)
    return candidates[k], fits[k]


class _Calibration(Step):
    """A step that only chooses values, from a binned copy of the scan."""

    def memory(self) -> Memory:
        return Memory(survey=BinnedScan.bytes_needed(self.facts))


class SourceRow(_Calibration):
    """Finds the `center_row` of an upright cone, or checks which way the stored one counts."""

    name = "source_row"

    @property
    def wanted(self) -> bool:
        is_open = self.recipe.center_row == "auto" or _mirrored_row(self.facts, self.recipe)
        return bool(is_open and not self.recipe.tilt)

    def choose(self, survey: Survey) -> Recipe:
        facts, asked, volume = self.facts, self.recipe, BinnedScan(self.facts, self.recipe, survey)
        if is_auto := asked.center_row == "auto":
            rows = [replace(asked, center_row=facts.stated.get("center_row"))]
        else:
            rows = [asked, *_mirrored_row(facts, asked)]
        candidates = [replace(each, sense=s) for each in rows for s in open_senses(facts, asked)]
        recipe = _likeliest(volume, candidates, survey)[0]
        if is_auto:
            recipe, errors, _ = volume.improved(recipe, ["center_row"])
            _report(survey, recipe, errors)
        return replace(asked, center_row=recipe.center_row)


class Tilt(_Calibration):
    """Finds the parts of a laminography's geometry that the user did not give."""

    name = "tilt"

    def checked(self) -> Recipe:
        recipe, tilt = self.recipe, self.recipe.tilt
        if isinstance(tilt, str):
            check.choice("tilt", tilt, ("auto",))
        elif tilt is not None:
            recipe = replace(recipe, tilt=check.number("tilt", tilt, -_STEEPEST, _STEEPEST))
        is_tilted = tilt or (tilt is None and self.facts.stated.get("tilt"))
        is_by_rows = recipe.sweep or isinstance(recipe.center, list) or self.facts.shape[0] < 2
        if is_tilted and is_by_rows:
            raise ValueError(
                "with a `tilt`, no row is a sinogram by itself, so the scan needs several rows "
                "and one `center`, and has no `sweep`"
            )
        return recipe

    @property
    def wanted(self) -> bool:
        return bool(self.recipe.tilt)

    def choose(self, survey: Survey) -> Recipe:
        asked, volume = self.recipe, BinnedScan(self.facts, self.recipe, survey)
        free = [name for name in ("tilt", "roll", "center_row") if getattr(asked, name) == "auto"]
        stored: Any = {name: self.facts.stated.get(name) for name in free}
        guess = replace(asked, **stored)
        if asked.center is None:
            guess, free = replace(guess, center=volume.center(asked)), [*free, "center"]
        recipe, fit = _likeliest(volume, self._candidates(volume, guess), survey)
        if free:
            recipe, errors, fit = volume.improved(recipe, free)
            if "tilt" in free and abs(recipe.tilt) < max(3 * errors["tilt"], _UPRIGHT):
                survey.report.note("0 degrees, as the data show none", "tilt")
                return replace(asked, tilt=0.0)
            _report(survey, recipe, errors)
        survey.report.note(rotation_text(recipe.sense), "rotation")
        survey.report.note(f"read this way, a trial volume matches {fit} of the data", "fit")
        if not fit.is_good and (doubt := volume.doubt_about_angles(recipe, fit)):
            survey.report.warn(doubt, first=True)
        elif not fit.is_perfect and (fixed := [n for n in ("tilt", "roll") if n not in free]):
            found, _, better = volume.improved(recipe, fixed)
            if better.misfit < fit.misfit / _CLEARLY:
                taken = {name: getattr(recipe, name) or 0 for name in fixed}
                name = max(fixed, key=lambda name: abs(getattr(found, name) - taken[name]))
                survey.report.warn(
                    f"the {name} was taken as {taken[name]:.3g} degrees, but "
                    f"{getattr(found, name):.3g} fits better: {better.against(fit)}; "
                    f"give `{name}='auto'`"
                )
        return recipe

    def _candidates(self, volume: BinnedScan, guess: Recipe) -> list[Recipe]:
        """A recipe for each possible sense and sign of the tilt, with the stored ones first."""
        facts, senses = self.facts, open_senses(self.facts, guess)
        if self.recipe.tilt == "auto":
            # In parallel rays, the other sense with the other sign only mirrors the volume.
            pairs = itertools.product(_TILTS, senses[: 2 if guess.source_pixels else 1])
            return [min((replace(guess, tilt=t, sense=s) for t, s in pairs), key=volume.score)]
        tilts = [guess.tilt, -guess.tilt][: 1 + (guess.tilt == facts.stated.get("tilt"))]
        recipes = [replace(guess, tilt=t, sense=s) for t, s in itertools.product(tilts, senses)]
        return [*recipes, *(other for each in recipes for other in _mirrored_row(facts, each))]
