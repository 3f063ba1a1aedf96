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
    """A few neighbouring detector rows, as they pass through the steps to become slices.

    The first axis of each array runs over the rows.
    """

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
        """A view of some of the rows. A step that needed extra rows uses this to drop them."""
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
    rows: Array  # the sample rows: a few rows spread over the detector, whatever `slices` is

    def stored(self, rows: Array | None = None) -> tuple[Array, Array | None, Array | None]:
        """The projections, flats and darks of the sample rows, or of any others."""

    def at(self, rows: Array) -> "Survey":
        """The same survey of other rows."""

    def sample(self, k: int) -> Slab:
        """The k-th sample row after the earlier steps. The next call overwrites its sinogram."""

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
    slow = False  # if far slower than `fbp`, so that progress should be saved every few slices
    stretch = 1.0  # the most input rows that `needs` adds for each extra output row
    slab_slices = 1, 1  # the minimum and the preferred number of slices in a slab
    on_samples = True  # whether it is applied to the sample rows from which later steps choose

    def __init__(self, facts: Facts, recipe: Recipe) -> None:
        self.facts, self.recipe = facts, recipe

    def checked(self) -> Recipe:
        """Check this step's options before any work, and return the recipe with plain values."""
        return self.recipe

    @property
    def wanted(self) -> bool:
        """Whether the recipe asks for this step."""
        return True

    def choose(self, survey: Survey) -> Recipe:
        """Choose the parameters that the user left open, and return the recipe with them.

        Decisions and warnings go to ``survey.report``.
        """
        return self.recipe

    def advice(self) -> str | None:
        """A hint to print before the work starts. Unlike a warning, it implies no fault."""
        return None

    def needs(self, rows: range) -> range:
        """The detector rows that must go in for `rows` to come out."""
        return rows

    def memory(self) -> Memory:
        return Memory()

    def apply(self, slab: Slab, rows: range) -> Slab:
        """Turn a slab of ``self.needs(rows)`` into a slab of `rows`. This may work in place."""
        return slab

    def apply_to_sample(self, slab: Slab, rows: range) -> Slab:
        """Like `apply`, but for a sample row from which later steps choose their parameters."""
        return self.apply(slab, rows)

    def conclude(self, repairs: Repairs, report: Report) -> None:
        """Give any warnings that can be known only after all slices are done."""


class FrameStep(Step):
    """A step that works on whole projections, because it mixes too many rows for a slab.

    All such steps run in one pass. So any step between two of them must not change the data.
    """

    @property
    def margin(self) -> int:
        """How many detector rows on either side affect the result in one row."""
        raise NotImplementedError

    def frame_bytes(self, rows: int) -> tuple[int, int]:
        """The memory for frames of this many rows: what threads share, and what each holds."""
        raise NotImplementedError

    def apply_to_frame(self, frame: Array, first_row: int) -> None:
        """Change some rows of the line integrals of one projection, in place."""
        raise NotImplementedError


class FrameSteps(FrameStep):
    """One or more `FrameStep` objects, combined into one pass over the frames."""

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
