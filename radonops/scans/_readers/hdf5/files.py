"""Opening an HDF5 file in whatever state it is, and finding the files that it refers to."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

from ...._extras import optional
from ..._shared.errors import ScanError, reading

# HDF5 opens a file twice in one process only with the same locking, and it opens one that a
# writer has locked, or left in single-writer mode, only if asked to.
_LOCKINGS = (None, (False, False), (False, True), (True, True), (True, False))


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open a file to read."""
    h5py = optional("h5py", "scan")
    with reading(path), h5py.File(_identifier(h5py, path)) as file:
        yield file


def _identifier(h5py: Any, path: Path) -> Any:
    errors = []
    for mode, locking in itertools.product((0, h5py.h5f.ACC_SWMR_READ), _LOCKINGS):
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_cache(0, 1, 0, 0.0)  # without its caches, HDF5 reads only the rows asked for
        access.set_sieve_buf_size(0)
        if locking and hasattr(access, "set_file_locking"):
            access.set_file_locking(*locking)
        try:
            return h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY | mode, fapl=access)
        except OSError as error:
            if "truncated" in str(error):  # single-writer mode would overlook that
                raise
            errors.append(error)
    raise errors[0]


def file_of(node: Any) -> Path:
    """The file that holds a dataset or a group, after all links."""
    return Path(node.file.filename).absolute()


def linked_file(node: Any, name: str) -> Path | None:
    """The file `name` that `node` refers to: where HDF5 looks for it, or moved beside the scan."""
    holder = file_of(node)
    prefixes = os.pathsep.join(os.environ.get(f"HDF5_{k}_PREFIX", "") for k in ("VDS", "EXT"))
    folders = [
        Path(prefix.replace("${ORIGIN}", str(holder.parent)))
        for prefix in prefixes.split(os.pathsep)
        if prefix
    ]
    folders += [holder.parent, holder.resolve().parent]  # the scan may be a symbolic link
    parts = PureWindowsPath(name).parts  # splits at both kinds of slash
    places = [folder / name for folder in folders]
    places += [f.joinpath(*parts[k:]) for k in range(1, len(parts)) for f in folders]
    return next((place for place in [*places, Path(name).absolute()] if place.is_file()), None)


def required_file(dataset: Any, name: str) -> Path:
    """The file `name` that holds a part of `dataset`."""
    if (path := linked_file(dataset, name)) is None:
        raise ScanError(f"{file_of(dataset)}: {dataset.name} is stored in {name}, which is missing")
    return path


class BrokenLinkError(LookupError):
    """Its message says where the link ends."""


def follow(group: Any, path: str, opened: contextlib.ExitStack, hops: int = 16) -> Any:
    """``group[path]``, also through links that HDF5 cannot follow. Files stay open in `opened`."""
    h5py = optional("h5py", "scan")
    with contextlib.suppress(KeyError, OSError, RuntimeError):
        return group[path]
    node = group.file if path.startswith("/") else group
    for key in (key for key in path.split("/") if key not in ("", ".")):
        link = node.get(key, getlink=True) if isinstance(node, h5py.Group) and hops else None
        if isinstance(link, h5py.ExternalLink):
            if (file := linked_file(node, link.filename)) is None:
                raise BrokenLinkError(f"links to the file {link.filename}, which is missing")
            try:
                node = follow(opened.enter_context(open_hdf5(file)), link.path, opened, hops - 1)
            except ScanError:
                raise BrokenLinkError(f"links to {file}, which is truncated or damaged") from None
        elif isinstance(link, h5py.SoftLink):
            node = follow(node, link.path, opened, hops - 1)
        elif link is None or (child := node.get(key)) is None:
            raise BrokenLinkError(f"links to {path}, which does not exist in {file_of(group).name}")
        else:
            node = child
    return node
