"""The interface of a step, and the slab that it works on."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from ..._runtime.checks import Array
from ..._runtime.cores.threads import parallel_for
from .._shared.facts import Facts
from .._shared.recipe import Recipe
from .._shared.report import Repairs, Report


@dataclass
class Slab:
    """Neighbouring detector rows on their way to slices. Every array has one item for each row."""

    rows: range
    projections: Array  # as stored: (rows, views, columns), and perhaps strided
    flats: Array | None  # as stored: (rows, frames, columns)
    darks: Array | None
    sinograms: Array  # float32 line integrals, once the flat correction has run
    images: Any = None  # room for the slices that are wanted, which the last step fills
    repairs: dict[int, Repairs] = field(default_factory=dict)  # by detector row
    workers: int = 1
    stop: threading.Event = field(default_factory=threading.Event)

    def each_row(self, task: Callable[[int], Repairs | None]) -> None:
        """Call ``task(k)`` for the k-th row of the arrays, in threads, and keep its repairs."""

        def run(k: int) -> None:
            if self.stop.is_set():
                raise InterruptedError
            if found := task(k):
                self.repairs.setdefault(self.rows[k], Repairs()).add(found.record())

        parallel_for(run, len(self.rows), self.workers)

    def only(self, rows: range) -> "Slab":
        """A view of some of the rows. A step with a margin returns this, without the margin."""
        first = self.rows.index(rows.start)
        part = slice(first, first + len(rows))
        flats, darks = (None if a is None else a[part] for a in (self.flats, self.darks))
        return replace(
            self,
            rows=rows,
            projections=self.projections[part],
            flats=flats,
            darks=darks,
            sinograms=self.sinograms[part],
        )


class Survey(Protocol):
    """The data from which a step chooses its parameters, before the first slab."""

    report: Report
    rows: Array  # a few, spread over the whole detector, whichever slices are wanted

    def stored(self, rows: Array | None = None) -> tuple[Array, Array | None, Array | None]:
        """The projections, flats and darks of the sample rows, or of any others."""

    def at(self, rows: Array) -> "Survey":
        """The same survey of other rows."""

    def sample(self, k: int) -> Slab:
        """The k-th sample row after the earlier steps. The next call reuses its sinogram."""

    def overview(self, views: Array, rows: int, columns: int) -> Array:
        """Rough line integrals of whole `views`, in bins of this many `rows` and `columns`."""


class Memory(NamedTuple):
    """The bytes that a step needs, besides the arrays of the slab."""

    per_thread: int = 0
    per_row: int = 0  # for each row that is computed at one time, margins included
    shared: int = 0
    survey: int = 0  # in `choose`


class Step:
    """One stage between stored frames and slices. Override what is needed.

    A step is built anew whenever the recipe changes, and is pickled for Dask. All that it has
    chosen must therefore be in the recipe.
    """

    name = ""  # in the metadata
    version = 1  # raise it when the values change: a resumed run then starts again
    slow = False  # far slower than `fbp`, so that the work is saved after every few slices
    stretch = 1.0  # the most rows that `needs` adds for each further one
    slab_slices = 1, 1  # the least and the preferred number of slices that it computes at once
    on_samples = True  # whether later steps see its effect when they choose

    def __init__(self, facts: Facts, recipe: Recipe) -> None:
        self.facts, self.recipe = facts, recipe

    def checked(self) -> Recipe:
        """The recipe, with this step's options as plain values. Raises before any work."""
        return self.recipe

    @property
    def wanted(self) -> bool:
        """Whether the recipe asks for this step."""
        return True

    def choose(self, survey: Survey) -> Recipe:
        """The recipe, with what was left open chosen. Decisions go to ``survey.report``."""
        return self.recipe

    def advice(self) -> str | None:
        """A hint that is printed before the work starts. Unlike a warning, it is no doubt."""
        return None

    def needs(self, rows: range) -> range:
        """The detector rows that must go in for `rows` to come out."""
        return rows

    def memory(self) -> Memory:
        return Memory()

    def apply(self, slab: Slab, rows: range) -> Slab:
        """From a slab of ``self.needs(rows)`` to one of `rows`. It may work in place."""
        return slab

    def apply_to_sample(self, slab: Slab, rows: range) -> Slab:
        """The same for a sample row, from which later steps choose."""
        return self.apply(slab, rows)

    def conclude(self, repairs: Repairs, report: Report) -> None:
        """Warn of what shows only when all slices are done."""


class FrameStep(Step):
    """A step on whole projections, which couples too many rows for `needs`.

    The steps between two of these must leave the slabs as they are.
    """

    @property
    def margin(self) -> int:
        """The detector rows on either side that have an effect on a row."""
        raise NotImplementedError

    def frame_bytes(self, rows: int) -> tuple[int, int]:
        """The memory for frames of this many rows: what threads share, and what each holds."""
        raise NotImplementedError

    def apply_to_frame(self, frame: Array, first_row: int) -> None:
        """Change some rows of the line integrals of one projection, in place."""
        raise NotImplementedError


class FrameSteps(FrameStep):
    """One or more such `steps`, in one pass over the frames."""

    def __init__(self, steps: list[FrameStep]) -> None:
        super().__init__(steps[0].facts, steps[0].recipe)
        self.steps, self.name = steps, " and ".join(step.name for step in steps)

    @property
    def margin(self) -> int:
        return sum(step.margin for step in self.steps)

    def frame_bytes(self, rows: int) -> tuple[int, int]:
        shared, each = zip(*(step.frame_bytes(rows) for step in self.steps), strict=True)
        return sum(shared), max(each)

    def apply_to_frame(self, frame: Array, first_row: int) -> None:
        for step in self.steps:
            step.apply_to_frame(frame, first_row)
