"""Volumes as one TIFF file, or as a folder with one for each slice."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array, Shape
from ..._runtime.disk.files import rename
from .._shared.errors import writing
from . import disk
from .volume import SPARE_METADATA, FileVolume, Metadata, Volume

_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_FOLDER_METADATA = "radonops.json"
_SLICE_NAME = re.compile(r"slice_\d+\.tif")


class TiffVolume(FileVolume):
    suffixes = (".tif", ".tiff")

    @property
    def _is_large(self) -> bool:
        nbytes = self.shape[0] * (self.slice_bytes + 512) + len(json.dumps(self.metadata))
        return nbytes > _CLASSIC_TIFF_BYTES

    @property
    def _description(self) -> str:
        return json.dumps({"shape": self.shape, "radonops": self.metadata})

    @property
    def advice(self) -> str | None:
        if not self._is_large:
            return None
        return (
            "plain ImageJ cannot open this BigTIFF (Fiji can); "
            "for ImageJ, name the output NAME.ij.tif, or a folder for one TIFF per slice"
        )

    def lay_out(self) -> int:
        return self._lay_out(self._description, self.shape, bigtiff=self._is_large)

    def _lay_out(self, description: str, listed: Shape, bigtiff: bool) -> int:
        options = {
            "dtype": self.dtype,
            "align": disk.PAGE,
            "returnoffset": True,
            "bigtiff": bigtiff,
        }
        with open(self.path, "wb") as file:
            offset = _write_tiff(file, self, description, self.shape[0], shape=listed, **options)[0]
            if listed != self.shape:
                file.truncate(offset + self.shape[0] * self.slice_bytes)
        return int(offset)

    def replace_metadata(self) -> None:
        optional("tifffile", "scan").tiffcomment(self.path, self._description)

    def read(self, index: int) -> Array:
        return np.array(optional("tifffile", "scan").memmap(self.path, mode="r")[index])

    @classmethod
    def read_metadata(cls, path: Path) -> Metadata:
        with optional("tifffile", "scan").TiffFile(path) as tiff:
            return dict(json.loads(tiff.pages[0].description)["radonops"])


class ImageJVolume(TiffVolume):
    """ImageJ's own form for 4 GB and more: a classic TIFF that lists only its first page."""

    suffixes = (".ij.tif", ".ij.tiff")
    advice = None

    @property
    def _description(self) -> str:
        only_one_page = {"truncated": True} if self._is_large else {}  # as tifffile marks it
        return json.dumps({"shape": self.shape, **only_one_page, "radonops": self.metadata})

    def lay_out(self) -> int:
        listed = self.shape[1:] if self._is_large else self.shape
        return self._lay_out(self._description + " " * SPARE_METADATA, listed, bigtiff=False)


class TiffFolder(Volume):
    """One TIFF file for each slice, numbered by its detector row."""

    is_folder = True

    def _file(self, index: int) -> Path:
        return self.path / f"slice_{self.rows[index]:05d}.tif"

    def create(self) -> Metadata:
        with writing(self.path):
            self.path.mkdir(exist_ok=True)
        return {}

    def store(self, first: int, pixels: Array) -> None:
        header = {
            k: v for k, v in self.metadata.items() if k not in ("angles", "requested", "shape")
        }
        for index, image in enumerate(pixels, first):
            center = header["parameters"]["center"]
            parameters = header["parameters"] | {
                "slices": [self.rows[index], self.rows[index] + 1],
                "center": center[index] if isinstance(center, list) else center,
            }
            own = header | {"parameters": parameters}
            description = json.dumps({"shape": image.shape, "radonops": own})
            temporary = self.path / f"{uuid.uuid4().hex}.part"
            with writing(self._file(index)):
                with open(temporary, "wb") as file:
                    _write_tiff(file, self, description, 1, data=image)
                    disk.sync(file)
                rename(temporary, self._file(index))

    def holds(self, index: int) -> bool:
        file = self._file(index)
        return file.is_file() and file.stat().st_size > self.slice_bytes

    def seal(self) -> None:
        with writing(self.path):
            for leftover in self.path.glob("*.part"):
                leftover.unlink()
            disk.write_json(self.path / _FOLDER_METADATA, self.metadata)

    def read(self, index: int) -> Array:
        return optional("tifffile", "scan").imread(self._file(index))

    @classmethod
    def read_metadata(cls, path: Path) -> Metadata:
        return dict(json.loads((path / _FOLDER_METADATA).read_bytes()))

    @staticmethod
    def is_at(folder: Path) -> bool:
        """Whether a folder holds such slices, whatever its name."""
        return folder.is_dir() and any(map(_SLICE_NAME.fullmatch, os.listdir(folder)))

    def files(self) -> Iterator[Path]:
        yield self.path / _FOLDER_METADATA
        yield from map(self._file, range(self.shape[0]))


def _write_tiff(
    file: IO[bytes], volume: Volume, description: str, count: int, **options: Any
) -> Any:
    """Write `count` pages. tifffile reads the first description, and ImageJ the second."""
    lines = ["ImageJ=1.11a", f"images={count}", f"slices={count}"]
    if calibrated := 1e-9 < (size := volume.voxel_size or 0) < 1e9:
        options |= {"resolution": (1 / size,) * 2, "resolutionunit": "NONE"}
        lines += [f"unit={volume.voxel_unit or 'unit'}", f"spacing={size!r}"]
    if volume.scale:  # function 0 is the straight line c0 + c1 x
        lines += ["cf=0", f"c0={volume.scale[1]!r}", f"c1={volume.scale[0]!r}", "vunit=value"]
    if calibrated or volume.scale or isinstance(volume, ImageJVolume):
        options["extratags"] = [("ImageDescription", "s", 0, "\n".join([*lines, ""]), True)]
    return optional("tifffile", "scan").imwrite(
        file,
        byteorder="<",
        photometric="minisblack",
        description=description,
        metadata=None,
        software=volume.metadata["software"],
        **options,
    )
