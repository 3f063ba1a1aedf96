"""From the user's options to a checked recipe."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._options import Processing, declared
from ..._runtime import checks as check
from .._readers.number_files import read_list
from .._shared.errors import ScanError
from .._shared.facts import Facts
from .._shared.indices import index_range
from .._shared.recipe import Recipe
from .._shared.text import number_range
from .._shared.units import METRES, quantity
from .._steps import STEPS
from .._writers.integers import checked_options

# A heading that names another unit than pixels, as "shift (um)" does. The column's label ends with
# its first number, and may begin with comments whose units do not count.
_OTHER_UNIT = re.compile(
    r"(?:(?:shift|offset|dx|cent[re]{2})s?[ _]*[(\[/]?([nuμmc]m|micro\w+)|^time[ _]*[(\[/]?(m?s))"
    r"[)\]]? \S+$",
    re.IGNORECASE,
)


def requested(facts: Facts, options: dict[str, Any]) -> Recipe:
    """The recipe of those `options` that it has a field for. Each step checks its own."""
    given = {name: options[name] for name in Recipe.options() if name in options}
    rows = _rows(facts.shape[0], given.get("slices"))
    if ends := number_range(given.get("center")):
        given["center"] = np.linspace(*ends, facts.shape[0])
    for name, path in named_files(given).items():
        if not path.exists():
            raise ScanError(f"{path}: no such file; `{name}` takes numbers, or a file of them")
        given[name], label = read_list(path, declared(Processing)[name]["column"])
        if unit := _OTHER_UNIT.search(label.strip()):
            raise ScanError(
                f"{path}: `{name}` must be in pixels, but these numbers have the unit "
                f"{unit[1] or unit[2]!r}"
            )
    if given.get("center") is not None:
        given["center"] = _centers(facts, rows, given["center"])
    if given.get("pixel_size") is not None:
        given["pixel_size"], given["pixel_unit"] = quantity(
            "pixel_size", given["pixel_size"], METRES
        )
    given["dtype"], given["range"] = checked_options(given.get("dtype"), given.get("range"))
    given.update(slices=[rows.start, rows.stop], values=facts.values)
    recipe = Recipe(**given)
    for step in STEPS:
        recipe = step(facts, recipe).checked()
    return recipe


def named_files(options: dict[str, Any]) -> dict[str, Path]:
    """The files of numbers that the options name."""
    return {
        name: Path(options[name])
        for name, details in declared(Processing).items()
        if "column" in details and isinstance(options.get(name), str | os.PathLike)
    }


def _rows(height: int, slices: slice | None) -> range:
    """The detector rows that `slices` names; all of them must exist."""
    slices = slice(None) if slices is None else slices
    if not isinstance(slices, slice) or slices.step not in (None, 1):
        raise TypeError(f"slices must be a slice without a step, got {slices!r}")
    return index_range("slices", slices, height)


def _centers(facts: Facts, rows: range, center: Any) -> float | list[float]:
    height, _, width = facts.shape
    values = check.numeric("center", center).astype(float)
    if values.shape == (height,):
        values = values[rows.start : rows.stop]
    if values.shape not in ((), (1,), (len(rows),)):
        raise ValueError(
            f"center must be one number, or one for each of the scan's {height} slices"
            + (f" or of the {len(rows)} chosen" if len(rows) < height else "")
            + f", got shape {values.shape}"
        )
    for value in (values.min(), values.max()):
        check.number("center", value, 0, width - 1)
    return values.item() if values.size == 1 else values.tolist()
