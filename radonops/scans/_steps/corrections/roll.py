"""A rotation axis that leans in the frames."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ....backprojection._three_d.direct.resampling import interpolator, warp
from ..._shared.consistency import spread_out
from ..._shared.errors import ScanError
from ..._shared.facts import Facts
from ..._shared.geometry import on_side_of_axis, radians, turning
from ..._shared.recipe import Recipe
from ..binned_scan import BinnedScan, open_senses
from ..center import WORKING_BYTES, locate_any_axis
from ..step import FrameStep, Memory, Slab, Survey
from .shifts import move_back

_LARGEST = 20  # degrees
_WORST = 0.5  # pixels of error in a centre that still counts
_ROUNDS = 4
# A row, counted from the middle one; the axis' column in that row; and the error of that column.
Point = tuple[float, float, float]


class Roll(FrameStep):
    """Turns each frame about its middle, so that the axis stands upright."""

    name = "roll"

    def checked(self) -> Recipe:
        roll = self.recipe.roll
        if roll is None:
            return self.recipe
        if isinstance(self.recipe.center, list) and not self.recipe.sweep:
            raise ValueError("`roll` and one `center` for each slice contradict; give one of them")
        if self.facts.shape[0] < 2:
            raise ValueError("`roll` needs frames of more than one row")
        if isinstance(roll, str):
            return replace(self.recipe, roll=check.choice("roll", roll, ("auto",)))
        return replace(self.recipe, roll=check.number("roll", roll, -_LARGEST, _LARGEST))

    @property
    def wanted(self) -> bool:
        return bool(self.recipe.roll)

    @property
    def margin(self) -> int:
        roll, (height, _, width) = radians(self.recipe.roll), self.facts.shape
        rows = abs(math.sin(roll)) * width / self.recipe.aspect + (1 - math.cos(roll)) * height
        return math.ceil(rows / 2) + 2

    def frame_bytes(self, rows: int) -> tuple[int, int]:
        return 0, 8 * rows * self.facts.shape[2]

    def memory(self) -> Memory:
        _, count, width = self.facts.shape
        stored = 5 * (count + self.facts.field_count) * self.facts.dtype.itemsize
        fitting = BinnedScan.bytes_needed(self.facts) * (self.recipe.roll == "auto")
        return Memory(survey=max((stored + 24 * count + WORKING_BYTES) * width, fitting))

    def choose(self, survey: Survey) -> Recipe:
        recipe = self.recipe
        is_auto = recipe.roll == "auto"
        is_stored = recipe.roll == self.facts.stated.get("roll")
        if recipe.tilt or not (is_auto or is_stored or recipe.center is None):
            return recipe
        roll, line = self._found(survey) if is_auto else (recipe.roll, None)
        line = line or self._line(survey, roll)
        if line and line.is_certain and not is_auto:
            survey.report.warn(
                f"after a roll of {roll:.3g} degrees, the axis still leans by about "
                f"{line.degrees(recipe):.2g}; give `roll='auto'`"
            )
        found = None if line is None else round(line.center, 2)
        return replace(recipe, roll=roll, center=found if recipe.center is None else recipe.center)

    def _found(self, survey: Survey) -> tuple[float, "Line | None"]:
        """The roll, and the axis in the straightened frames if that is already known.

        The centres of single rows propose a roll, and `calibrate` fits one to binned data. A round
        outline looks alike at any roll, and can mislead the proposal by degrees. So the proposal
        is taken only if it is far more precise, as in a large scan, and the fit agrees with it.
        """
        roll = 0.0
        for _ in range(_ROUNDS):
            # Once the rows are straightened, what lean is left is measured without bias.
            if (line := self._line(survey, roll)) is None:
                break
            roll = float(np.clip(roll + line.degrees(self.recipe), -_LARGEST, _LARGEST))
            if abs(line.slope) < 5e-4:
                break
        error = math.degrees(line.error) if line else math.inf
        fitted, fit_error = self._fitted(survey, roll, line)
        if fit_error < 5 * error or abs(fitted - roll) > 2 * fit_error:
            roll, error, line = fitted, fit_error, None
        if error == math.inf:
            raise ScanError(
                f"{self.facts.path}: the data do not show how far the axis leans; give `roll`"
            )
        roll = round(roll, 3)
        if math.radians(error) * max(self.facts.shape[::2]) / 2 > 1:  # pixels at the frame's edge
            survey.report.warn(
                f"the roll of {roll:g} degrees is uncertain by about {error:.2g}; give `roll`"
            )
        survey.report.note(f"{roll:g} ± {error:.2g} degrees, found from the data", "roll")
        return roll, line

    def _fitted(self, survey: Survey, proposed: float, line: "Line | None") -> tuple[float, float]:
        """The roll that `calibrate` finds, and its error, which is infinite if it finds none."""
        recipe, scan = self.recipe, BinnedScan(self.facts, self.recipe, survey)
        center = scan.center(recipe) if line is None else line.center
        senses = open_senses(self.facts, recipe)[: 2 if recipe.source_pixels else 1]
        guesses = [
            replace(recipe, roll=roll, center=center, sense=sense)
            for roll, sense in itertools.product((proposed, 0.0), senses)
        ]
        try:
            found, errors, _ = scan.improved(min(guesses, key=scan.score), ["roll", "center"])
        except ScanError:  # the scan is too small to be fitted
            return proposed, math.inf
        return float(np.clip(found.roll, -_LARGEST, _LARGEST)), errors["roll"]

    def _line(self, survey: Survey, roll: float) -> "Line | None":
        """The axis after this roll. More rows are tried if the first ones miss the sample."""
        for rows in survey.rows, spread_out(self.facts.shape[0], 15):
            straight = ((row, self._straight_row(survey, row, roll)) for row in rows)
            if line := line_through(centers_of(straight, self.facts, self.recipe)):
                return line
        return None

    def _straight_row(self, survey: Survey, row: int, roll: float) -> Array:
        """One sinogram of the turned frames."""
        matrix = turning(self.facts, replace(self.recipe, roll=roll))
        places = matrix[:2] @ np.broadcast_arrays(1, row, np.arange(self.facts.shape[2]))
        return sinogram_along(survey, self.facts, *places)

    def apply_to_frame(self, frame: Array, first_row: int) -> None:
        matrix = turning(self.facts, self.recipe)
        matrix[:, 0] += first_row * (matrix[:, 1] - [1, 0, 0])
        measured, frame[:] = frame.copy(), 0
        warp(measured, matrix, frame, interpolator(4, frame.dtype), True, False)

    def apply_to_sample(self, slab: Slab, rows: range) -> Slab:
        """A sample row has no neighbours, so it is moved as if they were all like it."""
        (height, count, _), recipe = self.facts.shape, self.recipe
        slope = math.tan(radians(recipe.roll)) * recipe.aspect
        for row, views in zip(slab.rows, slab.sinograms, strict=True):
            move_back(views, np.full(count, slope * (row - (height - 1) / 2)))
        return slab


def sinogram_along(survey: Survey, facts: Facts, down: Array, across: Array) -> Array:
    """The sinogram of a line of places on the detector, from a few stored rows at a time."""
    height, count, width = facts.shape
    down, across = down.clip(0, height - 1), across.clip(0, width - 1.001)
    left, share = across.astype(int), (across % 1).astype(np.float32)
    rows = np.arange(math.floor(down.min()), math.ceil(down.max()) + 1)
    total = np.zeros((count, width), np.float32)
    for part in np.array_split(rows, -(-len(rows) // 5)):
        some = survey.at(part)
        for k, stored in enumerate(part):
            views, j = some.sample(k).sinograms[0], np.flatnonzero(np.abs(down - stored) < 1)
            between = views[:, left[j]] * (1 - share[j]) + views[:, left[j] + 1] * share[j]
            total[:, j] += between * (1 - np.abs(down[j] - stored))
    return total


class Line(NamedTuple):
    """Where the axis runs in the frames."""

    center: float  # its column in the middle row
    slope: float  # in columns for each row
    error: float  # of the slope
    is_certain: bool  # whether three rows or more lie on it, and show a lean of over a pixel

    def degrees(self, recipe: Recipe) -> float:
        return math.degrees(math.atan(self.slope / recipe.aspect))


def centers_of(rows: Iterable[tuple[int, Array]], facts: Facts, recipe: Recipe) -> list[Point]:
    """The axis in those of these rows' sinograms that show it."""
    found, offset = [], functools.partial(on_side_of_axis, facts, recipe)
    for row, sinogram in rows:
        with contextlib.suppress(ValueError):  # a blank row
            center, error = locate_any_axis(sinogram, facts.angles, recipe.source_pixels, offset)
            if error < _WORST:
                found.append((row - (facts.shape[0] - 1) / 2, center, error + 0.05))
    return found


def line_through(found: list[Point]) -> Line | None:
    """The straight line that fits these points; None if they are fewer than two."""
    if len(found) < 2:
        return None
    heights, centers, errors = np.transpose(found)
    slope, center = np.polyfit(heights, centers, 1, w=1 / errors)
    scatter = np.abs(center + slope * heights - centers).max()
    is_certain = len(found) > 2 and np.ptp(slope * heights) > 1 + 4 * scatter
    spread = (heights - np.average(heights, weights=errors**-2)) / errors
    return Line(float(center), float(slope), float(1 / np.linalg.norm(spread)), bool(is_certain))
