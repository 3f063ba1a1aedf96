"""Tilt series in MRC files, with the angle lists that lie beside them or in their header."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import optional
from ..._runtime.checks import Array
from .._shared.errors import ScanError, reading
from .angles import HEADING
from .frames import RawFrames, Stack, check_length
from .number_files import read_list
from .reader import Contents, Given, Reader

_HEADER_BYTES = 1024
_IMOD_STAMP = 1146047817


def _opened(path: Path) -> tuple[RawFrames, Any, Array]:
    """The frames, the header, and the angles that the extended header holds, if any."""
    mrcfile = optional("mrcfile", "scan")
    with reading(path), open(path, "rb") as file:
        header = _header(path, file.read(_HEADER_BYTES))
        offset = _HEADER_BYTES + int(header.nsymbt)
        shape = (int(header.nz), int(header.ny), int(header.nx))
        if min(shape) < 1 or offset < _HEADER_BYTES:
            raise ScanError(f"{path}: is not a valid MRC file: its header claims shape {shape}")
        dtype = mrcfile.utils.data_dtype_from_header(header)
        if dtype == np.int8 and _bytes_are_unsigned(header):
            dtype = np.dtype(np.uint8)
        frames = RawFrames(path, offset, shape, dtype)
        check_length(path, offset + frames.nbytes)
        return frames, header, _header_angles(header, file.read(offset - _HEADER_BYTES))


def _header(path: Path, stored: bytes) -> Any:
    """Parse the header, in the byte order that makes its `mode` a small number.

    Many headers predate the standard, and `mrcfile.open` warns of each of them. A thread cannot
    silence those warnings without silencing the whole process, so we do not call it.
    """
    if stored[208:211] != b"MAP" and stored.startswith((b"\x1f\x8b", b"BZh")):
        raise ScanError(f"{path}: is compressed as a whole; decompress it first")
    if len(stored) < _HEADER_BYTES:
        raise ValueError("it is too short for an MRC header")
    layout = optional("mrcfile.dtypes", "scan").HEADER_DTYPE
    # Try the byte order that the header's machine stamp names first.
    orders = "><" if stored[212:214] == b"\x11\x11" else "<>"
    headers = [np.frombuffer(stored, layout.newbyteorder(order)) for order in orders]
    return min(headers, key=lambda each: abs(int(each["mode"][0]))).reshape(()).view(np.recarray)


def _bytes_are_unsigned(header: Any) -> bool:
    """Whether 8-bit data are unsigned, as in older files. In the standard they are signed."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, offset=152)
    return not flags & 1 if stamp == _IMOD_STAMP else bool(header.dmax > 127)


def _header_angles(header: Any, stored: bytes) -> Array:
    """The tilts that Thermo Fisher's programs or SerialEM wrote; empty for other headers."""
    count, order = int(header.nz), header.mode.dtype.byteorder
    if header.exttyp in (b"FEI1", b"FEI2"):
        record = optional("mrcfile.dtypes", "scan").get_ext_header_dtype(header.exttyp, order)
        records = np.frombuffer(stored, record, min(count, len(stored) // record.itemsize))
        is_sound = len(records) == count and records["Metadata size"][0] == record.itemsize
        return records["Alpha tilt"].astype(float) if is_sound else np.empty(0)
    integers, reals = map(int, np.frombuffer(header.tobytes(), f"{order}i2", 2, offset=128))
    # SerialEM uses these two counts for the size of a record and for flags of what it holds.
    sizes = [size for bit, size in enumerate((2, 6, 4, 2, 2, 4)) if reals >> bit & 1]
    if header.exttyp == b"SERI" or (integers and integers == sum(sizes)):
        present, kind, start, stride, unit = reals & 1, "i2", 0, integers, 0.01
    else:
        present, kind, start, stride, unit = reals, "f4", 4 * integers, 4 * (integers + reals), 1
    if present <= 0 or integers < 0 or stride < 2 or len(stored) < count * stride:
        return np.empty(0)
    return np.ndarray(count, order + kind, stored, start, (stride,)).astype(float) * unit


def _lists_beside(path: Path) -> Iterator[tuple[Array, Path]]:
    """The lists of angles beside the file: IMOD's refined and raw ones, and then SerialEM's log."""
    stems = dict.fromkeys([path.stem, re.sub(r"_(pre)?ali$", "", path.stem), path.name])
    for suffix in (".tlt", ".rawtlt", ".mdoc"):
        for stem in stems:
            if (file := path.with_name(stem + suffix)).is_file():
                yield _log_angles(file) if suffix == ".mdoc" else read_list(file, HEADING)[0], file


def _log_angles(path: Path) -> Array:
    """The tilt of each section of an ``.mdoc`` file, in the order of the stack."""
    with reading(path):
        text = path.read_text("latin-1")
        found = re.findall(r"(?ms)^\[ZValue *= *(\d+) *\](?:(?!^\[).)*?^TiltAngle *= *(\S+)", text)
        return np.array([tilt for _, tilt in sorted((int(z), float(tilt)) for z, tilt in found)])


def _scan(path: Path, given: Given) -> Contents:
    frames, header, stored = _opened(path)
    contents = Contents("MRC", Stack.of(frames), order_known=given.order is None)
    angstroms = float(f"{header.cella.x / max(header.mx, 1):.6g}")
    if 0 < angstroms < np.inf and angstroms != 1:  # 1 stands for unknown
        contents.pixel_size = angstroms * 1e-10
    if given.angles is not None:
        return contents
    lists = list(_lists_beside(path))
    if stored.size and np.ptp(stored) > 0:
        lists.append((stored, path))
    if not lists:
        contents.report.warn(
            f"there is no list of tilts in the file or beside it, such as {path.stem}.tlt, "
            "so the angles are a guess; give `angles`"
        )
        return contents
    # A list of the wrong length belongs to another stack, so take the first of the right length. If
    # there is none, take the first list, whose length will be reported as an error later.
    contents.angles, file = min(lists, key=lambda pair: len(pair[0]) != frames.shape[0])
    contents.angle_unit = "degrees"
    contents.angle_source = "the extended header" if file == path else file.name
    contents.files += [file] if file != path else []
    return contents


MRC = Reader(
    "MRC",
    (),
    (".mrc", ".mrcs", ".st", ".ali", ".preali"),
    _scan,
    lambda path, *_: Stack.of(_opened(path)[0]),
)
