"""The reader of HDF5 files: Data Exchange, NeXus and others."""

import contextlib
from pathlib import Path

import numpy as np

from ..._shared.errors import ScanError
from ..._shared.report import Report
from ..._shared.text import some
from ..frames import Stack
from ..reader import Contents, Given, Reader
from .angles import read_angles
from .axes import axis_names, axis_order, dataset_stack, read_flips, stored_axes
from .beamline import read_beamline, read_exposures
from .fields import named_fields, role_of, use_stored_level
from .files import BrokenLinkError, follow, open_hdf5
from .frame_datasets import frame_group_contents, frame_groups
from .frames import image_axes
from .tree import Tree, beside, nearest, only, open_tree, text, unit_of

_PROJECTION, _FLAT, _DARK, _INVALID = range(4)  # the values of NXtomo's image_key
_KEYS = {"flats": _FLAT, "darks": _DARK}


def _contents(path: Path, given: Given) -> Contents:
    """What the file holds, apart from what is given."""
    with open_tree(path) as tree:
        contents, aliases, axes = _frames(tree, given)
        if given.angles is not None:
            contents.angles = None
        if contents.angles is None and (
            (angles := inner_path(path, given.angles)) or given.angles is None
        ):
            first_axis = axis_names(axes)[order[0]] if (order := axis_order(axes)) else ""
            read_angles(tree, aliases, contents, angles, first_axis)
        read_beamline(tree, aliases, contents)
        contents.files = sorted(tree.used)
    for role in _KEYS:  # ESRF's tomoscan saves their means beside the scan
        reduced = path.with_name(f"{path.stem}_{role}.hdf5")
        if role not in given.fields and not getattr(contents, role) and reduced.is_file():
            setattr(contents, role, _fields(reduced, role, contents.report))
            contents.report.note(f"took the {role} from {reduced.name}")
    return contents


def _frames(tree: Tree, given: Given) -> tuple[Contents, list[str], str]:
    """The projections, flats and darks; all paths of the first; and the names of their axes."""
    root = "" if given.dataset is None else ("/" + given.dataset.strip("/")).rstrip("/")
    groups = frame_groups(tree, root)
    if len(groups) == 1 and not any(name.endswith("/data") for name in tree.names):
        ((group, names),) = groups.items()
        return frame_group_contents(tree, group, names, given), [f"{group}/{names[0]}"], ""
    name = _find_frames(tree, root, "`dataset`")
    data = tree.get(name)
    aliases = [name, *(other for other, node in tree.datasets.items() if node == data)]
    axes = "" if given.order else stored_axes(tree, aliases)
    everything = dataset_stack(data, axes, own_axes=not given.order)
    if given.order == "sinograms" or (data.ndim == 2 and not given.order):
        everything = Stack.of(everything.frames, swapped=True)
    contents = Contents(f"HDF5, {name}", everything, value_unit=unit_of(data))
    contents.order_known = bool(axes) or data.ndim == 2
    contents.axis_known = bool(axis_order(text(data.attrs.get("axes")))) and "x" in axis_names(axes)
    if key := _find_key(tree, aliases, len(everything)):
        contents.format, contents.order_known = f"NeXus, {name}", True
        _split_by_key(tree, key, contents)
    elif _is_exchange(tree, name):
        contents.format = f"Data Exchange, {name}"
    for role in _KEYS:
        if role not in given.fields:
            if not getattr(contents, role):
                setattr(contents, role, named_fields(tree, role, aliases, everything, axes))
            use_stored_level(tree, role, aliases, contents)
    if "flats" not in given.fields:
        read_exposures(tree, aliases, contents)
    read_flips(tree, aliases, contents)
    return contents, aliases, axes


def _fields(path: Path, role: str, report: Report) -> Stack:
    """The flats or the darks in a file: those marked as such, or else all of its frames."""
    with open_tree(path) as tree:
        entries = {name.split("/")[1] for name in tree.datasets if role_of(name) == role}
        if len(entries) == 1 and (named := named_fields(tree, role, [], None, "")):
            return named
        name = _find_frames(tree, "", f"`{role}='FILE::PATH'`")
        stack = dataset_stack(tree.get(name))
        others = any(role_of(other) and tree.datasets[other].ndim > 1 for other in tree.datasets)
        if key := _find_key(tree, [name], len(stack)):
            kinds = tree.values(key)
            if (index := np.flatnonzero(kinds == _KEYS[role])).size:
                return stack.only(index).at(np.cumsum(kinds == _PROJECTION)[index])
            others = bool(np.isin(kinds, list(_KEYS.values())).any())
        if others:
            raise ScanError(
                f"{path}: marks none of its frames as {role}; "
                f"if {name} holds them, give `{role}='{path}::{name}'`"
            )
        return stack


