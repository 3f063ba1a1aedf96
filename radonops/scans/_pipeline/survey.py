"""The look at a few detector rows from which the steps choose what the user left open."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .._readers.frames import Stack, tiles
from .._readers.source import Source, Stored
from .._shared.consistency import finite, spread_out
from .._shared.recipe import Recipe
from .._shared.report import Report
from .._steps import STEPS
from .._steps.step import Slab, Step


def completed(
    source: Source, recipe: Recipe, report: Report, kinds: list[type[Step]] = STEPS
) -> Recipe:
    """Let each wanted step choose in turn. Its decisions and warnings go to `report`."""
    survey = _Survey(source, report, source.sample_rows)
    # The data may correct the sign of a stored value, but never that of one which the user gave.
    given = [name for name in ("tilt", "center_row") if getattr(recipe, name) not in (None, "auto")]
    stated = {name: value for name, value in source.facts.stated.items() if name not in given}
    facts = replace(source.facts, stated=stated)
    for kind in kinds:
        if (step := kind(facts, recipe)).wanted:
            recipe = step.choose(survey)
            survey.earlier.append(kind(facts, recipe))
    return recipe


class _Survey:
    """See `Survey`."""

    def __init__(self, source: Source, report: Report, rows: Array) -> None:
        self.report, self.rows = report, rows
        self.earlier: list[Step] = []
        source.prefetch(self.rows)
        self._source, self._stored = source, source.read(self.rows)
        self._sinogram = np.empty((1, *source.facts.shape[1:]), np.float32)

    def stored(self, rows: Array | None = None) -> Stored:
        return self._stored if rows is None else self._source.read(rows)

    def overview(self, views: Array, rows: int, columns: int) -> Array:
        source, recipe = self._source, self.earlier[-1].recipe

        def field(stack: Stack | None) -> Any:
            if not stack:
                return 0
            some = _binned(stack.only(spread_out(len(stack), 5)), rows, columns)
            return np.median(some, axis=1, keepdims=True)

        values = _binned(source.projections.only(views), rows, columns) - np.float32(recipe.zero)
        if recipe.values != "intensities":
            return values
        has_dark = source.darks and len(recipe.outlier_darks) < len(source.darks)
        dark = field(source.darks if has_dark else None)
        beam = (
            recipe.open_beam or (field(source.flats) - dark - recipe.zero) * source.facts.flat_gain
        )
        is_lit = beam > 0.05 * np.max(beam)
        light = np.where(is_lit, (values - dark) / np.where(is_lit, beam, 1), 1)
        return -np.log(np.maximum(light, 1e-4), dtype=np.float32)

    def at(self, rows: Array) -> "_Survey":
        other = _Survey(self._source, self.report, rows)
        other.earlier, other._sinogram = self.earlier, self._sinogram
        return other

    def sample(self, k: int) -> Slab:
        steps = [step for step in self.earlier if step.on_samples]
        stages = [range(self.rows[k], self.rows[k] + 1)]
        for step in reversed(steps):
            stages.insert(0, step.needs(stages[0]))
        if len(stages[0]) == 1:
            flats, darks = (None if a is None else a[k : k + 1] for a in self._stored[1:])
            slab = Slab(stages[0], self._stored[0][k : k + 1], flats, darks, self._sinogram)
        else:
            room = np.empty((len(stages[0]), *self._sinogram.shape[1:]), np.float32)
            slab = Slab(stages[0], *self.stored(np.array(stages[0])), room)
        for step, rows in zip(steps, stages[1:], strict=True):
            slab = step.apply_to_sample(slab, rows)
        return slab


def _binned(stack: Stack, rows: int, columns: int) -> Array:
    """The means of blocks of pixels, as (rows, frames, columns). Each chunk is decoded once."""
    height, width = np.floor_divide(stack.frame_shape, (rows, columns))
    total, lines = np.zeros((height, len(stack), width), np.float32), np.arange(height * rows)
    for tile in tiles(stack.frames, *stack.selection(lines)):
        down, frames = tile if stack.swapped else tile[::-1]
        part = finite(stack.only(frames).read(lines[down])[..., : width * columns])
        sums = part.reshape(*part.shape[:2], width, columns).sum(axis=3)
        np.add.at(total[:, frames], lines[down] // rows, sums)
    return total / (rows * columns)
