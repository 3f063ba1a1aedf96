"""The readers of file formats. To add a format, write a module here and list it in `READERS`."""

from pathlib import Path

from .._shared.errors import ScanError, reading
from .fits import FITS
from .hdf5 import HDF5
from .mrc import MRC
from .npy import NPY
from .pictures import PNG
from .reader import Reader
from .series.folder import FOLDER, SETTINGS
from .tiff import TIFF

READERS = [HDF5, TIFF, MRC, NPY, PNG, FITS]


def reader_for(path: Path) -> Reader:
    """Choose the reader by the file's first bytes, or by its suffix if no reader knows those."""
    if path.is_dir():
        return FOLDER
    if not path.is_file():
        raise ScanError(f"{path}: no such file or folder")
    if path.suffix.lower() in SETTINGS:
        return FOLDER
    with reading(path), open(path, "rb") as file:
        start = file.read(8)
    if not start:
        raise ScanError(f"{path}: the file is empty")
    matches = [reader for reader in READERS if start.startswith(reader.signatures)]
    matches += [reader for reader in READERS if path.suffix.lower() in reader.suffixes]
    if not matches:
        *first, last = (reader.name for reader in READERS)
        raise ScanError(
            f"{path}: is not an {', '.join(first)} or {last} file; it starts with {start!r}"
        )
    return matches[0]
