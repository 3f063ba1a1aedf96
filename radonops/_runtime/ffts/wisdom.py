"""FFTW's measured plans on disk."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import llvmlite.binding

from ..disk import disk_cache
from ..disk.files import lock

Wisdom = tuple[bytes, ...]  # one text for each precision


def _path() -> Path:
    """A file for each kind of processor, as the nodes of a cluster may share one home folder."""
    return disk_cache.user_folder() / f"fftw-{llvmlite.binding.get_host_cpu_name()}.wisdom"


@contextlib.contextmanager
def locked() -> Iterator[None]:
    """Keep other processes from the file, where the system allows it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            _path().parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock(Path(f"{_path()}.lock"), wait=True))
        yield


def read() -> Wisdom | None:
    """The stored wisdom, unless it is missing or damaged."""
    body = disk_cache.read(_path())
    return None if body is None else tuple(body.split(b"\0"))


def write(wisdom: Wisdom) -> None:
    """Replace the stored wisdom, if the file can be written."""
    disk_cache.write(_path(), b"\0".join(wisdom))
