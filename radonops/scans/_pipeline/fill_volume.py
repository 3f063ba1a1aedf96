"""The stages of a run: decode frames, choose parameters, create the volume, compute slabs."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ... import __version__
from ..._runtime.checks import Array
from .._readers.frames import TILE_BYTES
from .._readers.source import Source
from .._shared.recipe import Recipe
from .._shared.report import Repairs, Report, print_warnings
from .._steps.flat_correction import FlatCorrection
from .._steps.step import FrameStep
from .._writers.volume import FORMAT_VERSION, Volume
from .chain import Chain
from .decode_once import decoded_source, needs_decoding
from .executors import Cluster, Done, Local
from .integer_scale import sampled_range, scale_record
from .memory_plan import check_budget, plan_for
from .partial import Partial
from .slab_stages import SLICES, RowRepairs, SlabStages
from .survey import completed
from .whole_frames import FrameFile


@dataclass(frozen=True)
class VolumeFiller:
    """Fills one output volume, and uses at most `budget` bytes of memory."""

    source: Source
    partial: Partial
    executor: Local | Cluster
    budget: float
    workers: int
    progress: bool

    def fill(self, asked: Recipe, fingerprint: str) -> None:
        """Write every slice that is missing, and leave the final metadata in `partial`."""
        source, partial, report = self.source, self.partial, self.source.report.copy()
        partial.drop_decoded()
        changed = _changed_steps(source, partial.metadata) if partial.metadata else ""
        if partial.metadata and not changed and "steps" not in partial.metadata:
            changed = "" if self._is_as_in_first_release(report) else "reading and flat correction"
        if changed:
            report.note(
                f"the method of {changed} has changed since this run began, so all slices were "
                "computed again"
            )
            partial.metadata = {}
        if not partial.metadata:
            partial.clear()
            source = self._decoded(asked, np.array(asked.rows), sample=True)
            recipe = completed(source, asked, report)
            partial.metadata = _metadata(self.source, asked, recipe, fingerprint, report)
        recipe = Recipe.of(partial.metadata["parameters"])
        chain, warned = Chain.of(source.facts, recipe), partial.metadata.get("warnings", [])
        print_warnings(warned)
        # On a resumed run, taking the advice would discard the finished slices.
        if not partial.holds_work:
            print_warnings([text for step in chain.steps if (text := step.advice())], "note")
        if (rows := partial.missing(recipe.rows)).size:
            # A wide field of view may have made the slabs shorter, so that decoding once now pays.
            if source is self.source:
                source = self._decoded(recipe, rows, sample=False)
            self._write(source, recipe, chain, rows)
        late = Report(warnings=list(warned))
        for step in chain.steps:
            step.conclude(partial.repairs, late)
        scale = scale_record(partial.volume, partial.repairs.clipped_voxels, late)
        print_warnings(late.warnings[len(warned) :])
        partial.metadata = partial.metadata | scale | {"warnings": late.warnings}

    def _is_as_in_first_release(self, report: Report) -> bool:
        """Whether the slices of a run that release 0.1.0 began equal those that we would compute.

        That release recorded no warnings, so this also adds the current ones to the metadata.
        """
        from ..._legacy.runs import is_corrected_differently

        metadata, found = self.partial.metadata, report.copy()
        if metadata["fingerprint"] != self.source.fingerprint():
            return False
        then = Recipe.of(metadata["parameters"])
        now = completed(self.source, then, found, [FlatCorrection])
        metadata["warnings"] = found.warnings
        return not is_corrected_differently(then, now, self.partial)

    def _write(self, source: Source, recipe: Recipe, chain: Chain, rows: Array) -> None:
        check_budget(source, recipe, self.budget, self.workers)
        earlier: RowRepairs = {}
        if step := chain.frame_step:
            before, chain = chain.around(step, range(rows[0], rows[-1] + 1))
            source = self._through_frames(source, before, step, earlier)
        if not self.partial.holds_work:
            if recipe.dtype != "float32" and recipe.range is None:
                plan = plan_for(source, chain, self.budget, self.workers)
                stages = SlabStages(source, chain, self.partial.volume, plan)
                self.partial.metadata["parameters"]["range"] = sampled_range(stages, recipe.dtype)
            self.partial.create()
        with self._bar("slices", "slice", len(recipe.rows), len(recipe.rows) - len(rows)) as bar:

            def done(slab: range, repairs: RowRepairs) -> None:
                total = repairs.get(SLICES, Repairs())
                # Neighbouring slabs read overlapping rows, so count each row's repairs only once.
                for row in recipe.detector_rows(slab):
                    for found in filter(None, (earlier.get(row), repairs.get(row))):
                        total.add(found.record())
                self.partial.enter(slab, total)
                bar.update(len(slab))

            self._run(source, chain, self.partial.volume, rows, done)

    def _run(
        self, source: Source, chain: Chain, target: Volume | FrameFile, rows: Array, done: Done
    ) -> None:
        plan = plan_for(source, chain, self.budget, self.workers)
        slabs = list(plan.slabs(rows, source.projections.band))
        self.executor.run(SlabStages(source, chain, target, plan), slabs, done)

    def _through_frames(
        self, source: Source, before: Chain, step: FrameStep, repairs: RowRepairs
    ) -> Source:
        """Run the steps `before`, and then `step`. Return a source of the corrected frames."""
        # A task that may run twice must not overwrite its input.
        names = ["frames", "filtered"][: 1 + self.executor.repeats_tasks]
        files = [FrameFile(self.partial.scratch(n), source.facts.shape, before.rows) for n in names]
        for file in files:
            file.create()
        with self._bar("corrections", "row", len(before.rows)) as bar:

            def done(slab: range, found: RowRepairs) -> None:
                repairs.update(found)
                bar.update(len(slab))

            self._run(source, before, files[0], np.array(before.rows), done)
        shared, each = step.frame_bytes(len(before.rows))
        threads = max(1, min(self.workers, int((self.budget - shared) // each)))
        tasks = files[0].tasks(step, files[-1])
        with self._bar(step.name, "block", len(tasks)) as bar:
            self.executor.call(tasks, threads, bar.update)
        return files[-1].in_place_of(source)

    def _decoded(self, recipe: Recipe, rows: Array, sample: bool) -> Source:
        """Check the free disk space, and decode compressed chunks that several slabs share."""
        source, chain = self.source, Chain.of(self.source.facts, recipe)
        slab = check_budget(source, recipe, self.budget, self.workers)
        voxel_bytes = np.dtype(recipe.dtype).itemsize * self.partial.writer.copies
        needed = len(rows) * (voxel_bytes * math.prod(recipe.shape[1:]) + 4096)
        if step := chain.frame_step:
            chain, _ = chain.around(step, range(rows[0], rows[-1] + 1))
            rows, copies = np.array(chain.rows), 1 + self.executor.repeats_tasks
            needed += copies * len(rows) * 4 * math.prod(chain.shape)
        packed = [stack for stack in source.stacks if needs_decoding(stack, slab)]
        if not packed:
            self.partial.check_space(needed)
            return source
        rows = np.unique(np.concatenate([chain.needs(range(row, row + 1)) for row in rows]))
        rows = np.union1d(rows, source.sample_rows) if sample else rows
        self.partial.check_space(needed + len(rows) * sum(stack.row_bytes for stack in packed))
        source, tasks = decoded_source(source, rows, slab, self.partial.scratch)
        each = max(stack.frames.decoder_bytes for stack in packed) + 3 * TILE_BYTES
        threads = max(1, min(self.workers, int(self.budget // each)))
        with self._bar("decoding", "block", len(tasks)) as bar:
            self.executor.call(tasks, threads, bar.update)
        return source

    def _bar(self, title: str, unit: str, total: int, initial: int = 0) -> Any:
        hidden = None if self.progress else True  # with None, tqdm shows the bar only on a terminal
        return tqdm(
            desc=title, unit=unit, total=total, initial=initial, disable=hidden, leave=False
        )


def _changed_steps(source: Source, metadata: dict[str, Any]) -> str:
    """The names of the steps whose version has changed since the run of `metadata` began.

    Release 0.1.0 recorded no versions, so a missing one counts as 1.
    """
    now = Chain.of(source.facts, Recipe.of(metadata["parameters"])).versions()
    return ", ".join(name for name in now if now[name] != metadata.get("steps", {}).get(name, 1))


def _voxel(source: Source, recipe: Recipe) -> dict[str, Any]:
    """The side of a voxel, from the pixel size that was given, or else from the stored one."""
    size, unit = recipe.pixel_size, recipe.pixel_unit
    if size is None and source.facts.pixel_size:
        size, unit = source.facts.pixel_size * 1e6, "um"
    return {"voxel_size": size and float(f"{size * recipe.bin:.12g}"), "voxel_unit": unit}


def _metadata(
    source: Source, asked: Recipe, recipe: Recipe, fingerprint: str, report: Report
) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "software": f"radonops {__version__}",
        "scan": str(source.facts.path),
        "scan_shape": list(source.facts.shape),
        "shape": list(recipe.shape),
        **_voxel(source, recipe),
        "fingerprint": fingerprint,
        "parameters": asdict(recipe),
        "requested": asked.request(),
        "steps": Chain.of(source.facts, recipe).versions(),
        "decisions": [list(line) for line in report.decisions],
        "warnings": report.warnings,
        "angles": source.facts.angles.tolist(),
    }
