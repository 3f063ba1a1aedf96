"""The angles of a scan: from a range, a list or the file, and in which unit."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime import checks as check
from ..._runtime.checks import Array
from .._shared.errors import ScanError
from .._shared.report import Report
from .._shared.text import number_range
from .number_files import read_list
from .reader import Contents

# The labels for angles that radonops chose, because neither the file nor the user gave any. Pickles
# store these labels, so they must not change.
INFERRED = ("assumed", "told from the data")
# Matches the heading of the column of angles in a table.
HEADING = "angle|theta|θ|omega|rot|deg|rad|winkel|tilt|°"
_UNIT_WORDS = {
    "degrees": re.compile(r"°|(?<![a-z])(deg(ree|r[ée])?s?|grad(os|i)?)(?![a-z])", re.IGNORECASE),
    "radians": re.compile(r"(?<![a-z])rad(ian[st]?)?s?(?![a-z])", re.IGNORECASE),
}
_ONE_TURN = 7.0  # in radians, with room for a scan that overshoots
_FEWEST_DEGREES = 30.0
_GOLDEN = (1 + 5**0.5) / 2
# The golden-angle steps for half a turn and a full turn, and the smaller "tiny golden angles".
_GOLDEN_STEPS = np.array([[180], [360]]) / (_GOLDEN + np.arange(16))


def listed_angles(given: Any) -> Array | None:
    """The numbers of a list that the user gave, as a file or an array."""
    if isinstance(given, str | Path):
        listed = not number_range(given) and Path(given).is_file()
        return read_list(Path(given), HEADING)[0] if listed else None
    return None if given is None else check.numeric("angles", given).astype(float)


def likely_angles(given: Any, listed: Array | None, unit: str | None, count: int) -> list[Array]:
    """Candidates for the angles of `count` views, for use before the order of the axes is known.

    They always include the common spans, in case the user's angles are wrong.
    """
    choices = [np.arange(count) * (turn / count) for turn in np.deg2rad([180, 360, 240, 300])]
    if ends := number_range(given):
        listed = np.linspace(*ends, count, endpoint=False)
    if listed is not None and listed.shape == (count,) and np.isfinite(listed).all():
        in_degrees = unit == "degrees" if unit else np.ptp(listed) > _ONE_TURN
        choices.insert(0, np.deg2rad(listed) if in_degrees else listed)
    return choices


def scan_angles(
    path: Path, contents: Contents, given: Any, endpoint: bool, unit: str | None
) -> tuple[Array, str]:
    """The stored or given angle of each projection in radians, and where they come from."""
    if ends := number_range(given):
        if ends[0] == ends[1]:
            raise ValueError(f"angles must be START:STOP with two different ends, got {given!r}")
        if unit is None and abs(ends[1] - ends[0]) <= _ONE_TURN:
            raise ValueError(
                f"angles START:STOP are in degrees, but {given!r} looks like radians; give the "
                "unit with `angle_unit`"
            )
        values = np.linspace(*ends, len(contents.projections), endpoint=endpoint)
        taken, source = unit or "degrees", "as given"
    else:
        if endpoint and given is not None:
            raise ValueError("`endpoint` applies only to `angles='START:STOP'`")
        values, label, source = _list(contents, given, endpoint)
        values = _one_for_each(path, contents, np.asarray(values, np.float64), source)
        taken, source = unit or _unit(path, contents, values, label or "", source), f"from {source}"
    angles = np.deg2rad(values) if taken == "degrees" else values.copy()
    if unit is None:
        _doubt_span(angles, taken, contents.report)
    return angles, source


def _list(contents: Contents, given: Any, endpoint: bool) -> tuple[Array, str | None, str]:
    """The stored or given angles, the words that may name their unit, and their source."""
    if contents.angles is not None:
        if endpoint and contents.angle_source.startswith("/"):
            raise ValueError("`endpoint` applies only to `angles='START:STOP'`")
        return contents.angles, contents.angle_unit, contents.angle_source
    if not isinstance(given, str | Path):
        return check.numeric("angles", given), "radians", "the array given"
    if not Path(given).exists():
        raise ScanError(f"{given}: no such file; angles must be START:STOP or a file")
    contents.files.append(Path(given).absolute())
    return *read_list(Path(given), HEADING), str(given)


def _doubt_span(angles: Array, unit: str, report: Report) -> None:
    """Warn of an unusual span, which suggests the wrong unit.

    A scan of many turns is plausible only if its steps are small, or are golden angles.
    """
    span, steps = np.rad2deg(np.ptp(angles)), np.rad2deg(np.abs(np.diff(angles)))
    step = float(np.median(steps))
    golden = np.isclose(step, _GOLDEN_STEPS, rtol=2e-4).any()
    if span < _FEWEST_DEGREES or (span > 1100 and step > 12 and not golden):
        report.warn(
            f"taken as {unit}, the angles span {span:.6g} degrees in steps of {step:.3g}, which is "
            "unusual; give `angle_unit` to correct or confirm the unit, or give other `angles`"
        )


def _one_for_each(path: Path, contents: Contents, values: Array, source: str) -> Array:
    """The angles of the projections, from a list that may cover flats and darks too."""
    stack = contents.projections
    if values.ndim != 1:
        raise ScanError(f"{path}: expected a list of angles in {source}, got shape {values.shape}")
    if len(values) == stack.frames.shape[stack.swapped]:  # flats and darks have angles too
        values = values[stack.index]
    if len(values) == len(stack) + 1 and values[0] == len(stack) and np.ptp(np.diff(values)) > 1:
        values = values[1:]  # the first line gives their number
    if len(values) != len(stack):
        hint = (
            "; the data look transposed, so try `axis='horizontal'`"
            if len(values) == stack.frame_shape[1]
            else ""
        )
        raise ScanError(
            f"{path}: has {len(stack)} projections but {len(values)} angles in {source}{hint}"
        )
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise ScanError(f"{path}: angle {bad[0]} in {source} is {values[bad[0]]}")
    if len(values) > 1 and np.ptp(values) == 0:
        raise ScanError(f"{path}: every angle in {source} is {values[0]:g}; give `angles`")
    return values


def _unit(path: Path, contents: Contents, values: Array, label: str, source: str) -> str:
    """The unit that `label` names, if the span fits it. Without a label, the span decides."""
    span = float(np.ptp(values))
    named = [unit for unit, words in _UNIT_WORDS.items() if words.search(label)]
    if named == ["degrees"]:
        if span > _ONE_TURN:
            return "degrees"
        doubt = "should be degrees but look like radians"
    elif named == ["radians"]:
        if min(abs(span / 180 - 1), abs(span / 360 - 1)) > 0.06:
            return "radians"
        doubt = "should be radians but look like degrees"
    elif not _ONE_TURN < span < _FEWEST_DEGREES:
        unit = "radians" if span <= _ONE_TURN else "degrees"
        contents.report.note(f"the angles have no unit and span {span:.4g}: took them as {unit}")
        return unit
    else:
        doubt = "have no unit, and may be degrees or radians"
    raise ScanError(
        f"{path}: the angles in {source} {doubt}: they span {span:.4g}; give the unit with "
        "`angle_unit`"
    )
