"""Writes that are safely on disk when they return."""

import contextlib
import json
import os
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._runtime.buffers.memory import aligned
from ..._runtime.checks import Array, Shape
from ..._runtime.disk.files import rename
from .._shared.errors import writing

PAGE = 4096


def write_at(path: Path, start: int, values: Array) -> None:
    """Write a contiguous array into an existing file, from byte `start` on."""
    with writing(path), open(path, "r+b") as file:
        if not _write_uncached(path, start, values):
            file.seek(start)
            file.write(values.data)
        sync(file)


def page_aligned(shape: Shape) -> Array:
    """Room for images that the disk can take straight from memory."""
    return aligned(shape, np.float32, PAGE)


def _write_uncached(path: Path, start: int, pixels: Array) -> bool:
    """Write past the page cache, if possible: copying to it costs a fifth of the reconstruction."""
    if not hasattr(os, "O_DIRECT") or (start | pixels.nbytes | pixels.ctypes.data) % PAGE:
        return False
    with contextlib.suppress(OSError), open(os.open(path, os.O_WRONLY | os.O_DIRECT), "wb", 0) as f:
        return os.pwrite(f.fileno(), pixels.data, start) == pixels.nbytes
    return False  # the ordinary write then reports any real fault


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_bytes(path, json.dumps(content).encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file in one step."""
    temporary = path.with_name(path.name + ".part")
    with writing(path):
        with open(temporary, "wb") as file:
            file.write(content)
            sync(file)
        rename(temporary, path)


def sync(file: IO[bytes]) -> None:
    """Wait until a file's bytes are on disk, and free the memory that cached them."""
    file.flush()
    os.fsync(file.fileno())
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
