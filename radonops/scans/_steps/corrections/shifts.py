"""Projections that the stage or the sample has moved sideways."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...._runtime.checks import Array
from ...._runtime.ffts import fft
from ..._shared.recipe import Recipe
from ..arrays import checked_sinograms, each_sinogram, per_view
from ..step import Slab, Step, Survey


def undo_shifts(sinograms: ArrayLike, shifts: ArrayLike) -> Array:
    """Move each projection back by its horizontal shift, with sinc interpolation.

    This serves `find_center` and the eye. To reconstruct, give the shifts to
    `radonops.ParallelBeam` instead, as ``--shifts`` does: nothing is then resampled.

    Parameters
    ----------
    sinograms
        Line integrals, as (angles, detectors) or (slices, angles, detectors).
    shifts
        In pixels. In view k the axis falls on column ``center + shifts[k]``.

    Returns
    -------
    numpy.ndarray
        float32 sinograms whose axis is at ``center`` in every view. The end values fill the gaps.

    Examples
    --------
    >>> undo_shifts([[0, 1, 0, 0], [0, 0, 1, 0]], [0, 1]).argmax(axis=1).tolist()
    [1, 1]
    """
    result = checked_sinograms(sinograms)
    offsets = _checked_shifts(shifts, *result.shape[-2:])
    return each_sinogram(lambda sinogram: move_back(sinogram, offsets), result)


class Shifts(Step):
    """Aligns the sample rows, so that the axis can be found in them.

    The slabs are not resampled, because the reconstruction's geometry includes the shifts.
    """

    name = "shifts"

    def checked(self) -> Recipe:
        if self.recipe.shifts is None:
            return self.recipe
        shifts = _checked_shifts(self.recipe.shifts, *self.facts.shape[1:])
        return replace(self.recipe, shifts=shifts.tolist())

    @property
    def wanted(self) -> bool:
        return self.recipe.shifts is not None

    def choose(self, survey: Survey) -> Recipe:
        if np.all(np.diff(self.recipe.shifts) == 1):
            survey.report.warn(
                "each shift is one pixel more than the last, so they may be an index of the "
                "views; they were applied all the same, so check `shifts`"
            )
        return self.recipe

    def apply_to_sample(self, slab: Slab, rows: range) -> Slab:
        slab.each_row(lambda k: move_back(slab.sinograms[k], np.array(self.recipe.shifts)))
        return slab


def _checked_shifts(shifts: ArrayLike, count: int, width: int) -> Array:
    values = per_view("shifts", shifts, count)
    if (largest := np.abs(values).max()) > width / 2:
        raise ValueError(
            f"shifts must be in pixels, and at most half of the detector's width of {width}, got "
            f"{largest:g}"
        )
    return values


def move_back(sinogram: Array, shifts: Array) -> None:
    """`undo_shifts` for one sinogram, in place."""
    width = sinogram.shape[1]
    reach = int(np.abs(shifts).max()) + 8
    n = fft.fast_length(width + 2 * reach + 32)
    # Beyond the detector the end values continue, and then blend into each other.
    blend = np.clip((np.arange(n - width) - reach) / (n - width - 2 * reach), 0, 1)
    with fft.block(n, np.float32) as block:
        frequencies = np.arange(block.bins) / n
        for first in range(0, len(sinogram), fft.ROWS):
            views, moves = sinogram[first : first + fft.ROWS], shifts[first : first + fft.ROWS]
            space, spectrum = block.space[: len(views)], block.spectrum[: len(views), : block.bins]
            space[:, :width] = views
            space[:, width:n] = views[:, -1:] + blend * (views[:, :1] - views[:, -1:])
            block.forward()
            spectrum *= np.exp(2j * np.pi * moves[:, None] * frequencies) / n
            block.backward()
            views[:] = space[:, :width]
