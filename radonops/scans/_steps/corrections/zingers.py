"""Zingers: the bright specks that stray X-rays leave in single frames."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import allocating_kernel, inline
from ..._shared.recipe import Recipe
from ..._shared.report import Repairs
from ..arrays import checked_angles, checked_sinograms, each_sinogram
from ..step import Memory, Slab, Step
from .medians import running_median

_SIGMAS = 5.0  # by which a speck stands out from the noise
_FAINTEST = 0.01  # of the range of the values; this decides where there is no noise
_MAD = 1.4826  # the standard deviation of Gaussian noise over its median absolute value
_WIDEST = 3  # the pixels from the middle of a speck to its surroundings
_FARTHEST = 24  # the pixels that a feature is followed from one view to the next


def remove_zingers(sinograms: ArrayLike, angles: ArrayLike | None = None) -> Array:
    """Replace specks that show in one projection only, as ``--zingers`` does.

    A speck is up to four pixels wide, and stands out from the noise. An edge is no speck, and
    neither is a thin feature that the neighbouring views show too. All other values are kept.

    Parameters
    ----------
    sinograms
        Line integrals, as (angles, detectors) or (slices, angles, detectors). A bright speck is a
        dip in them. Peaks go as well, so that emission data can be cleaned.
    angles
        In radians; evenly spaced over [0, π) by default.

    Returns
    -------
    numpy.ndarray
        The cleaned sinograms, in float32.

    Examples
    --------
    >>> sinogram = np.ones((20, 30))
    >>> sinogram[7, 12] = 0.2
    >>> float(remove_zingers(sinogram).min())
    1.0
    """
    result = checked_sinograms(sinograms)
    views = checked_angles(angles, result.shape[-2])
    return each_sinogram(lambda sinogram: _clean_views(sinogram, views, peaks=True), result)


class FieldZingers(Step):
    """Cleans the flats and darks, before they are averaged."""

    name = "field_zingers"

    @property
    def wanted(self) -> bool:
        return bool(self.recipe.zingers)

    def memory(self) -> Memory:
        values = self.facts.field_count * self.facts.shape[2]
        return Memory(per_thread=32 * values, per_row=8 * values)

    def apply(self, slab: Slab, rows: range) -> Slab:
        flats, darks = (None if a is None else a.copy() for a in (slab.flats, slab.darks))

        def clean(k: int) -> Repairs:
            views, count = slab.projections[k], 0
            lit = views[:: -(-len(views) // 9)]
            if flats is not None:
                count += _clean_fields(flats[k], lit, gains=True)
            if darks is not None:
                count += _clean_fields(darks[k], lit, gains=False)
            return Repairs(zingers=count)

        slab.each_row(clean)
        return replace(slab, flats=flats, darks=darks)


class Zingers(Step):
    """Cleans the projections after the flat correction, when the pixels' gains are gone."""

    name = "zingers"

    def checked(self) -> Recipe:
        return replace(self.recipe, zingers=bool(self.recipe.zingers))

    @property
    def wanted(self) -> bool:
        return self.recipe.zingers

    def memory(self) -> Memory:
        return Memory(per_thread=64 * 32 * self.facts.shape[2])

    def apply(self, slab: Slab, rows: range) -> Slab:
        angles, peaks = self.facts.angles, self.recipe.values == "line-integrals"
        slab.each_row(lambda k: Repairs(zingers=_clean_views(slab.sinograms[k], angles, peaks)))
        return slab


