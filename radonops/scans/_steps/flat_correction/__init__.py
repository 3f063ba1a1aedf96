"""From stored values to line integrals: flats and darks, and the repair of pixels and views."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...._runtime.checks import Array
from ..._readings.values import find_value_kind
from ..._shared.facts import flat_timing
from ..._shared.indices import runs
from ..._shared.recipe import Recipe
from ..._shared.report import Repairs
from ..step import Memory, Slab, Step, Survey
from . import doubts, fields, kernels, pixels, views

_NATIVE = (np.dtype(np.uint16), np.dtype(np.float32))  # the types that need no conversion
_SURVEY_COLUMNS = 128


class FlatCorrection(Step):
    """Fills the slab's sinograms. Steps before it see counts, and steps after it line integrals."""

    name = "flat_correction"

    def choose(self, survey: Survey) -> Recipe:
        facts, report, (projections, flats, darks) = self.facts, survey.report, survey.stored()
        outlier_darks = fields.outlier_darks(darks, projections if flats is None else flats)
        width, rows = facts.shape[2], range(len(projections))
        dark = np.array([fields.mean_dark(darks, k, width, outlier_darks) for k in rows])
        known, source = None if darks is None else dark, self.recipe.source_pixels
        kind = find_value_kind(facts, projections, flats, known, source, report)
        recipe = replace(
            self.recipe, values=kind.values, open_beam=kind.open_beam, zero=kind.offset
        )
        dark += np.float32(kind.offset)
        if kind.corrected and darks is not None:
            recipe = replace(recipe, outlier_darks=tuple(range(darks.shape[1])))
        elif kind.values == "intensities":
            recipe = replace(recipe, outlier_darks=outlier_darks)
            if flats is not None and kind.open_beam is None:
                lit = flats - dark[:, None]
                if len(facts.flat_series) == 1:
                    ends = projections[:, [0, -1]] - dark[:, None]
                    recipe = replace(recipe, flat_split=fields.split_in_time(lit, ends))
                series = FlatCorrection(facts, recipe)._timing()[0]
                recipe = replace(recipe, outlier_flats=fields.outlier_flats(lit, series))
                doubts.check_series(lit, series, report)
                doubts.check_saturation(projections, flats, report)
            doubts.check_darks(projections, flats, known, report)
        return FlatCorrection(facts, recipe)._with_blocked_views(survey)

    def _with_blocked_views(self, survey: Survey) -> Recipe:
        """Correct the sample rows, find the blocked views in them, and report all faults."""
        (_, count, width), report = self.facts.shape, survey.report
        room, found, lines = np.empty((1, count, width), np.float32), Repairs(), []
        slab = Slab(range(len(survey.rows)), *survey.stored(), room)
        for k in slab.rows:
            repairs = self._correct(slab, k, room[0])
            found.add(repairs.record())
            if not repairs.empty_slices:
                lines.append(room[0, :, :: -(-width // _SURVEY_COLUMNS)].copy())
        if not lines:
            return self.recipe
        logged = self.recipe.values == "intensities"
        blocked = views.blocked_views(np.hstack(lines), self.facts.angles, logged)
        bad = sorted(found.blank_frames.union(blocked))
        doubts.check_bad_views(bad, self.facts.angles, report)
        if logged and not self.recipe.flux:
            doubts.check_brightness(np.delete(lines, bad, axis=1), self.recipe.open_beam, report)
        doubts.note_findings(self.facts, self.recipe, found, len(slab.rows), report)
        dead = found.dead_pixels / len(slab.rows)
        return replace(self.recipe, blocked_views=tuple(blocked), dead_per_row=dead)

    def memory(self) -> Memory:
        _, count, width = self.facts.shape
        converted = 4 * count * width * (self.facts.dtype not in _NATIVE)
        per_thread = converted + 16 * width * self.facts.field_count
        return Memory(
            per_thread=per_thread, survey=4 * count * width + 5 * per_thread - 4 * converted
        )

    def apply(self, slab: Slab, rows: range) -> Slab:
        slab.each_row(lambda k: self._correct(slab, k, slab.sinograms[k]))
        return slab

    def _timing(self) -> tuple[list[slice], Array]:
        """The series of flats, and each view's time as a fractional index into those series."""
        count, split = self.facts.shape[1], self.recipe.flat_split
        if self.recipe.open_beam is not None:
            return [slice(None)], np.zeros(count)
        if split:
            slots = count * (np.arange(self.facts.flat_count) >= split)
            return flat_timing(slots, count)
        return self.facts.flat_series, self.facts.flat_position

    def _correct(self, slab: Slab, k: int, out: Array) -> Repairs:
        """Write the line integrals of the slab's k-th row to `out`."""
        recipe, stored = self.recipe, slab.projections[k]
        repairs = Repairs(
            outlier_flats=set(recipe.outlier_flats),
            outlier_darks=set(recipe.outlier_darks),
        )
        blank, tally = np.empty(len(out), np.bool_), np.zeros(2, np.int64)
        dark = fields.mean_dark(slab.darks, k, out.shape[1], recipe.outlier_darks)
        dark += np.float32(recipe.zero)
        if recipe.values == "intensities":
            series, when = self._timing()
            flats = self._flats(slab, k, dark, series, repairs)
            if not flats.any():
                out[:] = 0
                return Repairs(empty_slices=1, dead_pixels=out.shape[1])
            kernels.line_integrals(*_flattened(stored), dark, flats, when, out, blank)
            if blank.any():  # without beam, read noise takes some pixel below the dark
                out[blank & views.without_beam(out, flats[0] > 0)] = np.nan
            dead = [(s.start, s.stop) for _, s in runs(np.flatnonzero(flats[0] == 0))]
        else:
            with np.errstate(all="ignore"):
                out[:], dead = stored, []
                if recipe.zero or (
                    slab.darks is not None and self.facts.values is None and slab.flats is None
                ):
                    out -= dark  # the background of emission data
                blank[:] = ~np.isfinite(out.sum(axis=1))
        if blocked := list(recipe.blocked_views):
            out[blocked], blank[blocked] = np.nan, True
        if dead or blank.any():
            kernels.mend(out, np.array(dead, np.int64).reshape(-1, 2), blank, tally)
        repairs.clipped_counts, repairs.invalid_values = tally.tolist()
        if blank.all():
            out[:], repairs.empty_slices = 0, 1
        elif blank.any():
            views.interpolate_views(out, blank, self.facts.angles)
            repairs.blank_frames = set(np.flatnonzero(blank).tolist())
        return repairs

    @np.errstate(all="ignore")
    def _flats(
        self, slab: Slab, k: int, dark: Array, series: list[slice], repairs: Repairs
    ) -> Array:
        """The mean of each series of flats, minus the dark. It is 0 at unusable pixels."""
        stored, level = slab.projections[k], self.recipe.open_beam
        if level is not None or slab.flats is None:
            flats = np.full((1, len(dark)), level, np.float32)
            bad = pixels.bad_without_flats(stored, dark)
        else:
            frames = (slab.flats[k] - dark).astype(np.float32, copy=False)
            flats, plain = fields.mean_flats(frames, series, self.recipe.outlier_flats, repairs)
            bad = pixels.bad_pixels(stored, flats, plain, None if slab.darks is None else dark)
            flats *= np.float32(self.facts.flat_gain)
        bad |= ~np.isfinite(dark)
        repairs.dead_pixels = int(np.count_nonzero(bad))
        return np.where(bad, 0, flats).astype(np.float32)


def _flattened(lines: Array) -> tuple[Array, int]:
    """The memory of strided `lines` as one contiguous array, and the step between lines.

    numba vectorises only over arrays that it knows to be contiguous.
    """
    if lines.dtype not in _NATIVE:
        with np.errstate(over="ignore"):
            lines = lines.astype(np.float32, order="C")
    step = lines.strides[0] // lines.itemsize
    return as_strided(lines, ((len(lines) - 1) * step + lines.shape[1],), (lines.itemsize,)), step
