"""Volumes as an MRC2014 file.

Its extended header is text: a line of metadata, and then a line of statistics for each slice.
The header's own statistics follow from those, with no second pass over the pixels.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array
from .._shared.errors import writing
from .._shared.units import METRES
from .disk import PAGE, write_at
from .volume import SPARE_METADATA, FileVolume, Metadata

_HEADER_BYTES = 1024
_LINE = "{:15.8e} {:15.8e} {:15.8e} {:15.8e}\n"  # minimum, maximum, mean and deviation
_LINE_BYTES = 64


class MrcVolume(FileVolume):
    suffixes = (".mrc", ".rec")
    signed_bytes = True

    def _open(self, mode: str) -> Any:
        return optional("mrcfile", "scan").mmap(self.path, mode)

    def lay_out(self) -> int:
        mrcfile, table = optional("mrcfile", "scan"), self.shape[0] * _LINE_BYTES
        text = json.dumps(self.metadata).encode()
        offset = (_HEADER_BYTES + len(text) + SPARE_METADATA + table) // PAGE * PAGE
        text = text.ljust(offset - _HEADER_BYTES - table - 1) + b"\n" + b" " * table
        with mrcfile.new_mmap(
            self.path,
            self.shape,
            mrcfile.utils.mode_from_dtype(self.dtype),
            overwrite=True,
            extended_header=np.frombuffer(text, "V1").copy(),
            exttyp=b"MRCO",
        ) as file:
            angstroms = METRES[self.voxel_unit] * 1e10 if self.voxel_unit else 1
            file.voxel_size = (self.voxel_size or 1) * angstroms
            file.header.label[0] = self.metadata["software"].ljust(80)
        return offset

    def _line_at(self, index: int) -> int:
        return self.layout["offset"] - (self.shape[0] - index) * _LINE_BYTES

    def store(self, first: int, pixels: Array) -> None:
        super().store(first, pixels)
        lines = "".join(_LINE.format(*_statistics(image)) for image in pixels)
        write_at(self.path, self._line_at(first), np.frombuffer(lines.encode(), np.uint8))

    def replace_metadata(self) -> None:
        text = self.padded(json.dumps(self.metadata), self._line_at(0) - _HEADER_BYTES - 1)
        write_at(self.path, _HEADER_BYTES, np.frombuffer(text.encode(), np.uint8))

    def finish(self) -> None:
        super().finish()
        with writing(self.path), self._open("r+") as file:
            table = file.extended_header.tobytes().splitlines()[1:]
            low, high, mean, deviation = np.array([line.split() for line in table], float).T
            header = file.header
            header.dmin, header.dmax, header.dmean = low.min(), high.max(), mean.mean()
            header.rms = np.sqrt(np.mean(deviation**2) + mean.var())

    def read(self, index: int) -> Array:
        with self._open("r") as file:
            return np.array(file.data[index])

    @classmethod
    def read_metadata(cls, path: Path) -> Metadata:
        with optional("mrcfile", "scan").open(path, header_only=True) as file:
            return dict(json.loads(file.extended_header.tobytes().splitlines()[0]))


def _statistics(image: Array) -> tuple[float, float, float, float]:
    mean = image.mean(dtype=float)
    square = np.einsum("ij,ij->", image, image, dtype=float) / image.size
    return image.min(), image.max(), mean, np.sqrt(max(square - mean**2, 0))
