"""Binning of detector rows and columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ..._shared.recipe import Recipe
from ..arrays import as_stack, checked_sinograms
from ..step import Memory, Slab, Step, Survey


def bin_sinograms(sinograms: ArrayLike, factor: int) -> Array:
    """Average blocks of `factor` × `factor` detector pixels, as ``--bin`` does.

    Parameters
    ----------
    sinograms
        Line integrals, as (angles, detectors) or (slices, angles, detectors).
    factor
        Rows and columns that are left over at the far ends are dropped. A stack with fewer rows
        than this gives one slice.

    Returns
    -------
    numpy.ndarray
        float32 sinograms, in which column c has moved to (c − (factor − 1)/2) / factor.

    Examples
    --------
    >>> bin_sinograms(np.ones((7, 90, 65)), 2).shape
    (3, 90, 32)
    """
    array = checked_sinograms(sinograms)
    factor, stack = check.integer("factor", factor, 1, array.shape[-1]), as_stack(array)
    starts = range(0, max(1, len(stack) - factor + 1), factor)
    binned = np.array([_average(stack[first : first + factor], factor) for first in starts])
    return binned if array.ndim == 3 else binned[0]


class Bin(Step):
    """Afterwards a slab has one item for each bin, and its `rows` are the bins' first rows."""

    name = "bin"

    def checked(self) -> Recipe:
        most = max(1, self.facts.shape[2] // 2)
        return replace(self.recipe, bin=check.integer("bin", self.recipe.bin, 1, most))

    @property
    def wanted(self) -> bool:
        return self.recipe.bin > 1

    def choose(self, survey: Survey) -> Recipe:
        factor, chosen = self.recipe.bin, len(range(*self.recipe.slices))
        spare = {"row": chosen % factor * (chosen > factor), "column": self.facts.shape[2] % factor}
        dropped = [
            f"; dropped the last {n} {name}(s), which fill no bin" for name, n in spare.items() if n
        ]
        survey.report.note(f"{factor} x {factor} pixels" + "".join(dropped), "binning")
        return self.recipe

    def needs(self, rows: range) -> range:
        return range(rows.start, min(rows[-1] + self.recipe.bin, self.facts.shape[0]))

    def memory(self) -> Memory:
        _, count, width = self.facts.shape
        values = (count + self.facts.field_count) * width
        return Memory(per_thread=6 * values, per_row=4 * values // self.recipe.bin**2)

    def apply(self, slab: Slab, rows: range) -> Slab:
        factor = self.recipe.bin

        def room(array: Array) -> Array:
            return np.empty((len(rows), array.shape[1], array.shape[2] // factor), np.float32)

        # The flats and darks go along, as the solvers take their weights from them.
        names = [n for n in ("sinograms", "flats", "darks") if getattr(slab, n) is not None]
        arrays: dict[str, Any] = {name: room(getattr(slab, name)) for name in names}
        binned = replace(slab, rows=rows, **arrays)

        def average(k: int) -> None:
            for name in names:
                group = getattr(slab, name)[k * factor : (k + 1) * factor]
                getattr(binned, name)[k] = _average(group, factor)

        binned.each_row(average)
        return binned


def _average(rows: Array, factor: int) -> Array:
    """The mean of these rows, with `factor` columns to a bin."""
    total = rows.sum(axis=0, dtype=np.float32)
    end = total.shape[1] // factor * factor
    binned = total[:, 0:end:factor].copy()
    for offset in range(1, factor):
        binned += total[:, offset:end:factor]
    binned /= np.float32(len(rows) * factor)
    return binned
