"""Volumes as OME-Zarr 0.4: the slices, and coarser scales of them for viewers.

Every chunk is one slice of one scale, so no two processes share a chunk.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array
from .._shared.errors import writing
from . import disk
from .volume import Metadata, Volume

_COARSEST = 256  # pixels; the scales are halved until a slice is no larger
_UNITS = {"nm": "nanometer", "um": "micrometer", "mm": "millimeter", "cm": "centimeter"}


class OmeZarr(Volume):
    suffixes = (".zarr",)
    is_folder = True
    copies = 4 / 3

    @property
    def _shapes(self) -> list[tuple[int, int]]:
        """Of a slice, at each scale."""
        shapes = [self.shape[1:]]
        while min(shapes[-1]) >= 2 and (len(shapes) == 1 or max(shapes[-1]) > _COARSEST):
            shapes.append((shapes[-1][0] // 2, shapes[-1][1] // 2))
        return shapes

    def _chunk(self, level: int, index: int) -> Path:
        return self.path / f"{level}/{index}/0/0"

    def create(self) -> Metadata:
        with writing(self.path):
            group = optional("zarr", "scan").open_group(self.path, mode="w", zarr_format=2)
            for level, shape in enumerate(self._shapes):
                group.create_array(
                    str(level),
                    shape=(self.shape[0], *shape),
                    chunks=(1, *shape),
                    dtype=self.dtype,
                    compressors=None,
                    fill_value=0,
                    chunk_key_encoding={"name": "v2", "separator": "/"},
                )
        return {}

    def store(self, first: int, pixels: Array) -> None:
        # A chunk holds its bare pixels. zarr would not wait until they are on disk.
        for index, image in enumerate(pixels, first):
            for level in range(len(self._shapes)):
                image, chunk = _halved(image) if level else image, self._chunk(level, index)
                with writing(chunk):
                    for folder in chunk.parents[1::-1]:  # never the volume's own, if that is gone
                        folder.mkdir(exist_ok=True)
                    chunk.touch()
                disk.write_at(chunk, 0, image)

    def holds(self, index: int) -> bool:
        chunks = ((self._chunk(level, index), shape) for level, shape in enumerate(self._shapes))
        return all(
            chunk.is_file() and chunk.stat().st_size == height * width * self.dtype.itemsize
            for chunk, (height, width) in chunks
        )

    def seal(self) -> None:
        size = self.voxel_size or 1.0
        unit = {"unit": _UNITS.get(self.voxel_unit, "meter")} if self.voxel_unit else {}
        datasets = []
        for level in range(len(self._shapes)):
            side, shift = size * 2**level, size * (2**level - 1) / 2  # to the middle of its block
            placement = [
                {"type": "scale", "scale": [size, side, side]},
                {"type": "translation", "translation": [0.0, shift, shift]},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": placement})
        image = {
            "version": "0.4",
            "name": Path(self.metadata["scan"]).stem,
            "axes": [{"name": name, "type": "space", **unit} for name in "zyx"],
            "datasets": datasets,
            "type": "mean",
        }
        disk.write_json(self.path / ".zattrs", {"multiscales": [image], "radonops": self.metadata})

    def read(self, index: int) -> Array:
        return optional("zarr", "scan").open_array(self.path / "0", mode="r")[index]

    @classmethod
    def read_metadata(cls, path: Path) -> Metadata:
        return dict(optional("zarr", "scan").open_group(path, mode="r").attrs["radonops"])

    def files(self) -> Iterator[Path]:
        yield from (self.path / ".zattrs", self.path / ".zgroup")
        for level in range(len(self._shapes)):
            yield from (self.path / f"{level}/.zarray", self.path / f"{level}/.zattrs")
            yield from (self._chunk(level, index) for index in range(self.shape[0]))


def _halved(image: Array) -> Array:
    """The means of 2 × 2 pixels. An odd last row or column is left out."""
    height, width = (size - size % 2 for size in image.shape)
    mean = image[0:height:2, 0:width:2].astype(np.float32)
    for row, column in ((0, 1), (1, 0), (1, 1)):
        mean += image[row:height:2, column:width:2]
    mean /= 4
    return mean if image.dtype.kind == "f" else np.rint(mean, out=mean).astype(image.dtype)
