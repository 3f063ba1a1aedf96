"""Volumes as an HDF5 file, plain or with the groups that NeXus asks for."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array
from .._shared.units import METRES
from .disk import PAGE
from .volume import FileVolume, Metadata


class Hdf5Volume(FileVolume):
    suffixes: tuple[str, ...] = (".h5", ".hdf5", ".hdf")

    def lay_out(self) -> int:
        h5py = optional("h5py", "scan")
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with self._writing("w", alignment_threshold=PAGE, alignment_interval=PAGE) as file:
            volume = file.create_dataset(
                "volume", self.shape, self.dtype, dcpl=layout, fill_time="never"
            )
            self.describe(file)
            return int(volume.id.get_offset())

    @contextlib.contextmanager
    def _writing(self, mode: str, **options: Any) -> Iterator[Any]:
        try:
            with optional("h5py", "scan").File(self.path, mode, **options) as file:
                yield file
        except RuntimeError as error:  # how h5py reports a full disk when it closes
            raise OSError(str(error)) from error

    def describe(self, file: Any) -> None:
        """Write all but the pixels. It may be called again."""
        file.attrs["radonops"] = json.dumps(self.metadata)
        file.attrs["format_version"] = self.metadata["format_version"]
        attributes = file["volume"].attrs
        attributes["axes"] = "z:y:x"
        if self.voxel_unit:  # where Fiji's HDF5 plugin and ilastik look
            attributes["element_size_um"] = [self.voxel_size * METRES[self.voxel_unit] * 1e6] * 3
        if self.scale:
            attributes["scale_factor"], attributes["add_offset"] = self.scale

    def replace_metadata(self) -> None:
        with self._writing("r+") as file:
            self.describe(file)

    def read(self, index: int) -> Array:
        with optional("h5py", "scan").File(self.path, "r") as file:
            return file["volume"][index]

    @classmethod
    def read_metadata(cls, path: Path) -> Metadata:
        with optional("h5py", "scan").File(path, "r") as file:
            return dict(json.loads(file.attrs["radonops"]))


class NexusVolume(Hdf5Volume):
    """``/volume`` is linked into an NXdata group, which viewers show by default."""

    suffixes = (".nxs", ".nx")

    def describe(self, file: Any) -> None:
        super().describe(file)
        if "entry" in file:
            return
        entry = file.create_group("entry")
        data = entry.create_group("data")
        file.attrs.update(NX_class="NXroot", default="entry", creator=self.metadata["software"])
        entry.attrs.update(NX_class="NXentry", default="data")
        entry["program_name"], entry["title"] = "radonops", ascii(self.metadata["scan"])[1:-1]
        data.attrs.update(NX_class="NXdata", signal="volume", axes=["z", "y", "x"])
        data["volume"] = file["volume"]
        data["volume"].attrs.update(interpretation="image", target="/entry/data/volume")
        if self.scale:  # NeXus adds the offset first
            slope, intercept = self.scale
            data["volume_scaling_factor"], data["volume_offset"] = slope, intercept / slope
        for index, (name, size) in enumerate(zip("zyx", self.shape, strict=True)):
            data[name] = np.arange(size) * float(self.voxel_size or 1)
            data.attrs[f"{name}_indices"] = index
            if self.voxel_unit or not self.voxel_size:
                data[name].attrs["units"] = self.voxel_unit or "pixel"
