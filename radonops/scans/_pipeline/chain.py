"""The steps that a recipe asks for, one after another."""

from dataclasses import dataclass, replace

import numpy as np

from ..._runtime.checks import Shape
from .._shared.facts import Facts
from .._shared.recipe import Recipe
from .._steps import STEPS
from .._steps.step import FrameStep, FrameSteps, Slab, Step


@dataclass(frozen=True)
class Chain:
    """A sequence of `steps` that computes one array of `shape` for each of `rows`."""

    steps: list[Step]
    rows: range  # see `Recipe.rows`
    shape: Shape

    @classmethod
    def of(cls, facts: Facts, recipe: Recipe) -> "Chain":
        """The steps that the recipe asks for, from the stored frames to the slices."""
        steps = [step for kind in STEPS if (step := kind(facts, recipe)).wanted]
        return cls(steps, recipe.rows, recipe.shape[1:])

    @property
    def frame_step(self) -> FrameSteps | None:
        """The steps that need whole projections, if there are any."""
        steps = [step for step in self.steps if isinstance(step, FrameStep)]
        return FrameSteps(steps) if steps else None

    @property
    def slab_slices(self) -> tuple[int, int]:
        """The minimum and the preferred number of slices in a slab; see `Step.slab_slices`."""
        least, preferred = map(max, zip(*(step.slab_slices for step in self.steps), strict=True))
        return min(least, len(self.rows)), preferred

    def around(self, step: FrameSteps, rows: range) -> tuple["Chain", "Chain"]:
        """Split the chain at `step`, which needs whole frames.

        The first chain computes the sinograms that `step` needs for the slices at `rows`. The
        second one takes the output of `step` to the slices.
        """
        facts, recipe = step.facts, step.recipe
        place, last = self.steps.index(step.steps[0]), self.steps.index(step.steps[-1])
        after = replace(self, steps=[_Load(facts, recipe), *self.steps[last + 1 :]])
        needed = after.needs(rows)
        wider = range(facts.shape[0])[
            max(needed.start - step.margin, 0) : needed.stop + step.margin
        ]
        steps = [*self.steps[:place], _Store(facts, recipe)]
        return Chain(steps, wider, facts.shape[1:]), after

    def versions(self) -> dict[str, int]:
        return {step.name: step.version for step in self.steps}

    def needs(self, rows: range) -> range:
        """The detector rows that must be read for the slices at `rows`."""
        return self._stages(rows)[0]

    def apply(self, slab: Slab, rows: range) -> Slab:
        """Take a slab of ``self.needs(rows)`` through every step."""
        for step, wanted in zip(self.steps, self._stages(rows)[1:], strict=True):
            slab = step.apply(slab, wanted)
        return slab

    def _stages(self, rows: range) -> list[range]:
        """The rows that go into each step, and those that leave the last."""
        stages = [rows]
        for step in reversed(self.steps):
            stages.insert(0, step.needs(stages[0]))
        return stages


class _Store(Step):
    """The last step of a chain that outputs sinograms instead of slices."""

    def apply(self, slab: Slab, rows: range) -> Slab:
        slab.images[:] = slab.sinograms
        return slab


class _Load(Step):
    """The first step of a chain whose input already holds corrected line integrals."""

    def apply(self, slab: Slab, rows: range) -> Slab:
        slab.each_row(lambda k: np.copyto(slab.sinograms[k], slab.projections[k]))
        return slab
