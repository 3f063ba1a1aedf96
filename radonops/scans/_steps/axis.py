"""Where the rotation axis lies, and what follows from it: the padding and the image's size."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._runtime import checks as check
from ..._runtime.checks import Array
from .._shared.consistency import edges_and_middle, spread_out
from .._shared.errors import ScanError
from .._shared.geometry import on_side_of_axis
from .._shared.recipe import Recipe
from .._shared.turns import is_full_turn, widest_gap
from .center import WORKING_BYTES, Estimate, doubt_about, locate_any_axis
from .corrections.roll import Point, centers_of, line_through
from .step import Memory, Step, Survey

_TRUNCATED = 0.1  # an edge above this part of the mean line integral is not air
_MORE_ROWS = 20  # further rows to try, if the sample rows show too little of the sample
_FEWEST_ROWS = 16  # a detector with fewer rows is not checked for a leaning axis
_WIDEST_GAP = 60  # degrees; if more of a full turn is missing, the field is not widened


class Axis(Step):
    """Chooses `center`, `pad`, `wide_field` and `size`. It leaves the slabs as they are."""

    name = "axis"

    def checked(self) -> Recipe:
        if self.recipe.pad is not None:
            check.choice("pad", self.recipe.pad, ("zero", "edge"))
        return replace(self.recipe, size=self.facts.shape[2])

    def memory(self) -> Memory:
        height, count, width = self.facts.shape
        more_rows = min(height, 5) * (count + self.facts.field_count) * self.facts.dtype.itemsize
        finding = max(WORKING_BYTES, more_rows) if self.recipe.center is None else 0
        finding += 20 * count * bool(self.recipe.source_pixels)
        return Memory(survey=(4 * count + max(4 * count, finding)) * width)

    def choose(self, survey: Survey) -> Recipe:
        width, center = self.facts.shape[2], self.recipe.center
        total, (left, level, right), usable = self._summed(survey)
        if not usable:
            raise ScanError(
                f"{self.facts.path}: holds no valid values: all are NaN, or no brighter than dark"
            )
        cut = [edge > _TRUNCATED * abs(level) for edge in (left, right)]
        if center is None:
            center = self._found(survey, total)
        offset = np.mean(center) - (width - 1) / 2
        near, far = cut if offset < 0 else cut[::-1]
        off_middle = abs(offset) > (0.02 if near and not far else 1 / 6) * width
        wide = bool(off_middle and is_full_turn(self.facts.angles))
        gap = math.degrees(widest_gap(self.facts.angles, 2 * np.pi)[0])
        if off_middle and near and not wide and gap < _WIDEST_GAP:
            wide = True
            survey.report.warn(
                f"the axis is off the middle and {gap:.0f} degrees of the full turn are missing, "
                "so the outer part of each slice lacks those views; check `angles`"
            )
        reach = np.max(np.abs(np.subtract(center, (width - 1) / 2))) + width / 2
        return replace(
            self.recipe,
            center=center,
            stage_offset=on_side_of_axis(self.facts, self.recipe, np.mean(center)),
            pad=self.recipe.pad or ("edge" if far or (near and not wide) else "zero"),
            wide_field=wide,
            size=2 * math.ceil(reach) if wide else width,
        )

    def _summed(self, survey: Survey, total: Array | None = None) -> tuple[Array, Array, bool]:
        """The sum of the sample rows, their highest edges and level, and whether any is valid."""
        total = np.empty(self.facts.shape[1:], np.float32) if total is None else total
        total[:], profiles, usable = 0, [], False
        for k in range(len(survey.rows)):
            slab = survey.sample(k)
            usable |= not any(found.empty_slices for found in slab.repairs.values())
            profiles.append(edges_and_middle(slab.sinograms[:, :: max(1, len(total) // 64)]))
            total += slab.sinograms[0]  # a sum of sinograms is a sinogram, with less noise
        return total, np.max(profiles, axis=0), usable

    def _found(self, survey: Survey, total: Array) -> float:
        """The axis in the middle row. `total` is the sum of the sample rows."""
        facts, report = self.facts, survey.report
        best, points = self._located(total), self._points(survey)
        if facts.shape[0] > len(survey.rows) and (
            not best or doubt_about(best) or len(points) == 1
        ):
            more = np.setdiff1d(self._rows_with_detail(survey), survey.rows)
            for first in range(0, len(more), len(survey.rows)):
                others = survey.at(more[first : first + len(survey.rows)])
                found = [best, self._located(self._summed(others, total)[0])]
                best = min(filter(None, found), key=lambda each: each.error, default=None)
                points += self._points(others, ends_first=False)
        if best is None:
            raise ScanError(f"{facts.path}: {self._failure} with `center`")
        if (line := line_through(points)) and line.is_certain:
            best = Estimate(round(line.center, 2), 0.0)
            report.warn(
                f"the axis leans by about {line.degrees(self.recipe):.2g} degrees, "
                "so one centre does not fit all slices; give `roll='auto'`"
            )
        elif (doubt := doubt_about(best)) and best.error == np.inf and "center" in facts.stated:
            best = best._replace(center=round(facts.stated["center"], 2))
            report.warn(
                f"the data do not show the axis, so the stored {best.center:g} was taken; "
                "see `center`"
            )
        elif doubt:
            report.warn(f"{doubt}; check the angles, or give `center` (see `sweep`)")
        report.note(f"{best.center:g}, found from the data", "center")
        return best.center

    def _located(self, sinogram: Array) -> Estimate | None:
        offset = functools.partial(on_side_of_axis, self.facts, self.recipe)
        try:
            return locate_any_axis(sinogram, self.facts.angles, self.recipe.source_pixels, offset)
        except ValueError as error:
            self._failure = error
            return None

    def _points(self, survey: Survey, ends_first: bool = True) -> list[Point]:
        """The axis in each row that shows it, to see whether it leans."""
        if self.recipe.roll is not None or self.facts.shape[0] < _FEWEST_ROWS:
            return []

        def points(places: Iterable[int]) -> list[Point]:
            rows = ((survey.rows[k], survey.sample(k).sinograms[0]) for k in places)
            return centers_of(rows, self.facts, self.recipe)

        if not ends_first:
            return points(range(len(survey.rows)))
        ends = points([0, len(survey.rows) - 1])  # if these agree, no more rows are needed
        is_upright = len(ends) == 2 and abs(ends[0][1] - ends[1][1]) < 1
        return ends if is_upright else ends + points(range(1, len(survey.rows) - 1))

    def _rows_with_detail(self, survey: Survey) -> Array:
        """Rows that are spread over the height of the sample, whichever slices are wanted."""
        _, count, width = self.facts.shape
        views = survey.overview(spread_out(count, 4), 1, -(-width // 64))
        contrast = views.std(axis=2).mean(axis=1)
        shown = np.flatnonzero(contrast >= contrast.min() + 0.25 * np.ptp(contrast))
        return shown[spread_out(len(shown), _MORE_ROWS)]
