"""Stacks of images on disk, whatever their format.

These objects hold no open file, so they can be sent to other threads and machines.
"""

import contextlib
import io
import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import Array, Shape
from ..._runtime.limits import memory_limit
from .._shared.consistency import spread_out
from .._shared.errors import ScanError, reading
from .._shared.indices import groups, runs
from .._shared.text import size_text

TILE_BYTES = 16 << 20  # what a reader holds at one time, besides its result
SAMPLE_ROWS = 5  # from which the angles are checked, and every guess is made
_QUICKLY_DECODED = 128 << 20
_LONGEST_AXIS = 1 << 22
BEFORE, AFTER = 0, _LONGEST_AXIS  # the slots of flats at the two ends of any scan


class Frames:
    """An array of shape (pages, rows, columns) in one or more `files`."""

    name = ""  # of the array, in a file that may hold several
    grain = (1, 1)  # the pages and rows that can only be decoded together
    decoder_bytes = 0  # the memory which that takes
    compressed = False
    flips = (False, False)  # whether the file says that rows, or columns, are stored in reverse
    _kept: dict[int, Array] | None = None  # the sample rows of the pages decoded so far

    def __init__(self, files: list[Path], shape: Shape, dtype: np.dtype[Any]) -> None:
        check_header(files[0], shape, dtype)
        self.files, self.dtype = files, dtype
        self.shape = tuple(map(int, (1, *shape)[-3:]))

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, pages: Array, rows: Array, out: Array) -> None:
        """Fill the C-ordered `out` with these rows of these pages; both lists ascend."""
        raise NotImplementedError

    @contextlib.contextmanager
    def keeping_samples(self) -> Iterator[None]:
        """Meanwhile, a page that must be decoded whole is not decoded again for its sample rows."""
        self._kept = {} if self.compressed and self.grain[1] >= self.shape[1] else None
        try:
            yield
        finally:
            self._kept = None

    def read_or_recall(self, pages: Array, rows: Array, out: Array) -> None:
        """`read`, with the help of `keeping_samples`."""
        if (kept := self._kept) is None:
            return self.read(pages, rows, out)
        samples = spread_out(self.shape[1], SAMPLE_ROWS)
        is_sample, wanted = np.array_equal(rows, samples), np.union1d(rows, samples)
        new = np.setdiff1d(pages, list(kept)) if is_sample else pages
        lines = np.empty((len(new), len(wanted), self.shape[2]), self.dtype)
        if len(new):
            self.read(new, wanted, lines)
        kept.update(zip(new.tolist(), lines[:, np.isin(wanted, samples)], strict=True))
        out[:] = [kept[page] for page in pages] if is_sample else lines[:, np.isin(wanted, rows)]

    def place(self, page: int) -> tuple[Path, int] | None:
        """The file and the offset of a page, if it lies there uncompressed and in one piece."""
        return None

    def prefetch(self, pages: Array, rows: Array) -> None:
        """Tell the system that these rows will be read, so that it queues all requests at once."""
        if not hasattr(os, "posix_fadvise"):
            return
        line = self.shape[2] * self.dtype.itemsize
        spans = [(s.start * line, (s.stop - s.start) * line) for _, s in runs(rows)]
        places = filter(None, map(self.place, pages.tolist()))
        for path, starts in itertools.groupby(places, lambda place: place[0]):
            with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
                for (_, start), (skip, size) in itertools.product(starts, spans):
                    os.posix_fadvise(file.fileno(), start + skip, size, os.POSIX_FADV_WILLNEED)


class RawFrames(Frames):
    """A C-ordered array that starts `offset` bytes into a file."""

    def __init__(self, path: Path, offset: int, shape: Shape, dtype: np.dtype[Any]) -> None:
        super().__init__([path], shape, dtype)
        self.offset = offset

    def position(self, page: int, row: int = 0) -> int:
        """Where a row starts in the file."""
        _, height, width = self.shape
        return self.offset + (int(page) * height + int(row)) * width * self.dtype.itemsize

    def place(self, page: int) -> tuple[Path, int] | None:
        return self.files[0], self.position(page)

    def read(self, pages: Array, rows: Array, out: Array) -> None:
        read_pages(self.files[0], [self.position(page) for page in pages.tolist()], rows, out)