def inner_path(path: Path, name: object) -> str | None:
    """`name` as the path of a dataset in the file, if it is one and no file has that name."""
    if not isinstance(name, str) or not name.strip("/") or Path(name).exists():
        return None
    with (
        open_hdf5(path) as file,
        contextlib.ExitStack() as opened,
        contextlib.suppress(BrokenLinkError),
    ):
        if hasattr(follow(file, name, opened), "dtype"):
            return "/" + name.strip("/")
    return None


def inner_stack(path: Path, name: str, own_axes: bool = True) -> Stack:
    """All frames of the dataset that `inner_path` has found."""
    with open_hdf5(path) as file, contextlib.ExitStack() as opened:
        return dataset_stack(follow(file, name, opened), own_axes=own_axes)


def _find_frames(tree: Tree, root: str, flag: str) -> str:
    """The path of the frames, at or under `root`. The user can choose one with `flag`."""
    if tree.has(root):
        return root
    inside = [name for name in tree.names if name.startswith(root + "/") and not role_of(name)]
    data = [name for name in inside if name.endswith("/data")]
    marked = [n for n in data if tree.has(beside(n, "image_key")) or _is_exchange(tree, n)]
    for names, ndims in ((marked, (2, 3, 4, 5)), (data, (3,)), (inside, (3,)), (inside, (2,))):
        found: dict[object, str] = {}  # links give one dataset several paths
        for name in names:
            if (node := tree.datasets.get(name)) and len(image_axes(node.shape or ())) in ndims:
                found.setdefault(node, name)
        if len(found) > 1:
            choices = some([f"{name} {tree.datasets[name].shape}" for name in found.values()], 8)
            raise ScanError(f"{tree.path}: holds several scans: {choices}; choose with {flag}")
        if found:
            return next(iter(found.values()))
        if faults := {tree.dangling[name]: name for name in names if name in tree.dangling}:
            causes = some([f"{name} {fault}" for fault, name in faults.items()])
            raise ScanError(f"{tree.path}: {causes}")
    largest = sorted(tree.datasets.items(), key=lambda item: -(item[1].size or 0))
    listing = some([f"{name} {node.shape}" for name, node in largest]) or "no datasets"
    raise ScanError(f"{tree.path}: holds no frames{f' at {root}' * bool(root)}; it has {listing}")


def _is_exchange(tree: Tree, name: str) -> bool:
    siblings = ("theta", "data_white", "data_dark")
    return name.startswith("/exchange") or any(tree.has(beside(name, s)) for s in siblings)


def _find_key(tree: Tree, aliases: list[str], count: int) -> str | None:
    """The path of the image_key: beside the frames, or else the nearest in their entry."""
    names = [name for name in tree.names if name.endswith("/image_key")]
    key = only(tree, nearest(names, aliases), "image_key", "`dataset`")
    if key and (size := tree.get(key).size) != count:
        raise ScanError(f"{tree.path}: has {count} frames but {size} values in {key}")
    return key


def _split_by_key(tree: Tree, name: str, contents: Contents) -> None:
    key, everything = tree.values(name), contents.projections
    if (unknown := key[~np.isin(key, range(-1, 4))]).size:
        raise ScanError(f"{tree.path}: {name} must hold 0, 1, 2 or 3, got {unknown[0]:g}")
    control = tree.datasets.get(name + "_control")  # -1 marks the views taken for alignment
    if control is not None and control.size == key.size:
        key[tree.values(name + "_control") == -1] = _INVALID
    projections, flats, darks = (
        everything.only(np.flatnonzero(key == kind)) for kind in (_PROJECTION, _FLAT, _DARK)
    )
    if not projections:
        raise ScanError(f"{tree.path}: {name} marks none of the {key.size} frames as a projection")
    contents.projections, contents.flats, contents.darks = projections, flats or None, darks or None
    if left_out := key.size - len(projections) - len(flats) - len(darks):
        contents.report.note(f"{left_out} frame(s) marked as invalid or for alignment left out")


HDF5 = Reader("HDF5", (b"\x89HDF",), (".h5", ".hdf5", ".hdf", ".nxs", ".nx"), _contents, _fields)
