"""What an HDF5 file says about the axes of its frames: their order, and the detector's flips."""

import posixpath
import re
from typing import Any

import numpy as np

from ..derived import ReorientedFrames
from ..frames import Stack
from ..reader import Contents
from .tree import Tree, beside, text, unit_of
from .virtual import dataset_frames

_ROWS = re.compile(r"(\w+_)?(y|z|rows?|slices?|vertical|height)", re.IGNORECASE)
_COLUMNS = re.compile(r"(\w+_)?(x|col(umn)?s?|horizontal|width)", re.IGNORECASE)
_FRAMES = re.compile(r"theta|angle|omega|rot|phi|frame|proj", re.IGNORECASE)


def stored_axes(tree: Tree, aliases: list[str]) -> str:
    """The attribute "axes" of the frames or of their NXdata group, as in "theta:y:x"."""
    nodes = [tree.get(aliases[0]), *(tree.groups[posixpath.dirname(name)] for name in aliases)]
    return next((axes for node in nodes if axis_order(axes := text(node.attrs.get("axes")))), "")


def axis_names(axes: str) -> list[str]:
    return re.findall(r"[\w.]+", axes)


def axis_order(axes: str) -> tuple[int, ...] | None:
    """The stored axes of the frames, the rows and the columns; None if `axes` does not tell."""
    names = axis_names(axes)
    frames = [i for i, name in enumerate(names) if _FRAMES.search(name)]
    frames = frames or [
        i
        for i, name in enumerate(names)
        if name != "." and not _ROWS.fullmatch(name) and not _COLUMNS.fullmatch(name)
    ]
    if len(names) != 3 or len(frames) != 1:
        return None
    rows, columns = (i for i in range(3) if i != frames[0])
    if _COLUMNS.fullmatch(names[rows]) and _ROWS.fullmatch(names[columns]):
        rows, columns = columns, rows
    return frames[0], rows, columns


def dataset_stack(dataset: Any, axes: str = "", own_axes: bool = True) -> Stack:
    """All frames of a dataset, by its own attribute "axes" or else by the one given."""
    frames = dataset_frames(dataset)
    order = axis_order(text(dataset.attrs.get("axes")) * own_axes) or axis_order(axes)
    if dataset.ndim == 2 and order:  # one frame, which lacks the axis of the frames
        order = (0, 2, 1) if order[1] > order[2] else None
    if order is None or order[2] == 2:
        return Stack.of(frames, order == (1, 0, 2))
    return Stack.of(ReorientedFrames(frames, order))


def read_flips(tree: Tree, aliases: list[str], contents: Contents) -> None:
    """Follow the flips of an NXtomo detector, in each of the three ways that nxtomo has had."""
    flips = {
        "rows": any(_is_set(tree, beside(alias, "y_flipped")) for alias in aliases),
        "columns": any(_is_set(tree, beside(alias, "x_flipped")) for alias in aliases),
    }
    folders = tuple(beside(alias, "transformations/") for alias in aliases)
    turns = {node: name for name, node in tree.datasets.items() if name.startswith(folders)}
    # nxtomo before 3.0 had the beam along x and z upwards; NeXus has it along z, and y upwards.
    entry = tree.groups.get("/" + aliases[0].split("/")[1])
    version = text(entry.attrs.get("version")) if entry else ""
    old = re.fullmatch(r"1(\.\d+)?", version) and "NeXus_Coordinate_System" not in entry.attrs  # type: ignore[union-attr]
    reversed_by = [("rows", "columns"), ("rows",), ("columns",)]
    reversed_by = reversed_by if old else [*reversed_by[1:], reversed_by[0]]
    turned = dict.fromkeys(flips, False)
    for node, name in turns.items():
        vector = np.abs(np.ravel(node.attrs.get("vector", ())))
        if text(node.attrs.get("transformation_type")) != "rotation" or vector.size != 3:
            continue
        angle = tree.values(name)[0]
        degrees = (np.rad2deg(angle) if unit_of(node).startswith("rad") else angle) % 360
        if abs(degrees - 180) < 1:
            for direction in reversed_by[vector.argmax()]:
                turned[direction] ^= True
        elif 1 < degrees < 359 and len(reversed_by[vector.argmax()]) == 2:
            contents.report.warn(
                f"{name} turns the detector by {degrees:g} degrees about the beam, and radonops "
                "does not apply that rotation; if the rotation axis runs along the rows, give "
                "`axis='horizontal'`"
            )
    contents.flips = (flips["rows"] or turned["rows"], flips["columns"] or turned["columns"])


def _is_set(tree: Tree, name: str) -> bool:
    return tree.texts(name)[:1] in (["True"], ["true"], ["1"], ["1.0"])
