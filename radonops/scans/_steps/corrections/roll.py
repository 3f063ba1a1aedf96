"""A rotation axis that leans in the frames."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ....backprojection._cone.resampling import interpolator, warp
from ..._shared.consistency import spread_out
from ..._shared.errors import ScanError
from ..._shared.facts import Facts
from ..._shared.recipe import Recipe
from ..center import WORKING_BYTES, locate_any_axis
from ..step import FrameStep, Memory, Slab, Survey
from .shifts import move_back

_LARGEST = 20  # degrees
_WORST = 0.5  # pixels of error in a centre that still counts
_ROUNDS = 4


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
        roll = 0 if self.recipe.roll == "auto" else math.radians(self.recipe.roll)
        height, _, width = self.facts.shape
        return math.ceil(abs(math.sin(roll)) * width / 2 + (1 - math.cos(roll)) * height / 2) + 2

    def frame_bytes(self, rows: int) -> tuple[int, int]:
        return 0, 8 * rows * self.facts.shape[2]

    def memory(self) -> Memory:
        _, count, width = self.facts.shape
        stored = 5 * (count + self.facts.field_count) * self.facts.dtype.itemsize
        return Memory(survey=(stored + 24 * count + WORKING_BYTES) * width)

    def choose(self, survey: Survey) -> Recipe:
        recipe, height = self.recipe, self.facts.shape[0]
        is_auto = recipe.roll == "auto"
        if not is_auto and recipe.center is not None:
            return recipe
        roll, rows, line = 0.0 if is_auto else recipe.roll, survey.rows, None
        for _ in range(_ROUNDS if is_auto else 1):
            # Once the rows are straightened, what lean is left is measured without bias.
            line = self._line(survey, rows, roll)
            if line is None and rows is survey.rows:  # they may have missed the sample
                line = self._line(survey, rows := spread_out(height, 15), roll)
            if line is None or not is_auto:
                break
            roll = float(np.clip(roll + math.degrees(math.atan(line.slope)), -_LARGEST, _LARGEST))
            if abs(line.slope) < 5e-4:
                break
        if is_auto:
            if line is None:
                raise ScanError(
                    f"{self.facts.path}: too few rows show the axis to find its lean; give `roll`"
                )
            survey.report.note(f"{(roll := round(roll, 3)):g} degrees, found from the data", "roll")
        found = None if line is None else round(line.center, 2)
        return replace(recipe, roll=roll, center=found if recipe.center is None else recipe.center)

    def _line(self, survey: Survey, rows: Array, roll: float) -> "Line | None":
        straight = ((row, self._straight_row(survey, row, math.radians(roll))) for row in rows)
        return axis_line(straight, self.facts, self.recipe.source_pixels)

    def _straight_row(self, survey: Survey, row: int, roll: float) -> Array:
        """One sinogram of the turned frames, from a few stored rows at a time."""
        height, count, width = self.facts.shape
        places = _matrix(roll, height, width)[:2] @ np.broadcast_arrays(1, row, np.arange(width))
        down, across = places[0].clip(0, height - 1), places[1].clip(0, width - 1.001)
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

    def apply_to_frame(self, frame: Array, first_row: int) -> None:
        matrix = _matrix(math.radians(self.recipe.roll), *self.facts.shape[::2])
        matrix[:, 0] += first_row * (matrix[:, 1] - [1, 0, 0])
        measured, frame[:] = frame.copy(), 0
        warp(measured, matrix, frame, interpolator(4, frame.dtype), True, False)

    def apply_to_sample(self, slab: Slab, rows: range) -> Slab:
        """A sample row has no neighbours, so it is moved as if they were all like it."""
        (height, count, _), slope = self.facts.shape, math.tan(math.radians(self.recipe.roll))
        for row, views in zip(slab.rows, slab.sinograms, strict=True):
            move_back(views, np.full(count, slope * (row - (height - 1) / 2)))
        return slab


class Line(NamedTuple):
    """Where the axis runs in the frames."""

    center: float  # its column in the middle row
    slope: float  # in columns for each row
    is_certain: bool  # whether three rows or more lie on it, and show a lean of over a pixel


def axis_line(rows: Iterable[tuple[int, Array]], facts: Facts, source: float) -> Line | None:
    """The line through the centres of these rows' sinograms; None if under two show one."""
    found = []
    for row, sinogram in rows:
        with contextlib.suppress(ValueError):  # a blank row
            center, error = locate_any_axis(sinogram, facts.angles, source)
            if error < _WORST:
                found.append((row - (facts.shape[0] - 1) / 2, center, error + 0.05))
    if len(found) < 2:
        return None
    heights, centers, errors = np.transpose(found)
    slope, center = np.polyfit(heights, centers, 1, w=1 / errors)
    scatter = np.abs(center + slope * heights - centers).max()
    is_certain = len(found) > 2 and np.ptp(slope * heights) > 1 + 4 * scatter
    return Line(float(center), float(slope), bool(is_certain))


def _matrix(roll: float, height: int, width: int) -> Array:
    """From (1, row, column) of an upright frame to (row, column, 1) of the measured one."""
    cos, sin, middle = math.cos(roll), math.sin(roll), (np.array([height, width]) - 1) / 2
    turn = np.array([[cos, -sin], [sin, cos]])
    return np.vstack([np.column_stack([middle - turn @ middle, turn]), [1, 0, 0]])
