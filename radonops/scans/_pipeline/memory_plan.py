"""How many slices fit in memory at one time."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._runtime import checks as check
from ..._runtime.checks import Array
from ..._runtime.limits import memory_limit
from ...backprojection._shared.plans import BUNDLE
from .._readers.source import Source
from .._shared.indices import groups
from .._shared.recipe import Recipe
from .._shared.text import size_text
from .._steps.slices.inversion import LARGE_SLICE
from .chain import Chain
from .whole_frames import FrameFile

# Longer slabs than these are no faster. They also lengthen the first read and the last write,
# during which nothing is computed.
_SLAB_SLICES, _SLAB_BYTES, _MOST_SLICES = 8, 32 << 20, 64


def budget_bytes(memory: float | str | None) -> float:
    """Convert a size such as "500MB" or "2 GiB" to bytes. None means half the machine's memory."""
    if memory is None:
        return min(memory_limit() / 2, 1e12)
    if isinstance(memory, str):
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([kmgt])(i?))?b?", memory.strip().lower())
        if not match:
            raise ValueError(f"memory must be a size such as 500MB or 4GB, got {memory!r}")
        power = " kmgt".index(match[2] or " ")
        memory = float(match[1]) * (1024 if match[3] else 1000) ** power
    return min(check.positive("memory", memory), memory_limit())


@dataclass(frozen=True)
class Plan:
    slab: int  # slices that are read and written together
    batch: int  # slices that are computed together
    workers: int
    margin: int  # the extra rows that a slab reads, above and below together
    binning: int = 1  # the detector rows of one slice
    stretch: float = 1.0  # see `Step.stretch`
    height: int = 1 << 30  # of the detector

    def rows(self, slices: int) -> int:
        """The most detector rows that this many slices need."""
        return min(math.ceil(slices * self.binning * self.stretch) + self.margin, self.height)

    def slabs(self, rows: Array, band: int) -> Iterator[range]:
        """Cut ascending `rows` into slabs, at the borders of compressed chunks if they fit."""
        step, band = self.binning, -(-band // self.binning)
        length = self.slab if band > self.slab else self.slab // band * band
        starts = np.diff(rows, prepend=-2 * step) > step
        if len(rows) > self.slab:
            starts |= rows // step % length == 0
        return (range(rows[p.start], rows[p.stop - 1] + 1, step) for p in groups(np.cumsum(starts)))


def check_budget(source: Source, recipe: Recipe, budget: float, workers: int) -> int:
    """Raise if any stage of the run needs more than `budget`. Return the detector rows per slab."""
    chain, (_, count, width) = Chain.of(source.facts, recipe), source.facts.shape
    survey = (len(source.sample_rows) + recipe.bin - 1) * source.row_bytes + _decoder_bytes(source)
    survey += recipe.bin * 4 * count * width + max(step.memory().survey for step in chain.steps)
    parts, needs = [(source, chain)], [survey]
    if step := chain.frame_step:
        before, after = chain.around(step, chain.rows)
        frames = FrameFile(Path(), source.facts.shape, before.rows)
        parts = [(source, before), (frames.in_place_of(source), after)]
        needs.append(sum(step.frame_bytes(len(before.rows))))
    needs += [min(need for _, need in _plans(*part, 1)) for part in parts]
    if max(needs) > budget:
        least, part, advice = chain.slab_slices[0], "one slice", ""
        if least > 1:
            part, advice = f"computing {least} slices at once", ", or give `bin` or fewer `slices`"
        raise ValueError(
            f"{source.facts.path}: {part} needs {math.ceil(max(needs) / 1e6)}MB of memory, but the "
            f"limit is {size_text(budget)}; raise `memory`{advice}"
        )
    plan = plan_for(*parts[0], budget, workers)
    return plan.slab * plan.binning


def plan_for(source: Source, chain: Chain, budget: float, workers: int) -> Plan:
    """The plan with the most threads, and then the longest useful slab, that fits in `budget`.

    `check_budget` must have accepted the budget.
    """
    return next(plan for plan, need in _plans(source, chain, workers) if need <= budget)


def _plans(source: Source, chain: Chain, workers: int) -> Iterator[tuple[Plan, int]]:
    """The plans from the fastest to the smallest, each with the bytes that it needs."""
    (height, count, width), binning = source.facts.shape, chain.rows.step
    sinogram, image = 4 * count * width, 4 * math.prod(chain.shape)
    per_thread, per_row, shared, _ = zip(*(step.memory() for step in chain.steps), strict=True)
    widest = max(len(chain.needs(range(row, row + 1))) for row in chain.rows)
    stretch = max(step.stretch for step in chain.steps)
    # Allow for rounding at both ends.
    margin = max(widest - binning, 0) + 2 * binning * (stretch > 1)

    def need(plan: Plan) -> int:
        # One slab is in use, while another is read or written.
        slabs = 2 * (plan.rows(plan.slab) * source.row_bytes + plan.slab * image)
        batch = plan.rows(plan.batch) * (sinogram + sum(per_row))
        threads = min(plan.rows(plan.batch), plan.workers) * sum(per_thread)
        # A bundle is a few slices that the backprojector computes together, in its own buffers.
        bundles = min(plan.batch // BUNDLE, plan.workers) * 2 * (sinogram + image)
        return slabs + batch + threads + bundles + sum(shared) + _decoder_bytes(source)

    fitting = _SLAB_BYTES // (binning * source.row_bytes + image)
    longest = max(_SLAB_SLICES // binning, min(fitting, _MOST_SLICES))
    # Short slabs lose less work if the run is interrupted.
    if any(step.slow for step in chain.steps):
        longest = 1
    band, (least, preferred) = source.projections.band, chain.slab_slices
    longest = max(
        longest, preferred, workers, 4 * margin, band // binning * (band <= _MOST_SLICES // 2)
    )
    # Split a slab into batches only if it has no margin, which each batch would compute again.
    in_batches = max(image, binning * sinogram // 2) > 4 * LARGE_SLICE and not margin
    in_batches &= preferred == 1
    for threads in range(workers, 0, -1):
        for slab in range(min(longest, len(chain.rows)), least - 1, -1):
            for batch in (-(-threads // BUNDLE) * BUNDLE, threads) if in_batches else (slab,):
                plan = Plan(slab, min(batch, slab), threads, margin, binning, stretch, height)
                yield plan, need(plan)


def _decoder_bytes(source: Source) -> int:
    return max(stack.frames.decoder_bytes for stack in source.stacks)
