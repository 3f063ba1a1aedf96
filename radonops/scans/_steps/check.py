"""The last word on a scan's geometry: the sense of rotation, and whether any image fits."""

import functools
from dataclasses import replace

import numpy as np

from ..._runtime.checks import Array
from .._readings.fit import Fit
from .._readings.span import Trial, doubt_about_span
from .._shared.consistency import binned
from .._shared.geometry import beam_pixel
from .._shared.recipe import Recipe
from .calibration import OVERVIEW_BYTES, with_source_row
from .center import turning_sense
from .step import Memory, Step, Survey

_COLUMNS = 512  # that are enough for every fit
_BLURRED = 1.0  # pixels by which the wrong sense must move a point, to be worth a warning


class Check(Step):
    """Fits a trial image with the scan's own rays. It leaves the slabs as they are.

    Only the rows that are level with the source of a cone are fan beams, so those are fitted.
    """

    name = "check"

    def memory(self) -> Memory:
        (height, count, width), is_cone = self.facts.shape, bool(self.recipe.source_pixels)
        stored = min(height, 5) * (count + self.facts.field_count) * self.facts.dtype.itemsize
        overview = OVERVIEW_BYTES * bool(self.recipe.center_row or self.facts.stated)
        return Memory(
            survey=20 * count * min(width, _COLUMNS)
            + is_cone * max((stored + 24 * count) * width, overview)
        )

    def choose(self, survey: Survey) -> Recipe:
        recipe, report = self.recipe, survey.report
        if recipe.tilt:  # no row is a sinogram, so `Tilt` has fitted the volume
            return recipe
        trial, sinogram = self._trial(survey)
        fit_with = functools.cache(lambda sense: trial.fit(sense * self.facts.angles, self._axis))
        if not recipe.source_pixels:
            recipe = replace(recipe, sense=recipe.sense or 1)
        elif recipe.center is not None:
            fits = {sense: fit_with(sense) for sense in (1, -1)} if trial.motions else {}
            recipe = replace(recipe, sense=self._sense(survey, sinogram, fits))
            moved = with_source_row(self.facts, recipe, survey)
            if moved.center_row != recipe.center_row:
                trial = Check(self.facts, recipe := moved)._trial(survey)[0]
                fit_with.cache_clear()
        if not trial.motions:
            report.note("nothing moves enough to check the angles by", "fit")
            return recipe
        fit = fit_with(recipe.sense) if recipe.sense else min(map(fit_with, (1, -1)))
        report.note(
            f"read this way, a trial image matches {fit} of the changes between views", "fit"
        )
        if not self.facts.has_own_span and (
            doubt := doubt_about_span(trial, self.facts.angles, fit)
        ):
            report.warn(doubt)
        # A sample may reach much farther beyond the field than the fitted image does.
        elif fit.is_hopeless and trial.is_inside:
            more = (
                "`center_row` or `tilt`"
                if recipe.source_pixels
                else "`source_distance` for a cone beam, or `tilt`"
            )
            report.warn(
                f"no image fits these projections: {fit.lasting:.0%} of what moves is unexplained; "
                f"check `angles`, `order` and `axis`, or give {more} for laminography"
            )
        return recipe

    @property
    def _step(self) -> int:
        """The number of columns that are averaged."""
        return -(-self.facts.shape[2] // _COLUMNS)

    @property
    def _axis(self) -> float | None:
        center = self.recipe.center
        return None if center is None else (np.mean(center) - (self._step - 1) / 2) / self._step

    def _trial(self, survey: Survey) -> tuple[Trial, Array]:
        """The rows to fit, and their sum."""
        (height, count, _), source = self.facts.shape, self.recipe.source_pixels / self._step
        level = survey
        if source and height > len(survey.rows):
            distances = np.abs(np.arange(height) - beam_pixel(self.facts, self.recipe)[0])
            level = survey.at(np.sort(np.argsort(distances, kind="stable")[: len(survey.rows)]))
        rows = np.array(
            [binned(level.sample(k).sinograms[0], _COLUMNS) for k in range(len(level.rows))]
        )
        trial = Trial(lambda views: rows[:, views], count, source)
        if level is survey or trial.motions:
            return trial, rows.sum(axis=0)
        # The sample misses the source's plane. The sum of all rows is nearly a fan beam too.
        summed = Trial(lambda views: survey.overview(views, height, self._step), count, source)
        return summed, sum(
            binned(survey.sample(k).sinograms[0], _COLUMNS) for k in range(len(survey.rows))
        )

    def _sense(self, survey: Survey, sinogram: Array, fits: dict[int, Fit]) -> int:
        """The sign of a fan's angles: by the fit, by opposite rays, or else by the scanner's file."""
        facts, report, source = self.facts, survey.report, self.recipe.source_pixels
        better = next((each for each in fits if fits[each].beats(fits[-each])), None)
        if given := self.recipe.sense:
            if better == -given:
                report.warn(
                    f"the sense of rotation was taken as given, but `sense={better}` fits better: "
                    + fits[better].against(fits[given])
                )
            return given
        assert self._axis is not None
        sense, is_clear = turning_sense(sinogram, facts.angles, source / self._step, self._axis)
        reason = "as found from the data"
        if better:
            sense = better
        elif not is_clear and "sense" in facts.stated:
            sense, reason = int(facts.stated["sense"]), "as the scanner's file says"
        elif not is_clear:
            reason = "though the data do not tell"
            if fits and facts.shape[2] ** 2 / source / 4 > _BLURRED:
                report.warn(
                    f"both senses of rotation fit alike ({fits[sense]} for {sense}, which was taken, and "
                    f"{fits[-sense]}), and the wrong one mirrors and blurs the volume; give `sense`"
                )
        way = "with their signs reversed" if sense < 0 else "as they are"
        report.note(f"took the angles {way}, {reason}", "rotation")
        return sense
