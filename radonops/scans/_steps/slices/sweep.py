"""One slice for each of several trial centres."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ....backprojection import fbp
from ..._shared.recipe import Recipe
from ..arrays import checked_sinograms
from ..step import Memory, Slab, Step

_MOST_TRIALS = 4096


def sweep_centers(
    sinogram: ArrayLike, centers: ArrayLike, angles: ArrayLike | None = None, **options: Any
) -> Array:
    """Reconstruct one sinogram with each of several trial centres, as ``--sweep`` does.

    Parameters
    ----------
    sinogram
        Line integrals, as (angles, detectors).
    centers
        The detector columns at which to try the axis.
    angles, options
        See `radonops.fbp`.

    Returns
    -------
    numpy.ndarray
        float32 slices, one for each centre. Points turn into arcs in all but the right one.

    Examples
    --------
    >>> sweep_centers(np.ones((90, 64)), [30, 31, 32]).shape
    (3, 64, 64)
    """
    views, trials = checked_sinograms(sinogram), check.numeric("centers", centers)
    if views.ndim != 2 or trials.ndim != 1 or not trials.size:
        raise ValueError(
            "expected one sinogram and a list of centers, "
            f"got shapes {views.shape} and {trials.shape}"
        )
    copies = np.broadcast_to(views, (len(trials), *views.shape))
    return fbp(copies, angles, center=trials, **options)


class Sweep(Step):
    """Repeats one detector row. Afterwards a slab's `rows` are the numbers of the trials."""

    name = "sweep"
    on_samples = False

    def checked(self) -> Recipe:
        recipe, (height, _, width) = self.recipe, self.facts.shape
        if recipe.sweep is None:
            return recipe
        if recipe.center is not None:
            raise ValueError("`sweep` and `center` contradict each other: give one of them")
        rows = range(*recipe.slices)
        if len(rows) == height:
            rows = rows[height // 2 // recipe.bin * recipe.bin :][:1]
        elif len(rows) > recipe.bin:
            raise ValueError(
                f"`sweep` reconstructs one slice, but `slices` names {len(rows)} rows; give a "
                "single row"
            )
        first, last, step = _three_numbers(recipe.sweep)
        for end in (first, last):
            check.number("the centres of sweep", end, 0, width - 1)
        if not (step > 0 and 0 <= (last - first) / step < _MOST_TRIALS):
            raise ValueError(
                f"sweep must rise from A to B in at most {_MOST_TRIALS} steps, "
                f"got {first:g}:{last:g}:{step:g}"
            )
        trials = first + step * np.arange(math.floor((last - first) / step + 1e-9) + 1)
        return replace(
            recipe,
            sweep=[first, last, step],
            center=trials.round(9).tolist(),
            slices=[rows.start, rows.start + 1],
        )

    @property
    def wanted(self) -> bool:
        return self.recipe.sweep is not None

    def needs(self, rows: range) -> range:
        return range(*self.recipe.slices)

    def memory(self) -> Memory:
        _, count, width = self.facts.shape
        return Memory(per_row=(4 * count + 8 * self.facts.field_count) * width)

    def apply(self, slab: Slab, rows: range) -> Slab:
        flats, darks = (
            a if a is None else a.repeat(len(rows), 0) for a in (slab.flats, slab.darks)
        )
        sinograms = slab.sinograms.repeat(len(rows), 0)
        return replace(slab, rows=rows, flats=flats, darks=darks, sinograms=sinograms)


def _three_numbers(sweep: Any) -> list[float]:
    try:
        first, last, step = map(float, sweep.split(":") if isinstance(sweep, str) else sweep)
    except (TypeError, ValueError):
        raise ValueError(f"sweep must be A:B:STEP, such as 290:300:0.5, got {sweep!r}") from None
    return [check.number("sweep", value) for value in (first, last, step)]
