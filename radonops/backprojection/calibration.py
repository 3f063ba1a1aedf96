"""Finding a scan's geometry from its data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.caller import withheld_warnings
from .._runtime.checks import Array
from ._arguments import AXES
from ._calibration.binning import Binned, Binning
from ._calibration.fit import Fit
from ._calibration.model import Model
from ._calibration.unknowns import (
    OF_EACH_VIEW,
    Values,
    arguments,
    checked_free,
    is_volume,
    values_of,
)
from .geometries._base import Geometry, checked

__all__ = ["Calibration", "calibrate"]

_FEWEST = 8  # the fewest views, and the fewest pixels across the axis
_MOST_STEPS = 10  # of Gauss-Newton, at each binning
_FOR_START, _FOR_MISFIT = 5, 12  # steps of the image's solver
_UNRELIABLE = 0.1  # below this `Fit.reliability`, the data do not determine an unknown
_VALLEY = 0.7  # the most that the misfit of a searched centre may be, over that of others around it
_SETTLED = 0.05  # binned pixels; a step this short leaves much less than that to go


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found.

    Attributes
    ----------
    geometry
        The first guess, with the values that fit best in place of the free ones.
    errors
        An estimate of the standard error for each free name, in detector pixels or in radians.
        The `center` of a volume has a pair (row, column). For `shifts` and `angles` it is the root
        mean square over the views. If the data do not determine a value, its error is infinite,
        and the geometry keeps the first guess.
    misfit
        The share of the data that the best image leaves unexplained, from 0 to 1. It is a ratio of
        sums of squares, after the views were binned and sharpened by the root of a ramp filter.
        Compare it between geometries for the same data.
    """

    geometry: Any
    errors: dict[str, Any]
    misfit: float


def calibrate(
    data: ArrayLike,
    geometry: Geometry,
    free: str | Iterable[str] = ("center",),
    *,
    workers: int | None = None,
) -> Calibration:
    """Find the geometry in which an image explains the data best.

    Parameters
    ----------
    data
        Line integrals, shaped as ``geometry.sinogram_shape``. A `ParallelBeam` or a `FanBeam` also
        takes a stack of sinograms that share the geometry.
    geometry
        The first guess. The sample may be taller or wider than its image, and than the detector.
    free
        The names of the geometry's arguments to find: ``"center"``, ``"shifts"`` and ``"angles"``,
        and for a volume also ``"roll"`` and ``"tilt"``. There, ``"center_row"`` and
        ``"center_column"`` each free one half of the centre. With ``()``, only the misfit is
        measured, which is all that a geometry made `from_vectors` allows.
    workers
        The number of threads. By default, the cores that this process may use.

    Returns
    -------
    Calibration
        The `geometry`, the `errors` of its free values, and the `misfit`.

    Notes
    -----
    This minimises ‖W (R x − data)‖ over the image x and the free values together, by Gauss-Newton
    steps on binned data, from coarse to fine. It finds the minimum near the first guess.

    Shifts that only move the whole sample, and a turn of all angles alike, leave the fit as it is.
    These parts stay as they were in the first guess.

    Examples
    --------
    >>> from radonops import ParallelBeam, phantoms
    >>> scanner = ParallelBeam.from_degrees(range(0, 180, 2), 80, center=42.3)
    >>> sinogram = phantoms.shepp_logan(64).sinogram(scanner)
    >>> guess = ParallelBeam.from_degrees(range(0, 180, 2), 80)
    >>> round(calibrate(sinogram, guess, free="center").geometry.center, 1)
    42.3
    """
    names = checked_free(free, checked(geometry))
    data = _checked_data(data, geometry)
    workers = None if workers is None else check.integer("workers", workers)
    unknowns = _unknowns(names, geometry)

    with withheld_warnings():  # the geometry's constructor has already given its warnings
        binning, values = Binning(data, geometry), values_of(geometry)
        errors: dict[str, float] = {}
        while unknowns:
            found, errors = _fitted(binning, geometry, unknowns, workers)
            if all(map(math.isfinite, errors.values())):
                values, geometry = found, replace(cast(Any, geometry), **arguments(found))
                break
            # An undetermined unknown may have drawn others along, so fit them again without it.
            unknowns = [name for name in unknowns if math.isfinite(errors[name])]
        finest = binning.binned(binning.factors(every_view=False)[-1], every_view=False)
        misfit = Fit(Model(finest, geometry, values, workers), values, _FOR_MISFIT).misfit

    reported: dict[str, Any] = {}
    for name, parts in names.items():
        each = tuple(errors.get(part, math.inf) for part in parts)
        is_pair = name == "center" and len(each) == 2
        reported[name] = each if is_pair else math.hypot(*each) / math.sqrt(len(each))
    return Calibration(geometry, reported, misfit)


