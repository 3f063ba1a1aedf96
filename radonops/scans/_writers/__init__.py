"""Writers store slices. A new format is one file here, and one entry in `WRITERS`."""

import os
import re
from pathlib import Path

from .._shared.errors import ScanError
from .hdf5 import Hdf5Volume, NexusVolume
from .mrc import MrcVolume
from .npy import NpyVolume
from .ome_zarr import OmeZarr
from .tiff import ImageJVolume, TiffFolder, TiffVolume
from .volume import Volume

WRITERS: list[type[Volume]] = [
    ImageJVolume,
    TiffVolume,
    Hdf5Volume,
    NexusVolume,
    OmeZarr,
    MrcVolume,
    NpyVolume,
]


def writer_for(name: str | os.PathLike[str]) -> type[Volume]:
    """The format that the name of an output asks for. Without a suffix, a folder of TIFFs."""
    output, slash = Path(name), os.fspath(name).endswith(("/", os.sep))
    suffix = output.suffix.lower()
    if any(map(TiffFolder.is_at, [output, *Path(f"{output}.partial").glob("volume*")])):
        return TiffFolder
    for writer in WRITERS:
        if output.name.lower().endswith(writer.suffixes) and (writer.is_folder or not slash):
            return writer
    if slash or output.is_dir() or not re.fullmatch(r"\.[a-z][a-z0-9]{0,4}", suffix):
        return TiffFolder
    known = ", ".join(writer.suffixes[0] for writer in WRITERS)
    raise ScanError(
        f"{output}: cannot write a {suffix} file; name one of {known}, or a folder ending in /"
    )
