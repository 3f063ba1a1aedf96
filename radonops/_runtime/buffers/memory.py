"""Aligned arrays, a pool of scratch buffers, and the check that a job fits in memory."""

import contextlib
import math
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..checks import Array, Shape
from ..limits import memory_limit
from .caches import on_clear

LINE = 64  # bytes in a cache line, and in the widest SIMD register
_KEPT_BYTES = 256 << 20
_SMALLEST_RECYCLED = 8 << 20  # the C library reuses smaller arrays by itself
_idle: list[Array] = []  # single list operations are atomic, so threads and fork need no lock
on_clear(_idle.clear)


class TooLargeError(MemoryError, ValueError):
    """A size that cannot fit in this machine's memory."""


def require_memory(nbytes: float, what: str) -> None:
    """Refuse a job that needs more memory than there is."""
    if nbytes > memory_limit():
        raise TooLargeError(
            f"{what} needs about {nbytes / 1e9:,.1f} GB of memory, "
            f"and this machine has {memory_limit() / 1e9:,.1f} GB"
        )


def aligned(shape: Shape, dtype: DTypeLike, boundary: int = LINE) -> Array:
    """A fresh, uninitialised array that starts at a multiple of `boundary` bytes."""
    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + boundary, np.uint8)
    start = -raw.ctypes.data % boundary
    return raw[start : start + raw.size - boundary].view(dtype).reshape(shape)


def padded_length(n: int, dtype: DTypeLike) -> int:
    """A row length of at least `n` that is an odd number of cache lines.

    Rows then start aligned, and a column does not fall into one cache set.
    """
    per_line = LINE // np.dtype(dtype).itemsize
    return (-(-n // per_line) | 1) * per_line


@contextlib.contextmanager
def scratch(shape: Shape, dtype: DTypeLike) -> Iterator[Array]:
    """Lend an aligned array with arbitrary contents.

    Fresh pages cost as much as a pass over them, so up to 256 MB of buffers wait for reuse.
    """
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = _take(nbytes)
    yield buffer[:nbytes].view(dtype).reshape(shape)
    # Not reached after an exception, when a worker might still be writing to the buffer.
    _give_back(buffer)


def recycled(shape: Shape, dtype: DTypeLike) -> Array:
    """An uninitialised array for a result. If large, it joins the pool once no view of it is left.

    A solver then gets the same pages at each step, where the system would map and clear new ones.
    """
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    if not _SMALLEST_RECYCLED <= nbytes <= _KEPT_BYTES // 3:
        return aligned(shape, dtype) if nbytes >= 1 << 16 else np.empty(shape, dtype)
    buffer = _take(nbytes)
    root = np.frombuffer(buffer[:nbytes].data, dtype)  # every view of the result keeps this alive
    weakref.finalize(root, _give_back, buffer).atexit = False
    return root.reshape(shape)


def _give_back(buffer: Array) -> None:
    _idle.append(buffer)
    with contextlib.suppress(IndexError):
        while sum(b.size for b in list(_idle)) > _KEPT_BYTES:
            _idle.pop(0)


def _take(nbytes: int) -> Array:
    passed: list[Any] = []
    try:
        while not nbytes <= (buffer := _idle.pop()).size <= 2 * nbytes:
            passed.append(buffer)
    except IndexError:
        buffer = aligned((nbytes,), np.uint8)
    _idle.extend(reversed(passed))
    return buffer
