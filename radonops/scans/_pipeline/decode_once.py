"""Decoding compressed frames once, into a scratch file that every slab then reads."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._runtime.checks import Array
from .._readers.frames import Frames, RawFrames, Stack, tiles
from .._readers.source import Source
from .._shared.errors import writing


class _Decoded(Frames):
    """Some pages and rows of `source`, uncompressed in the file `path`."""

    def __init__(self, source: Frames, pages: Array, rows: Array, path: Path) -> None:
        super().__init__([path], source.shape, source.dtype)
        self._source, self._pages, self._rows = source, pages, rows
        self.stored = RawFrames(path, 0, (len(pages), len(rows), source.shape[2]), source.dtype)

    def prefetch(self, pages: Array, rows: Array) -> None:
        self.stored.prefetch(*self._stored_at(pages, rows))

    def _stored_at(self, pages: Array, rows: Array) -> tuple[Array, Array]:
        return np.searchsorted(self._pages, pages), np.searchsorted(self._rows, rows)

    def read(self, pages: Array, rows: Array, out: Array) -> None:
        if np.isin(pages, self._pages).all() and np.isin(rows, self._rows).all():
            self.stored.read(*self._stored_at(pages, rows), out)
        else:
            self._source.read(pages, rows, out)


def needs_decoding(stack: Stack | None, slab: int) -> bool:
    """Whether slabs of this length would decode the same chunks again."""
    return stack is not None and stack.band > slab


def decoded_source(
    scan: Source, rows: Array, slab: int, scratch: Callable[[str], Path]
) -> tuple[Source, list[Callable[[], None]]]:
    """The scan with these detector rows in `scratch` files, once the tasks have all run."""
    tasks: list[Callable[[], None]] = []

    def convert(stack: Stack) -> Stack:
        if not needs_decoding(stack, slab):
            return stack
        pages, lines = stack.selection(rows)
        decoded = _Decoded(stack.frames, pages, lines, scratch(str(len(tasks))))
        with writing(decoded.files[0]):
            decoded.files[0].write_bytes(b"")
        for deep, high in tiles(stack.frames, pages, lines):
            source, corner = (stack.frames, pages[deep], lines[high]), (deep.start, high.start)
            tasks.append(functools.partial(_decode, *source, decoded.stored, *corner))
        return Stack(decoded, stack.index, stack.swapped)

    return scan.with_stacks(convert), tasks


def _decode(
    source: Frames, pages: Array, rows: Array, target: RawFrames, page: int, row: int
) -> None:
    tile = np.empty((len(pages), len(rows), source.shape[2]), source.dtype)
    source.read(pages, rows, tile)
    with writing(target.files[0]), open(target.files[0], "r+b") as file:
        for i, image in enumerate(tile):
            file.seek(target.position(page + i, row))
            file.write(image.view(np.uint8))
