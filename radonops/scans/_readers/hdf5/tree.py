"""The datasets of an HDF5 file by their paths, and ways to search among them."""

import contextlib
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...._extras import optional
from ...._runtime.checks import Array
from ..._shared.errors import ScanError
from ..._shared.text import some
from .files import BrokenLinkError, file_of, follow, open_hdf5

_LONGEST_LIST = 1 << 22


@contextlib.contextmanager
def open_tree(path: Path) -> Iterator["Tree"]:
    with open_hdf5(path) as file, contextlib.ExitStack() as opened:
        yield Tree(path, file, opened)


class Tree:
    """Every dataset of an open file by its path, and every link that leads nowhere."""

    def __init__(self, path: Path, file: Any, opened: contextlib.ExitStack) -> None:
        self.path, self.used, self._opened = path, {path}, opened
        self.datasets: dict[str, Any] = {}
        self.groups: dict[str, Any] = {"/": file}
        self.dangling: dict[str, str] = {}
        self._h5py = optional("h5py", "scan")
        self._walk(file, "", [])

    def _walk(self, group: Any, prefix: str, parents: list[Any]) -> None:
        for key in group:
            name = f"{prefix}/{key}"
            try:
                node = follow(group, key, self._opened)
            except BrokenLinkError as error:
                self.dangling[name] = str(error)
                continue
            if isinstance(node, self._h5py.Dataset):
                self.datasets[name] = node
            elif isinstance(node, self._h5py.Group) and node not in parents:
                self.groups[name] = node
                self._walk(node, name, [*parents, group])

    @property
    def names(self) -> list[str]:
        return [*self.datasets, *self.dangling]

    def get(self, name: str) -> Any:
        """The dataset at `name`, or None. A dangling link there is an error."""
        if name in self.dangling:
            raise ScanError(f"{self.path}: {name} {self.dangling[name]}")
        if (dataset := self.datasets.get(name)) is not None:
            self.used.add(file_of(dataset))
        return dataset

    def has(self, name: str) -> bool:
        return name in self.datasets or name in self.dangling

    def values(self, name: str) -> Array:
        """The list of numbers at `name`."""
        dataset = self.get(name)
        if dataset.dtype.kind not in "iuf" or not 0 < (dataset.size or 0) <= _LONGEST_LIST:
            raise ScanError(
                f"{self.path}: {name} must be a list of numbers, "
                f"got shape {dataset.shape} of {dataset.dtype}"
            )
        return np.ravel(dataset[()]).astype(np.float64)

    def texts(self, name: str) -> list[str]:
        """The list of strings at `name`; empty if there is none."""
        dataset = self.datasets.get(name)
        if dataset is None or not 0 < (dataset.size or 0) <= _LONGEST_LIST:
            return []
        return [text(item) for item in np.ravel(dataset[()])]

    def find(self, ending: str, near: list[str]) -> str | None:
        """The dataset nearest to the frames whose path has this ending."""
        names = [name for name in self.datasets if name.endswith("/" + ending)]
        entries = ["/".join(alias.split("/")[:2]) + "/" for alias in near]
        if any(self.has(entry + "instrument/detector/data") for entry in entries):
            names = [name for name in names if name.startswith(tuple(entries))]  # its own entry
        return next(iter(nearest(names, near) or names), None)

    def number(self, ending: str, near: list[str]) -> float | None:
        """The first value of the dataset that `find` gives, if that is a finite number."""
        dataset = self.datasets.get(self.find(ending, near) or "")
        if dataset is None:
            return None
        if dataset.dtype.kind not in "iufb" or not 0 < (dataset.size or 0) <= _LONGEST_LIST:
            return None
        value = float(np.ravel(dataset[()])[0])
        return value if np.isfinite(value) else None


def unit_of(dataset: Any) -> str:
    return text(dataset.attrs.get("units", dataset.attrs.get("unit")))


def nearest(names: list[str], aliases: list[str]) -> list[str]:
    """Those of `names` that are beside the frames, or else closest to them within their entry."""

    def closeness(name: str) -> float:
        if any(posixpath.dirname(name) == posixpath.dirname(alias) for alias in aliases):
            return np.inf
        return max(len(posixpath.commonpath([name, alias]).rstrip("/")) for alias in aliases)

    best = max(map(closeness, names), default=0)
    return [name for name in names if best and closeness(name) == best]


def only(tree: Tree, names: list[str], what: str, flag: str) -> str | None:
    """The one of `names` to use. Those that can be read must agree."""
    readable = [name for name in names if name in tree.datasets]
    lists = [tree.values(name) for name in readable]
    if any(a.shape != lists[0].shape or np.any(np.abs(a - lists[0]) > 0.01) for a in lists):
        raise ScanError(
            f"{tree.path}: the {what} may be any of {some(readable)}, which differ; choose with "
            f"{flag}"
        )
    return next(iter(readable or names), None)


def beside(name: str, sibling: str) -> str:
    return posixpath.join(posixpath.dirname(name), sibling)


def text(value: Any) -> str:
    """An attribute as text: writers use str, bytes, and arrays of either."""
    items = [] if value is None else np.ravel(value).tolist()
    return ":".join(v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in items)