def _unknowns(names: dict[str, tuple[str, ...]], geometry: Any) -> list[str]:
    """The unknowns that the free `names` stand for, without any that no data could determine."""
    unknowns = list(dict.fromkeys(unknown for each in names.values() for unknown in each))
    if unknowns and is_volume(geometry) and not geometry._is_cone:
        # In a parallel beam, moving the centre along the axis only moves the sample.
        along, across = ("column", "row") if geometry._is_sideways() else ("row", "column")
        if across in unknowns or abs(math.sin(2 * geometry.roll)) < 1e-9:
            return [name for name in unknowns if name != along]
    return unknowns


def _fitted(
    binning: Binning, geometry: Any, unknowns: list[str], workers: int | None
) -> tuple[Values, dict[str, float]]:
    """The values that fit best, and the error of each unknown."""
    values = guess = values_of(geometry)
    every_view = any(name in OF_EACH_VIEW for name in unknowns)
    along, across = ("column", "row") if binning.axis == 0 else ("row", "column")
    # The source's row shows only in fine detail, and so must wait until the rest is near.
    first, factors = [name for name in unknowns if name != along], binning.factors(every_view)
    stages = [(factors[0], first)] * bool(first and (len(factors) > 1 or first != unknowns))
    stages += [(factor, unknowns) for factor in factors[1:] or factors]
    coarser: Values = {}
    for number, (factor, names) in enumerate(stages):
        binned = binning.binned(factor, every_view)
        if number == 0 and across in names:
            values = _searched(binned, geometry, values, across, workers)
        elif number and stages[number - 1][1] == unknowns:
            coarser = values
        fit = Fit(Model(binned, geometry, values, workers), values, _FOR_START)
        _settle(fit, names, guess, _SETTLED)
        values = fit.values
    fit.measure_reliability()
    if min(fit.reliability.values()) < _UNRELIABLE:
        return values, {k: 0 if fit.reliability[k] >= _UNRELIABLE else math.inf for k in unknowns}
    _settle(fit, unknowns, guess, _SETTLED / 2)
    values, errors = fit.values, fit.errors()
    for name in unknowns if coarser else ():
        # A bias that falls with the square of the pixel's size is a third of its last change.
        change = math.sqrt(np.mean(np.square(values[name] - coarser[name])))
        errors[name] = math.hypot(errors[name], change / 3)
    return values, errors


def _settle(fit: Fit, unknowns: list[str], guess: Values, shortest: float) -> None:
    """Take steps until one is shorter than this, in binned pixels."""
    for _ in range(_MOST_STEPS):
        if fit.step(unknowns, guess) < shortest:
            break


def _searched(
    binned: Binned, geometry: Any, values: Values, name: str, workers: int | None
) -> Values:
    """The values with the best of some centres, since Gauss-Newton converges only from nearby."""
    count, step = binned.data.shape[2 * binned.axis], binned.steps[binned.axis]
    if is_cut := binned.is_cut[binned.axis].any():
        # Only opposite views show the axis of such a sample. Moving the axis by half a pixel moves
        # them apart by a whole one, so longer steps could pass over the place where they match.
        centers = values[name] + step / 2 * np.arange(-(count // 2) - 2, count // 2 + 3)
    else:  # the axis lies in the sample's shadow, however small that is
        shift = values[f"{name}_shifts"].mean()
        centers = binned.first[binned.axis] - shift + step * np.arange(count)
    trials = [values | {name: center} for center in centers]
    models = [Model(binned, geometry, each, workers) for each in trials]
    if is_cut:  # a larger grid holds more of the sample, so all centres must get the same one
        models = [max(models, key=lambda model: model.support.size)] * len(trials)
    misfits = np.array([Fit(*pair, _FOR_START).misfit for pair in zip(models, trials, strict=True)])
    # With the axis at the data's edge, no line is measured twice, and any data fit. So look for
    # the deepest valley, and not for the least misfit.
    rims = np.minimum(np.maximum.accumulate(misfits), np.maximum.accumulate(misfits[::-1])[::-1])
    depths = misfits / np.maximum(rims, 1e-30)
    return trials[np.argmin(depths)] if depths.min() < _VALLEY else values


def _checked_data(data: ArrayLike, geometry: Any) -> Array:
    """The data as (rows or slices, views, columns), without a copy."""
    array, expected = check.numeric("data", data), geometry.sinogram_shape
    if array.dtype.kind == "c":
        raise TypeError(f"data must be real, got dtype {array.dtype}")
    if array.shape[-len(expected) :] != expected or array.ndim > 3 or not array.size:
        message = f"data must have the geometry's shape {expected}, got {array.shape}"
        if sorted(array.shape) == sorted(expected):
            message += f"; the order of the axes is ({', '.join(AXES[-len(expected) :])})"
        raise ValueError(message)
    is_sideways = is_volume(geometry) and geometry._is_sideways()
    if min(geometry.n_angles, width := expected[0 if is_sideways else -1]) < _FEWEST:
        raise ValueError(
            f"calibrate needs at least {_FEWEST} views of {_FEWEST} pixels, "
            f"got {geometry.n_angles} of {width}"
        )
    low, high = array.min(), array.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        check.finite("data", array, AXES[-array.ndim :])
    if low == high:
        raise ValueError(f"the data show no sample: all their values are {low}")
    return array if array.ndim == 3 else array[None]
