"""The interface of a writer, and the part that all single-file formats share."""

import contextlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .._shared.errors import ScanError, reading, writing
from .._shared.recipe import Recipe
from .disk import sync, write_at, write_bytes
from .integers import packed, round_in_place

FORMAT_VERSION = 1
SPARE_METADATA = 1 << 15  # bytes for late warnings, where the metadata cannot move
Metadata = dict[str, Any]


class Volume:
    """A volume in one format. Any process can write any slice, with no lock.

    It holds no open file. All that it knows comes from the `metadata`, and from the `layout` that
    `create` returned, so it can be built again from a resume record.
    """

    suffixes: tuple[str, ...] = ()
    is_folder = False
    signed_bytes = False  # whether the format lacks uint8
    copies = 1.0  # the size on disk over that of the slices

    def __init__(self, path: Path, metadata: Metadata, layout: Metadata | None = None) -> None:
        self.path, self.metadata, self.layout = path, metadata, layout or {}
        used = metadata["parameters"]
        self.rows = Recipe.of(used).rows
        count, height, width = metadata.get("shape") or (len(self.rows), used["size"], used["size"])
        self.shape = (count, height, width)
        name, self.range = used.get("dtype", "float32"), used.get("range")
        self.dtype = np.dtype("i1" if name == "uint8" and self.signed_bytes else name)
        self.dtype = self.dtype.newbyteorder("<")
        self.voxel_size: Any = metadata.get("voxel_size", used["pixel_size"])
        self.voxel_unit: str | None = metadata.get("voxel_unit")

    @property
    def slice_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    @property
    def scale(self) -> tuple[float, float] | None:
        """For integers, (slope, intercept) in value = intercept + slope · stored number."""
        if self.range is None:
            return None
        (low, high), levels = self.range, np.iinfo(self.dtype)
        slope = (high - low) / (levels.max - levels.min)
        return slope, low - slope * levels.min

    @property
    def advice(self) -> str | None:
        """What the summary should say about opening the volume."""
        return None

    def create(self) -> Metadata:
        """Lay out an empty volume, and return its layout as plain values for JSON."""
        raise NotImplementedError

    def fit(self, images: Array) -> int:
        """Put float32 slices on the volume's scale, in place. Count the clipped values."""
        return 0 if self.range is None else round_in_place(images, self.range, self.dtype)

    def write(self, first: int, images: Array) -> None:
        """Store slices that were made to `fit`, from index `first` on. This spoils `images`."""
        self.store(first, packed(images, self.dtype))

    def store(self, first: int, pixels: Array) -> None:
        """Store slices of the volume's dtype. They are on disk when this returns."""
        raise NotImplementedError

    def holds(self, index: int) -> bool:
        """Whether a slice that was written is still there."""
        raise NotImplementedError

    def seal(self) -> None:
        """Make the volume readable, with the final metadata. It may be called again."""
        raise NotImplementedError

    def is_whole(self) -> bool:
        """Whether a finished volume still has all of its slices."""
        return all(map(self.holds, range(self.shape[0])))

    def read(self, index: int) -> Array:
        """One slice of a finished volume, as stored."""
        raise NotImplementedError

    def values(self, index: int) -> Array:
        """One slice of a finished volume, with integers scaled back."""
        slope, intercept = self.scale or (1, 0)
        return self.read(index) * np.float32(slope) + np.float32(intercept)

    @classmethod
    def read_metadata(cls, path: Path) -> Metadata:
        """The metadata of a finished volume."""
        raise NotImplementedError

    def files(self) -> Iterator[Path]:
        """All the files of a finished volume."""
        yield self.path

    @classmethod
    def finished(cls, path: Path) -> "Volume | None":
        """The finished volume at `path`; None if that is anything else."""
        with contextlib.suppress(ScanError), reading(path):
            return cls(path, cls.read_metadata(path))
        return None


class FileVolume(Volume):
    """One file, laid out whole before the first slice, so that a slab is one plain write.

    Its first bytes stay zero until the end, so that no reader opens it before then.
    """

    def lay_out(self) -> int:
        """Write the file without its pixels, and return the offset at which they start."""
        raise NotImplementedError

    def replace_metadata(self) -> None:
        raise NotImplementedError

    def create(self) -> Metadata:
        with writing(self.path):
            offset = self.lay_out()
            with open(self.path, "rb") as file:
                signature = file.read(8)
        write_at(self.path, 0, np.zeros(len(signature), np.uint8))
        return {"offset": offset, "signature": signature.hex()}

    def padded(self, text: str, room: int) -> str:
        """Metadata for a place of fixed size."""
        if len(text) > room:
            raise ScanError(f"{self.path}: its header has no room for so many warnings")
        return text.ljust(room)

    def store(self, first: int, pixels: Array) -> None:
        write_at(self.path, self.layout["offset"] + first * self.slice_bytes, pixels)

    def holds(self, index: int) -> bool:
        end = self.layout.get("offset", 1) + (index + 1) * self.slice_bytes
        return self.path.is_file() and self.path.stat().st_size >= end

    def seal(self) -> None:
        """A library that edits the file may leave it in ruins if it fails or is killed.

        So all but the pixels is first copied to a second file, from which another try restores it.
        """
        header = self.path.with_name(self.path.name + ".header")
        start = self.layout["offset"]
        stop = start + self.shape[0] * self.slice_bytes
        with writing(self.path), open(self.path, "r+b") as file:
            if not header.exists():
                before = file.read(start)
                file.seek(stop)
                write_bytes(header, before + file.read())
            around, signature = header.read_bytes(), bytes.fromhex(self.layout["signature"])
            file.seek(0)
            file.write(signature + around[len(signature) : start])
            file.seek(stop)
            file.write(around[start:])
            end = file.tell()
            # Let a full disk show here: HDF5 may crash the process after a write that failed.
            file.write(bytes(len(json.dumps(self.metadata)) + SPARE_METADATA))
            sync(file)
            file.truncate(end)
        self.finish()
        header.unlink()

    def finish(self) -> None:
        """Add what was not known at the start: a late warning, or the share of clipped voxels."""
        stored = self.finished(self.path)
        if stored is None or stored.metadata != json.loads(json.dumps(self.metadata)):
            with writing(self.path):
                self.replace_metadata()
