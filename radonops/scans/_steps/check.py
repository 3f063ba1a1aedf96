"""The final check of a scan's geometry: the sense of rotation, and whether any image fits."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._runtime.checks import Array
from .._readings.fit import Fit
from .._readings.span import Trial, doubt_about_span
from .._shared.consistency import binned
from .._shared.geometry import beam_pixel, turning
from .._shared.recipe import Recipe
from .._shared.report import Report
from .center import turning_sense
from .corrections.roll import sinogram_along
from .step import Memory, Step, Survey

_COLUMNS = 512  # the rows are binned to at most this many columns
_BLURRED = 1.0  # pixels by which the wrong sense must move a point, to be worth a warning


def rotation_text(sense: int) -> str:
    return f"took the angles {'with their signs reversed' if sense < 0 else 'as they are'}"


class Check(Step):
    """Fits a trial image with the scan's own rays. It leaves the slabs as they are.

    Only the rows that are level with the source of a cone are fan beams, so those are fitted
    first. A level edge of the sample can spoil them, and then the other rows may fit better.
    """

    name = "check"

    @property
    def wanted(self) -> bool:
        return not self.recipe.tilt  # then no row is a sinogram, and `Tilt` fits the volume

    def memory(self) -> Memory:
        height, count, width = self.facts.shape
        stored = min(height, 5) * (count + self.facts.field_count) * self.facts.dtype.itemsize
        more_rows = (stored + 4 * count) * width * bool(self.recipe.source_pixels)
        more_rows += (stored + 24 * count) * width * bool(self.recipe.roll)
        return Memory(survey=64 * count * min(width, _COLUMNS) + more_rows)

    def choose(self, survey: Survey) -> Recipe:
        recipe, report, angles = self.recipe, survey.report, self.facts.angles
        sense, senses = recipe.sense, (1, -1) if recipe.source_pixels else (recipe.sense or 1,)
        trial, sinogram, fits, tried = self._fitted(survey, senses)
        if recipe.roll and fits and not min(fits.values()).is_good:
            # The sample rows were only moved sideways, so they cut through a sample's layers.
            trial, sinogram, fits, tried = self._fitted(survey, senses, turned=True)
        if not recipe.source_pixels:
            sense = senses[0]
        elif self._axis is not None:  # `Scan.sinograms` needs neither the axis nor the sense
            sense = self._sense(report, sinogram, self._axis, fits)
        if not fits:
            report.note("nothing moves enough to check the angles by", "fit")
            return replace(recipe, sense=sense)
        fitted_sense = sense or min(fits, key=fits.__getitem__)
        fit = fits[fitted_sense]
        report.note(
            f"read this way, a trial image matches {fit} of the changes between views", "fit"
        )
        # The span of a cone may have been chosen without knowing its axis or its source's row.
        is_settled = self.facts.has_own_span and not recipe.source_pixels
        doubts = (doubt_about_span(rows, angles, its_fit) for rows, its_fit in tried)
        if not is_settled and (doubt := next(filter(None, doubts), None)):
            report.warn(doubt, first=True)
        # A sample may reach much farther beyond the field than the first fit allows.
        elif fit.is_hopeless and trial.fit(fitted_sense * angles, lenient=True).is_hopeless:
            more = "`center_row`" if recipe.source_pixels else "`source_distance` for a cone beam"
            report.warn(
                f"no image fits these projections: {fit.lasting:.0%} of what moves is unexplained; "
                f"check `angles`, `order` and `axis`, or give {more}, or `tilt` for laminography",
                first=True,
            )
        return replace(recipe, sense=sense)

    @property
    def _step(self) -> int:
        """The number of columns that are averaged."""
        return -(-self.facts.shape[2] // _COLUMNS)

    @property
    def _axis(self) -> float | None:
        center = self.recipe.center
        return None if center is None else (np.mean(center) - (self._step - 1) / 2) / self._step

    def _fitted(
        self, survey: Survey, senses: tuple[int, ...], turned: bool = False
    ) -> tuple[Trial, Array, dict[int, Fit], list[tuple[Trial, Fit]]]:
        """The first set of rows that fits well, or else the first in which anything moves.

        Also returns its sum, its fit in each sense, and the sets that may show a better span.
        """
        fits: dict[int, Fit] = {}
        tried: list[tuple[Trial, Fit]] = []
        for other, summed in self._trials(survey, turned):
            found = {each: other.fit(each * self.facts.angles) for each in senses if other.motions}
            is_good = any(each.is_good for each in found.values())
            if is_good or not fits:
                trial, sinogram, fits = other, summed, found
            if found:
                tried = [*([] if is_good else tried), (other, min(found.values()))]
            if is_good:
                break
        return trial, sinogram, fits, tried

    def _row(self, survey: Survey, k: int, turned: bool) -> Array:
        """The binned sinogram of a sample row, in the stored frames or in the `turned` ones."""
        if not turned:
            return binned(survey.sample(k).sinograms[0], _COLUMNS)
        columns = np.arange(self.facts.shape[2])
        start, down, across = turning(self.facts, self.recipe)[0]
        rows = start + down * survey.rows[k] + across * columns
        return binned(sinogram_along(survey, self.facts, rows, columns), _COLUMNS)

    def _trials(self, survey: Survey, turned: bool) -> Iterator[tuple[Trial, Array]]:
        """Sets of rows to fit, each with its sum. A cone beam has a second set to fall back on."""
        (height, count, _), source = self.facts.shape, self.recipe.source_pixels / self._step
        surveys, moves = [survey], False
        if source and height > len(survey.rows):
            distances = np.abs(np.arange(height) - beam_pixel(self.facts, self.recipe)[0])
            level = np.sort(np.argsort(distances, kind="stable")[: len(survey.rows)])
            surveys.insert(0, survey.at(level))
        for some in surveys:
            rows = np.array([self._row(some, k, turned) for k in range(len(some.rows))])
            trial = Trial(functools.partial(rows.take, axis=1), count, source, axis=self._axis)
            if some is survey and len(surveys) > 1 and not moves:
                # The sample misses the source's plane. The sum of all rows is nearly a fan too.
                summed = functools.partial(survey.overview, rows=height, columns=self._step)
                trial = Trial(summed, count, source, axis=self._axis)
            moves = bool(trial.motions)
            yield trial, rows.sum(axis=0)

    def _sense(self, report: Report, sinogram: Array, axis: float, fits: dict[int, Fit]) -> int:
        """The sign of a fan's angles: by the fit, by opposite rays, or else as stored."""
        facts, source = self.facts, self.recipe.source_pixels
        better = next((each for each in fits if fits[each].beats(fits[-each])), None)
        if given := self.recipe.sense:
            if better == -given:
                report.warn(
                    f"the sense of rotation was taken as given, but `sense={better}` fits better: "
                    + fits[-given].against(fits[given])
                )
            return given
        sense, is_clear = turning_sense(sinogram, facts.angles, source / self._step, axis)
        reason = "as found from the data"
        if better:
            sense = better
        elif not is_clear and "sense" in facts.stated:
            sense, reason = int(facts.stated["sense"]), "as the scanner's file says"
        elif not is_clear:
            reason = "though the data do not tell"
            is_blurring = facts.shape[2] ** 2 / source / 4 > _BLURRED
            if fits and is_blurring and not fits[sense].is_hopeless:
                report.warn(
                    f"both senses of rotation fit alike ({fits[sense]} for {sense}, which was "
                    f"taken, and {fits[-sense]} for {-sense}), and the wrong one mirrors and blurs "
                    "the volume; give `sense`"
                    + ("" if fits[sense].is_good else ", and check `angles` and `tilt`")
                )
        report.note(f"{rotation_text(sense)}, {reason}", "rotation")
        return sense
