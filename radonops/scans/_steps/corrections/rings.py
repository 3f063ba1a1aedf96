"""Ring removal.

A detector pixel that responds unlike its neighbours draws a stripe down the sinogram, and so a
ring in the slice. Dead stripes are interpolated. All others are measured on the means of a few
dozen groups of views, where there is little noise and little to compute, and then subtracted.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import kernel
from ..._shared.recipe import Recipe
from ..._shared.report import Repairs
from ..arrays import checked_angles, checked_sinograms, each_sinogram
from ..center import WORKING_BYTES, locate_axis
from ..step import Memory, Slab, Step, Survey
from . import stripes

_GROUPS = 64
_FEWEST_VIEWS, _FEWEST_COLUMNS = 8, 16  # below these, a stripe cannot be told from the sample


def remove_rings(sinograms: ArrayLike, angles: ArrayLike | None = None) -> Array:
    """Remove the stripes that draw rings, as ``--rings`` does.

    It treats dead and erratic pixels, uneven gains, stripes up to 3% of the detector wide, and
    narrow ones that last for a part of the scan or depend on the intensity. Thin shells that are
    centred on the axis look like rings, and fade. A solid wire on the axis stays.

    Parameters
    ----------
    sinograms
        Line integrals, as (angles, detectors) or (slices, angles, detectors).
    angles
        In radians; needed only if the views are not in order.

    Returns
    -------
    numpy.ndarray
        The cleaned sinograms, in float32.

    Examples
    --------
    >>> sinogram = np.zeros((90, 200))
    >>> sinogram[:, 70:74] += 0.1
    >>> bool(np.abs(remove_rings(sinogram)).max() < 1e-3)
    True
    """
    result = checked_sinograms(sinograms)
    views = checked_angles(angles, result.shape[-2])
    axis = _axis(result.reshape(-1, *result.shape[-2:]).sum(axis=0), views)
    return each_sinogram(lambda sinogram: _clean(sinogram, views, axis), result)


class Rings(Step):
    name = "rings"
    version = 2

    def checked(self) -> Recipe:
        return replace(self.recipe, rings=bool(self.recipe.rings))

    @property
    def wanted(self) -> bool:
        return self.recipe.rings

    def memory(self) -> Memory:
        _, count, width = self.facts.shape
        return Memory(per_thread=64 * _GROUPS * width, survey=(8 * count + WORKING_BYTES) * width)

    def choose(self, survey: Survey) -> Recipe:
        if isinstance(self.recipe.center, float):
            return replace(self.recipe, ring_axis=self.recipe.center)
        total = np.zeros(self.facts.shape[1:], np.float32)
        for k in range(len(survey.rows)):
            total += survey.sample(k).sinograms[0]
        return replace(self.recipe, ring_axis=_axis(total, self.facts.angles))

    def apply(self, slab: Slab, rows: range) -> Slab:
        rest = self.facts.angles, self.recipe.ring_axis
        slab.each_row(lambda k: Repairs(dead_stripes=_clean(slab.sinograms[k], *rest)))
        return slab


def _axis(sinogram: Array, angles: Array) -> float | None:
    """The column of the axis, if the data show it."""
    try:
        return locate_axis(sinogram, angles).center
    except ValueError:
        return None


def _clean(sinogram: Array, angles: Array, axis: float | None) -> int:
    """Remove the stripes of one sinogram in place; count the columns that were interpolated."""
    count, width = sinogram.shape
    if count < _FEWEST_VIEWS or width < _FEWEST_COLUMNS:
        return 0
    order, groups = np.argsort(angles, kind="stable"), min(count, _GROUPS)
    borders = np.arange(groups + 1) * count // groups
    means, roughness = np.zeros((2, groups, width), np.float32)
    _measure(sinogram, order, borders, means, roughness)
    dead = stripes.dead(roughness)
    _interpolate(means, np.arange(groups), np.arange(groups + 1), dead)
    cleaned = means - stripes.gains(means)
    for find in (stripes.wide, stripes.partial, stripes.by_rank):
        cleaned -= find(cleaned)
    wire = stripes.wire((means - cleaned).mean(axis=0), axis)
    cleaned[:, wire] = means[:, wire]
    dead |= stripes.distorted(means - cleaned, roughness)
    _add(sinogram, order, borders, cleaned - means)
    _interpolate(sinogram, order, borders, dead)
    return int(np.count_nonzero(dead.any(axis=0)))


@kernel
def _measure(sinogram: Array, order: Array, borders: Array, means: Array, rough: Array) -> None:
    """For each group of views: its mean, and the mean size of the change from view to view."""
    for group in range(len(means)):
        mean, change = means[group], rough[group]
        share = np.float32(1 / (borders[group + 1] - borders[group]))
        for v in range(borders[group], borders[group + 1]):
            line, before = sinogram[order[v]], sinogram[order[abs(v - 1)]]
            for j in range(len(line)):
                mean[j] += share * line[j]
                change[j] += share * abs(line[j] - before[j])


@kernel
def _add(sinogram: Array, order: Array, borders: Array, changes: Array) -> None:
    for group in range(len(changes)):
        change = changes[group]
        for v in range(borders[group], borders[group + 1]):
            line = sinogram[order[v]]
            for j in range(len(line)):
                line[j] += change[j]


@kernel
def _interpolate(lines: Array, order: Array, borders: Array, dead: Array) -> None:
    """Bridge each group's runs of `dead` columns, in all of its lines."""
    width = lines.shape[1]
    for group in range(len(dead)):
        stop = 0
        while stop < width:
            start = stop
            while stop < width and dead[group, stop]:
                stop += 1
            if 0 < stop - start < width:
                for v in range(borders[group], borders[group + 1]):
                    line = lines[order[v]]
                    left = line[start - 1] if start > 0 else line[stop]
                    right = line[stop] if stop < width else left
                    for j in range(start, stop):
                        line[j] = left + (right - left) * (j - start + 1) / (stop - start + 1)
            stop += 1