@dataclass(frozen=True, eq=False)
class Stack:
    """The frames `index` of `frames`, as the camera took them.

    If `swapped`, each stored page is a sinogram: it holds one detector row of every frame.
    `slots` says when flats were taken, if that is known: how many projections came before each.
    """

    frames: Frames
    index: Array
    swapped: bool = False
    slots: Array | None = None

    @classmethod
    def of(cls, frames: Frames, swapped: bool = False) -> "Stack":
        """All of `frames`."""
        return cls(frames, np.arange(frames.shape[swapped]), swapped)

    def at(self, slots: ArrayLike | None) -> "Stack":
        """The same frames, taken at these `slots`."""
        return replace(self, slots=None if slots is None else np.full(len(self), slots))

    def only(self, frames: Array | slice) -> "Stack":
        """Some of the frames, in ascending order."""
        return Stack(self.frames, self.index[frames], self.swapped)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def frame_shape(self) -> tuple[int, int]:
        """The detector's rows and columns."""
        return self.frames.shape[not self.swapped], self.frames.shape[2]

    @property
    def band(self) -> int:
        """The number of detector rows that can only be decoded together."""
        return self.frames.grain[not self.swapped]

    @property
    def row_bytes(self) -> int:
        """The size of one detector row of every frame."""
        return len(self) * self.frames.shape[2] * self.frames.dtype.itemsize

    def affordable(self, most: int, rows: int) -> int:
        """Of up to `most` frames, how many give this many `rows` in about a second."""
        depth, (height, width) = self.frames.grain[self.swapped], self.frame_shape
        each = depth * min(rows * self.band, height) * width * self.frames.dtype.itemsize
        is_quick = not self.frames.compressed or each * len(self) / depth < _QUICKLY_DECODED
        return most if is_quick else min(most, _QUICKLY_DECODED // each)

    def selection(self, rows: Array) -> tuple[Array, Array]:
        """The stored pages and rows that hold these detector rows."""
        return (rows, self.index) if self.swapped else (self.index, rows)

    def read(self, rows: Array, buffer: Array | None = None) -> Array:
        """These detector rows as (rows, frames, columns): a view of the bytes `buffer`."""
        pages, lines = self.selection(rows)
        nbytes = len(rows) * self.row_bytes
        buffer = np.empty(nbytes, np.uint8) if buffer is None else buffer[:nbytes]
        out = buffer.view(self.frames.dtype).reshape(len(pages), len(lines), -1)
        self.frames.read_or_recall(pages, lines, out)
        return out if self.swapped else out.transpose(1, 0, 2)


def check_header(path: Path, shape: Shape, dtype: np.dtype[Any]) -> None:
    """Refuse what cannot be a stack of images, before anything is allocated for it."""
    if dtype.kind not in "iuf":
        raise ScanError(f"{path}: frames must hold integers or floats, got {dtype}")
    if len(shape) not in (2, 3) or 0 in shape:
        raise ScanError(f"{path}: expected an image or a stack of images, got shape {shape}")
    pages, rows, columns = (1, *shape)[-3:]
    if max(shape) > _LONGEST_AXIS or 4 * columns * max(pages, rows) > memory_limit():
        raise ScanError(
            f"{path}: the header claims shape {shape}, or "
            f"{size_text(math.prod(shape) * dtype.itemsize)}, which is too large for this machine "
            "to read even one slice at a time"
        )


def check_length(path: Path, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if (size := path.stat().st_size) < needed:
        raise ScanError(
            f"{path}: the file is truncated: its header claims {needed:,} bytes and it has {size:,}"
        )


def tiles(frames: Frames, pages: Array, rows: Array) -> Iterator[tuple[slice, slice]]:
    """Split a selection into places of about `TILE_BYTES`, such that none share a chunk."""
    lines = TILE_BYTES // (frames.shape[2] * frames.dtype.itemsize)
    deep, high = frames.grain
    high *= max(1, min(lines // (deep * high), -(-frames.shape[1] // high)))
    held = high if frames.compressed else min(high, len(rows))
    deep *= max(1, lines // (deep * held))
    return itertools.product(groups(pages // deep), groups(rows // high))


def read_pages(path: Path, starts: list[int], rows: Array, out: Array) -> None:
    """Read these rows of the uncompressed images at `starts`."""
    pieces, size = list(runs(rows)), out[0].nbytes
    with reading(path), open(path, "rb", buffering=0) as file:
        # A slab takes thousands of short reads, so the usual case is one system call each.
        quick = len(pieces) == 1 and hasattr(os, "preadv") and out.flags.c_contiguous
        target = out.reshape(-1).view(np.uint8).data if quick else memoryview(b"")
        skip, handle = int(rows[0]) * out[0, 0].nbytes, file.fileno()
        for k, start in enumerate(starts):
            part = [target[k * size : (k + 1) * size]]
            if not quick or os.preadv(handle, part, start + skip) < size:
                read_rows(file, start, pieces, out[k])


def read_rows(file: io.FileIO, start: int, pieces: list[tuple[slice, slice]], out: Array) -> None:
    """Read runs of rows of the uncompressed image at `start`."""
    for place, rows in pieces:
        file.seek(start + rows.start * out.strides[0])
        target = out[place].reshape(-1).view(np.uint8).data
        while target.nbytes:
            if not (count := file.readinto(target)):
                raise ScanError(f"{file.name}: the file is truncated at byte {file.tell():,}")
            target = target[count:]
