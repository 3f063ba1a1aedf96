"""The numbers of a geometry that `calibrate` may change."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from ..._runtime.checks import Array

# The value of each unknown: a number, or an array with one number for each view.
Values: TypeAlias = dict[str, Any]

OF_EACH_VIEW = ("row_shifts", "column_shifts", "angles")
_OF_SLICE = {"center": ("column",), "shifts": ("column_shifts",), "angles": ("angles",)}
_OF_VOLUME = {
    "center": ("row", "column"),
    "center_row": ("row",),
    "center_column": ("column",),
    "roll": ("roll",),
    "tilt": ("tilt",),
    "shifts": ("row_shifts", "column_shifts"),
    "angles": ("angles",),
}


def is_volume(geometry: Any) -> bool:
    """Whether the geometry has three dimensions."""
    return len(geometry.image_shape) == 3


def checked_free(free: Any, geometry: Any) -> dict[str, tuple[str, ...]]:
    """The unknowns that each of the user's names stands for."""
    if not isinstance(free, Iterable):
        raise TypeError(f"free must be a name or a list of names, got {free!r}")
    names = [free] if isinstance(free, str) else list(free)
    if names and geometry.center is None:
        raise ValueError(
            f"a geometry that was made from_vectors has no {names[0]!r} to calibrate. Describe "
            "the scan with the constructor's arguments, or pass free=() to measure its misfit"
        )
    known = _OF_VOLUME if is_volume(geometry) else _OF_SLICE
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise ValueError(
                f"free must hold names among {', '.join(map(repr, known))} for a "
                f"{type(geometry).__name__}, got {name!r}"
            )
    return {name: known[name] for name in names}


def values_of(geometry: Any) -> Values:
    """The values that the geometry has now."""
    if geometry.center is None:
        return {}
    if not is_volume(geometry):
        shifts = geometry.shifts
        return {"column": geometry.center, "column_shifts": shifts, "angles": geometry.angles}
    values = dict(zip(("row", "column"), geometry.center, strict=True))
    values |= dict(zip(("row_shifts", "column_shifts"), geometry.shifts.T, strict=True))
    return values | {name: getattr(geometry, name) for name in ("roll", "tilt", "angles")}


def arguments(values: Values) -> dict[str, Any]:
    """The same values, as arguments of the geometry's constructor."""
    if "row" not in values:
        shifts = values["column_shifts"]
        return {"center": values["column"], "shifts": shifts, "angles": values["angles"]}
    return {
        "center": (values["row"], values["column"]),
        "shifts": np.column_stack([values["row_shifts"], values["column_shifts"]]),
    } | {name: values[name] for name in ("roll", "tilt", "angles")}


def fixed_patterns(values: Values, unknowns: list[str], aspect: float) -> Array:
    """The changes from view to view that are left out, as orthonormal (patterns, views, unknowns).

    They would only move or turn the whole sample, or do what a free centre does. The `aspect` is
    the height of a detector pixel over its width.
    """
    angles, tilt, roll = values["angles"], values.get("tilt", 0.0), values.get("roll", 0.0)
    cos, sin, one = np.cos(angles), np.sin(angles), np.ones(len(angles))
    patterns: list[Values] = [{"angles": one}]
    # How the shadow moves along u and v, if the sample moves along x, y and z.
    for u, v in (cos, sin * math.sin(tilt)), (sin, -cos * math.sin(tilt)), (0 * one, one):
        rows = (v * math.cos(roll) - u * math.sin(roll)) / aspect
        columns = u * math.cos(roll) + v * math.sin(roll)
        patterns.append({"row_shifts": rows, "column_shifts": columns})
    patterns += [{f"{name}_shifts": one} for name in ("row", "column") if name in unknowns]
    names = [name for name in unknowns if name in OF_EACH_VIEW]
    table = np.array([[each.get(name, 0 * one) for name in names] for each in patterns])
    basis = scipy.linalg.orth(table.swapaxes(1, 2).reshape(len(patterns), -1).T, 1e-9)
    return basis.T.reshape(-1, len(angles), len(names))