@np.errstate(all="ignore")
def _clean_fields(frames: Array, views: Array, gains: bool) -> int:
    """Clean one detector row of all flats, or of all darks, in place; count the changed pixels.

    What every frame shows belongs to the pixel, and stays. With fewer than three frames, some
    `views` tell what that is. It is a factor in flats (`gains`), and an offset in darks.
    """
    if frames.shape[1] < 3 * _WIDEST:
        return 0
    scale = np.log if gains else np.positive
    values = scale(frames.astype(np.float32, order="C"))
    witnesses = values if len(frames) > 2 else scale(views.astype(np.float32))
    usual = np.sort(witnesses, axis=0)[(len(witnesses) - 1) // 2]
    excess = _above_neighbours(values - usual)
    if len(frames) < 3:  # the views also hold the sample, which is no speck of these frames
        excess = np.minimum(excess, _above_neighbours(values))
    noise = 1.25 * np.minimum(np.abs(excess), 5 * np.quantile(np.abs(excess), 0.8)).mean()
    specks = excess > max((_SIGMAS + 1) * noise, _FAINTEST if gains else 0)
    if not gains and frames.dtype.kind in "iu":
        specks &= excess > 3  # a quiet camera's darks differ by single counts
    frames[specks] = (np.exp if gains else np.positive)(values[specks] - excess[specks])
    return int(np.count_nonzero(specks))


def _above_neighbours(lines: Array) -> Array:
    lines = np.nan_to_num(lines, posinf=0, neginf=0)
    return lines - running_median(lines, 4)


def _clean_views(sinogram: Array, angles: Array, peaks: bool) -> int:
    """Replace the dips of one sinogram, and perhaps its peaks; count the changed pixels."""
    count, width = sinogram.shape
    if count < 3 or width < 3 * _WIDEST:
        return 0
    order = np.argsort(angles, kind="stable")
    step = float(np.median(np.diff(angles[order])))
    reach = min(math.ceil(step * width / 2) + 1, _FARTHEST)
    limits, changed = np.array(_thresholds(sinogram, order), np.float32), 0
    for sign in (1, -1)[: 1 + peaks]:
        changed += _replace_specks(sinogram, order, reach, limits, np.float32(sign))
    return changed


def _thresholds(sinogram: Array, order: Array) -> tuple[float, float, float, float]:
    """(floor, height, level, rate): a speck exceeds floor and height·exp(rate·(value − level)).

    The rate is ½ for photon noise, and 0 for noise that is the same everywhere.
    """
    first = np.arange(0, len(order) - 1, -(-len(order) // 16))
    views = sinogram[order[first]]
    change = sinogram[order[first + 1]] - views  # free of stripes, and then of flicker too
    noise = np.abs(change[:, _WIDEST:] - change[:, :-_WIDEST]).ravel()[::3] * (_MAD / 2)
    values = views[:, 1 : 1 - _WIDEST].ravel()[::3]
    low, thin, thick, high = np.quantile(values, (0.02, 0.4, 0.8, 0.98))
    (level, quiet), (dense, loud) = (
        (np.median(values[part]), np.median(noise[part]))
        for part in (values <= thin, values >= thick)
    )
    rate = np.log(loud / quiet) / (dense - level) if loud > quiet > 0 and dense > level else 0
    return _FAINTEST * (high - low), _SIGMAS * quiet, level, min(rate, 0.5)


@inline
def _limit(value: np.float32, limits: tuple[np.float32, ...]) -> np.float32:
    """See `_thresholds`. The exponential is (1 + x/4)⁴, which vectorises."""
    floor, height, level, rate = limits
    root = np.float32(1) + np.float32(0.25) * rate * max(value - level, np.float32(0))
    return max(floor, height * (root * root) * (root * root))


@inline
def _rim(line: Array, j: int, near: int, far: int, sign: np.float32) -> np.float32:
    """How far the line rises from column j on its lower side, at distances `near` to `far`."""
    left = right = np.float32(-np.inf)
    for distance in range(near, far + 1):
        if j - distance >= 0:
            left = max(left, sign * line[j - distance])
        if j + distance < len(line):
            right = max(right, sign * line[j + distance])
    rim = min(left, right) if min(left, right) > -np.inf else max(left, right)
    return rim - sign * line[j]


@inline
def _has_dip(line: Array, j: int, reach: int, dip: tuple[float, float], sign: np.float32) -> bool:
    """Whether a dip lies within `reach` of column j, even one that has widened.

    With `dip` = (bottom, depth), it must reach below that bottom, and be half as deep.
    """
    (bottom, depth), far = dip, _WIDEST + reach
    for i in range(max(j - reach, 1), min(j + reach + 1, len(line) - 1)):
        if sign * line[i] < bottom and _rim(line, i, 1, far, sign) > depth / 2:
            return True
    return False


@inline
def _across(line: Array, j: int, depth: np.float32, sign: np.float32) -> np.float32:
    """The value at column j, interpolated between the nearest pixels outside its speck."""
    left, right, rim = j - 1, j + 1, sign * line[j] + np.float32(0.75) * depth
    while left >= 0 and sign * line[left] < rim:
        left -= 1
    while right < len(line) and sign * line[right] < rim:
        right += 1
    if left < 0 or right == len(line):
        return line[right if left < 0 else left]
    return line[left] + (line[right] - line[left]) * np.float32((j - left) / (right - left))


@allocating_kernel
def _replace_specks(sinogram: Array, order: Array, reach: int, fit: Array, sign: np.float32) -> int:
    """Replace the dips of ``sign * sinogram`` that do not last for three views in a row."""
    (count, width), changed, limits = sinogram.shape, 0, (fit[0], fit[1], fit[2], fit[3])
    suspect = np.zeros(-(-width // 8) * 8, np.uint8)
    eights, lasts = suspect.view(np.uint64), np.zeros(5, np.bool_)
    for v in range(count):
        line = sinogram[order[v]]
        before = sinogram[order[v - 1 if v > 0 else 2]]
        after = sinogram[order[v + 1 if v + 1 < count else v - 2]]
        for j in range(width):
            usual = np.float32(0.5) * (before[j] + after[j])
            suspect[j] = sign * (usual - line[j]) > _limit(usual, limits)
        for group in range(len(eights)):
            for j in range(8 * group, 8 * group + 8 * (eights[group] != 0)):
                if not suspect[j]:
                    continue
                depth = _rim(line, j, _WIDEST - 1, _WIDEST, sign)
                if not depth > _limit(line[j] + sign * depth, limits):
                    continue
                dip = (sign * line[j] + 0.75 * depth + 8 * limits[0], depth)
                for k in (0, 1, 3, 4):
                    lasts[k] = 0 <= v + k - 2 < count and _has_dip(
                        sinogram[order[v + k - 2]], j, reach * abs(k - 2), dip, sign
                    )
                if (lasts[1] and (lasts[0] or lasts[3])) or (lasts[3] and lasts[4]):
                    continue
                low, high = min(before[j], after[j]), max(before[j], after[j])
                line[j] = min(max(_across(line, j, depth, sign), low), high)
                changed += 1
    return changed
