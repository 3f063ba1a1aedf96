"""Where an HDF5 file keeps the angles of its projections."""

import posixpath
import re

import numpy as np

from ...._runtime.checks import Array
from ..reader import Contents
from .tree import Tree, beside, nearest, only, unit_of

_STANDARD = ("rotation_angle", "theta")
_MOTOR = re.compile(r"theta|angle|omega|(?<![a-z])(rot|phi(?![a-z]))|samplerot", re.IGNORECASE)
_OF_FIELDS = re.compile(r"white|flat|dark|bright", re.IGNORECASE)
# areaDetector's record of every frame, which APS's tomoscan keeps.
FRAME_PLACES, _FRAME_NUMBERS = "/defaults/HDF5FrameLocation", "/defaults/NDArrayUniqueId"


def read_angles(
    tree: Tree, aliases: list[str], contents: Contents, name: str | None, axis_name: str
) -> None:
    """Put the angles at `name` in `contents`; by default, those that can be found."""
    stack = contents.projections
    count, places = len(stack), np.array(tree.texts(FRAME_PLACES))
    ours = np.isin(places, aliases)
    counts = {count, stack.frames.shape[stack.swapped], len(places) or count}
    found = name or _find_list(tree, aliases, counts, axis_name)
    # A scan that ended early may lack its list of angles, or have one of zeros.
    lacking = name is None and (found is None or not np.ptp(tree.values(found)))
    if lacking and (planned := _planned(tree, aliases, count)) is not None:
        contents.angles, contents.angle_unit = planned, "degrees"
        contents.angle_source = "the stored start and step"
    elif found:
        contents.angles, contents.angle_source = tree.values(found), found
        contents.angle_unit = unit_of(tree.get(found))
    else:
        return
    if len(contents.angles) == count or ours.sum() != count:
        return
    if len(contents.angles) == len(places):  # the motor was recorded for flats and darks too
        contents.angles = contents.angles[ours]
    elif tree.has(_FRAME_NUMBERS) and len(numbers := tree.values(_FRAME_NUMBERS)) == len(places):
        taken = (numbers[ours] - numbers[ours][0]).astype(int)
        if 0 <= taken.min() <= taken.max() < len(contents.angles):
            lost = len(contents.angles) - count
            contents.report.note(f"{lost} planned frame(s) were not stored: left their angles out")
            contents.angles = contents.angles[taken]


def _find_list(tree: Tree, aliases: list[str], counts: set[int], axis_name: str) -> str | None:
    """The path of the angles: by a standard name, or else a motor that turns during the scan."""
    named = [beside(alias, axis_name) for alias in aliases if axis_name not in ("", *_STANDARD)]
    for name in named:
        if (
            (node := tree.datasets.get(name))
            and node.size in counts
            and (_MOTOR.search(axis_name) or re.match("deg|rad", unit_of(node)))
        ):
            return name
    standard = nearest([n for n in tree.names if posixpath.basename(n) in _STANDARD], aliases)
    if lists := [n for n in standard if n in tree.dangling or tree.datasets[n].size != 1]:
        return only(tree, lists, "angles", "`angles`")
    tails = {name: "/".join(name.split("/")[-2:]) for name in tree.names}
    motors = [n for n, tail in tails.items() if _MOTOR.search(tail) and not _OF_FIELDS.search(tail)]
    turning = [
        name
        for name in motors
        if (node := tree.datasets.get(name))
        and node.size in counts
        and node.size in node.shape
        and node.dtype.kind in "iuf"
        and not np.ptp(node[()].astype(float)) < 0.5
    ]
    lost = [name for name in motors if name in tree.dangling]
    return only(tree, nearest(turning, aliases) or nearest(lost, aliases), "angles", "`angles`")


def _planned(tree: Tree, aliases: list[str], count: int) -> Array | None:
    """The degrees that the scan was set to take, from a start and a step or a range."""

    def setting(*names: str) -> float | None:
        endings = (f"rotation/{prefix}{name}" for name in names for prefix in ("", "rotation_"))
        values = (tree.number(ending, aliases) for ending in endings)
        return next((value for value in values if value is not None), None)

    start, stop = setting("start", "start_angle") or 0.0, setting("end", "stop", "end_angle")
    planned = max(int(setting("num_angles") or count), 2)
    span = setting("range") if stop is None else stop - start
    if not (step := setting("step", "angular_step") or (span or 0) / (planned - 1)):
        return None
    length = max(planned, count) if tree.has(_FRAME_NUMBERS) else count
    return start + step * np.arange(length)
