"""Frames in FITS files (Pence and others, 2010).

Astropy decodes the images that are compressed in tiles, and the rest is read here. Astropy warns of
each card that breaks the standard, as those of many cameras do, and a thread cannot silence that
without silencing the whole process. It also trusts a header's counts, however absurd they are.
"""

import bz2
import gzip
import io
import lzma
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array, Shape
from .._shared.errors import ScanError, reading
from .._shared.indices import groups, runs
from .._shared.report import Report
from .frames import Frames, Stack, check_header, check_length, read_rows
from .reader import Contents, Given, Reader

_BLOCK, _CARD = 2880, 80  # bytes
_MOST = 999  # axes of an array, and columns of a table, by the standard
_LONGEST_HEADER = 10_000  # blocks
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_VALUE = re.compile(r"([\w-]+) *= *(?:'([^']*)'|([^/ \0]*))")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}


class _Image(NamedTuple):
    """One array of a FITS file.

    Its values are ``zero + scale * stored``, or NaN where the stored number equals `blank`.
    """

    number: int  # of its header in the file
    name: str
    offset: int  # of its data
    extent: range  # the bytes of its header and its data
    shape: Shape  # pages, rows and columns
    stored: np.dtype[Any]
    scale: float
    zero: float
    blank: int | None
    tile: int  # the pages that were compressed together, or 0

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values, after scaling.

        FITS stores unsigned integers as signed ones with an offset of half their range, and signed
        bytes the other way round.
        """
        kind, size = self.stored.kind, self.stored.itemsize
        if kind != "f" and self.scale == 1:
            if self.zero == (-128 if kind == "u" else 2 ** (8 * size - 1)):
                return np.dtype("i1" if kind == "u" else f"u{size}")
            if self.zero == 0 and self.blank is None:
                return self.stored.newbyteorder("=")
        return np.dtype(f"f{size}" if kind == "f" else "f4" if size < 4 else "f8")

    def read(self, path: Path, pages: Array, rows: Array, out: Array) -> None:
        if self.tile:
            return self._decode(path, pages, rows, out)
        pieces, stored = list(runs(rows)), np.empty(out.shape[1:], self.stored)
        size = math.prod(self.shape[1:]) * stored.itemsize
        with _unpacker(path)(path, "rb") as file:
            for page, values in zip(pages.tolist(), out, strict=True):
                read_rows(file, self.offset + page * size, pieces, stored)
                values[:] = stored
                if self.scale != 1:
                    values *= self.scale
                if self.zero:  # integers wrap around, as they should
                    values += values.dtype.type(self.zero)
                if self.blank is not None and values.dtype.kind == "f":
                    values[stored == self.blank] = np.nan

    def _decode(self, path: Path, pages: Array, rows: Array, out: Array) -> None:
        fits = optional("astropy.io.fits", "scan")
        # Astropy would parse all earlier headers again for each frame of a series of extensions.
        is_alone = self.number > 1 and self.shape[0] == 1
        with open(path, "rb") as file, fits.open(self._alone(file) if is_alone else file) as units:
            section = units[1 if is_alone else self.number].section
            band = slice(int(rows[0]), int(rows[-1]) + 1)
            axes = len(section.shape)
            for place, part in runs(pages):
                index = (*[0] * axes, part, band, slice(None))[-axes:]
                values = section[index].reshape(len(out[place]), -1, self.shape[2])
                out[place] = values[:, rows - rows[0]]

    def _alone(self, file: Any) -> io.BytesIO:
        """A FITS file in memory, of which this image is the only extension."""
        file.seek(self.extent.start)
        primary = optional("astropy.io.fits", "scan").PrimaryHDU().header.tostring().encode()
        return io.BytesIO(primary + file.read(len(self.extent)).ljust(len(self.extent), b"\0"))


class FitsFrames(Frames):
    """The frames in some FITS files, which must all have the first file's shape and type.

    The frames are the first image of each file. With `extensions`, they are instead the largest
    series of similar images in one file.
    """

    def __init__(self, files: list[Path], extensions: bool = False) -> None:
        images = _images(files[0])
        self.extensions, self._chosen = extensions, _longest(images) if extensions else images[:1]
        self._left_out = sorted(set(images).difference(self._chosen))
        first, count = self._chosen[0], sum(image.shape[0] for image in self._chosen)
        super().__init__(files, (len(files) * count, *first.shape[1:]), first.dtype)
        is_packed = _unpacker(files[0]) is not open
        if depth := count if is_packed else first.tile:
            self.compressed, self.grain = True, (depth, first.shape[1])
            self.decoder_bytes = 8 * math.prod(self.grain) * self.shape[2] * self.dtype.itemsize

    def read(self, pages: Array, rows: Array, out: Array) -> None:
        starts = np.cumsum([0] + [image.shape[0] for image in self._chosen])
        files, pages = np.divmod(pages, starts[-1])
        images = np.searchsorted(starts, pages, side="right") - 1
        for part in groups(files * len(starts) + images):
            path, k = self.files[files[part.start]], images[part.start]
            image = self._chosen[k] if path == self.files[0] else self._first_image(path)
            with reading(path):
                image.read(path, pages[part] - starts[k], rows, out[part])

    def _first_image(self, path: Path) -> _Image:
        image, first = _images(path)[0], self._chosen[0]
        if (image.shape, image.dtype) != (first.shape, first.dtype):
            raise ScanError(
                f"{path}: holds {image.dtype} of shape {image.shape}, but "
                f"{self.files[0].name} holds {first.dtype} of shape {first.shape}"
            )
        return image

    def warn_of_the_rest(self, report: Report) -> None:
        """Warn if the first file holds images that are not used as frames."""
        if rest := self._left_out:
            why = "its name, size or type differs from that of the frames"
            why = (
                why if self.extensions else "only the first image of each file in a folder is read"
            )
            report.warn(
                f"{self.files[0].name} holds {len(rest)} more image(s), such as "
                f"{rest[0].name or f'number {rest[0].number}'}, which was left out because {why}"
            )


def _longest(images: list[_Image]) -> list[_Image]:
    """The largest series of images that share their size, type and name, apart from digits.

    This leaves out a preview or a map of errors.
    """
    series: dict[Any, list[_Image]] = {}
    for image in images:
        key = image.shape[1:], image.dtype, re.sub(r"\d+", "", image.name)
        series.setdefault(key, []).append(image)
    return max(series.values(), key=lambda each: sum(math.prod(image.shape) for image in each))


def _unpacker(path: Path) -> Any:
    """The function that opens the file, which may be compressed as a whole."""
    with open(path, "rb") as file:
        return _UNPACKERS.get(file.read(2), open)


def _images(path: Path) -> list[_Image]:
    """The arrays of a file that have two axes or more."""
    images = []
    with reading(path):
        for number, (cards, offset, extent) in enumerate(_headers(path)):
            # A tile-compressed image is stored as a table, and its own keywords start with Z.
            z = "Z" * (cards.get("ZIMAGE") == "T")
            shape = _shape(cards, z)
            is_image = z or cards.get("XTENSION", "IMAGE") == "IMAGE"
            if not is_image or len(shape) < 2 or 0 in shape:
                continue
            shape = shape[-3:] if math.prod(shape[:-3]) == 1 else shape
            check_header(path, shape, stored := _stored(cards, z))
            scale, zero = _number(cards, "BSCALE", 1), _number(cards, "BZERO", 0)
            blank = _count(cards, "BLANK") if "BLANK" in cards and stored.kind != "f" else None
            tile = min(max(_count(cards, "ZTILE3"), 1), shape[0]) if z else 0
            name = re.sub("^(PRIMARY|COMPRESSED_IMAGE)$", "", cards.get("EXTNAME", "").upper())
            shape = (1, *shape)[-3:]
            numbers = stored, scale, zero, blank, tile
            images.append(_Image(number, name, offset, extent, shape, *numbers))
    if not images:
        raise ScanError(f"{path}: expected an image or a stack of images, but it holds none")
    return images


def _headers(path: Path) -> Iterator[tuple[dict[str, str], int, range]]:
    """The cards of each header, where its data start, and the bytes that both take.

    Other bytes at the end of the file are ignored.
    """
    with (unpacker := _unpacker(path))(path, "rb") as file:
        start, word = 0, b"SIMPLE"
        while file.seek(start) == start and file.read(len(word)) == word:
            file.seek(start)
            cards, offset = _cards(file), file.tell()
            size = math.prod(shape) if (shape := _shape(cards)) else 0
            size = _stored(cards).itemsize * (size + max(_count(cards, "PCOUNT"), 0))
            if unpacker is open and size:
                check_length(path, offset + size)
            yield cards, offset, (extent := range(start, offset + size + -size % _BLOCK))
            start, word = extent.stop, b"XTENSION"
    if not start:
        raise ValueError("it does not start with the word SIMPLE, as a FITS file does")


def _cards(file: Any) -> dict[str, str]:
    """The value of each keyword up to END, as text. A card that has none is skipped."""
    cards: dict[str, str] = {}
    for _ in range(_LONGEST_HEADER):
        if not (block := file.read(_BLOCK).decode("latin-1")):
            break
        for start in range(0, len(block), _CARD):
            if match := _VALUE.match(block, start, start + _CARD):
                cards.setdefault(match[1].upper(), (match[2] or match[3] or "").strip())
            elif block[start : start + 8].rstrip(" \0") == "END":
                return cards
    raise ValueError("its header has no END")


def _shape(cards: dict[str, str], prefix: str = "") -> Shape:
    for key in f"{prefix}NAXIS", "TFIELDS":
        if not 0 <= _count(cards, key) <= _MOST:
            raise ValueError(f"its header claims {key} = {cards[key]}, and the limit is {_MOST}")
    axes = range(_count(cards, f"{prefix}NAXIS"), 0, -1)
    shape = tuple(_count(cards, f"{prefix}NAXIS{axis}", -1) for axis in axes)
    if min(shape, default=0) < 0:
        raise ValueError("its header lacks the length of an axis, or claims a negative one")
    return shape


def _stored(cards: dict[str, str], prefix: str = "") -> np.dtype[Any]:
    if (bits := _count(cards, f"{prefix}BITPIX")) not in _DTYPES:
        raise ValueError(f"its header claims {bits} bits for each pixel")
    return np.dtype(_DTYPES[bits])


def _number(cards: dict[str, str], key: str, default: float) -> float:
    try:
        value = float(cards[key].upper().replace("D", "E")) if cards.get(key) else default
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"its header has {key} = {cards[key]}, which is not a number")
    return value


def _count(cards: dict[str, str], key: str, default: int = 0) -> int:
    return int(_number(cards, key, default))


def _stack(path: Path, report: Report, swapped: bool = False) -> Stack:
    frames = FitsFrames([path], extensions=True)
    frames.warn_of_the_rest(report)
    return Stack.of(frames, swapped)


def _scan(path: Path, given: Given) -> Contents:
    """Open a FITS file. Its axes have no labels, so the first guess is that it holds sinograms."""
    report = Report()
    return Contents("FITS", _stack(path, report, swapped=True), order_known=False, report=report)


FITS = Reader(
    "FITS",
    (b"SIMPLE ",),
    (".fits", ".fit", ".fts", ".fz"),
    _scan,
    lambda path, _, report: _stack(path, report),
)
