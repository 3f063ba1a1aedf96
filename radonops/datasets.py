"""Small measured data sets, each ready to use and with its credit.

A file is taken from the folder that ``RADONOPS_TEST_DATA`` names, if it is there. Otherwise it is
downloaded once, into the folder ``radonops/data`` of your user cache. Its SHA-256 is checked
either way. This needs the ``data`` extra.

Examples
--------
::

    from radonops import datasets, fbp

    walnut = datasets.walnut()
    image = fbp(walnut.sinogram, walnut.geometry)
    print(walnut.credit)
"""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ._extras import optional
from ._runtime import checks as check
from ._runtime.checks import Array
from .backprojection import FanBeam, ParallelBeam

__all__ = ["Gather", "MeasuredSlice", "gulf_gather", "marine_gather", "neutron", "tooth", "walnut"]

_HOST = "https://raw.githubusercontent.com"
# Each file's repository, commit and folder; and its SHA-256.
_FILES = {
    "tooth.h5": (
        "tomopy/tomopy/2c94ed18a06f7908b018c6f8e43d320f8a8488f2/source/tomopy/data",
        "ab1d9bd073b7fb1beae4defa991c2a2626605c5cf1f4be0d0203656bc47b6489",
    ),
    "sinogram_360_neutron_image.tif": (
        "nghia-vo/sarepy/1d3e6770ba856ac49127c1e806e34662c1ded098/data",
        "22f6b1efa88c32f7b346a76a7b8e72e96b530a9ae8a946c287d4ba08eb7b2377",
    ),
    "walnut_sinogram.png": (
        "kbredies/gratopy/2429d104f9a729cf3d583f0a9bb4b11c37117ff6/tests",
        "e97b3567bdc7d382866fb8a9c29784d45fc2a54f21d93f09916b6f3750c23435",
    ),
    "mobil.npy": (
        "PyLops/pylops/cca7184e80da3af1ec27173df7905b676799ec23/testdata/deblending",
        "93124c87d7b907e53df05e02fca07a9aeb040aa5e4a0c797b3c002ae5ba9311d",
    ),
    "gom_cdp_nmo.su": (
        "msacchi/SeismicLab/f9d112f969a5e754753bd95a27d2e702f98b0784/SeismicLab_data",
        "84619fb223eb0146a7ca70833d77873385104418e70624f26e4c80209305e990",
    ),
}


@dataclass(frozen=True, eq=False)
class MeasuredSlice:
    """One slice of a measured scan."""

    sinogram: Array = field(repr=False)
    """Line integrals in float32, as (angles, detectors)."""
    geometry: ParallelBeam | FanBeam
    """The angles and the rotation centre; for a fan beam, the distances too."""
    path: Path
    """The file as it was published."""
    credit: str
    """Who published the data, and under which licence."""


@dataclass(frozen=True, eq=False)
class Gather:
    """A measured seismic gather."""

    traces: Array = field(repr=False)
    """Amplitudes in float32, as (offsets, times)."""
    times: Array = field(repr=False)
    """The time of each sample, in seconds."""
    offsets: Array = field(repr=False)
    """The position of each trace. The function that loads the gather gives the unit."""
    path: Path
    """The file as it was published."""
    credit: str
    """Who published the data."""


def tooth(row: int = 0) -> MeasuredSlice:
    """A tooth in a parallel X-ray beam: 181 views of 640 pixels, over half a turn.

    The file is a Data Exchange scan with raw counts, flats and darks, which
    `radonops.scans.open_scan` reads.

    Parameters
    ----------
    row
        Which of the file's two detector rows to return, 0 or 1.
    """
    from .scans import open_scan

    row, path = check.integer("row", row, 0, 1), _fetch("tooth.h5")
    scan = open_scan(path)
    credit = "Tooth: sample data of TomoPy, UChicago Argonne, LLC. BSD-style licence."
    geometry = ParallelBeam(scan.angles, 640, center=295.5)
    return MeasuredSlice(scan.sinograms()[row], geometry, path, credit)


def neutron() -> MeasuredSlice:
    """A neutron scan in a parallel beam: 459 views of 503 pixels, from 0 to 360° inclusive.

    Detector columns 314 and 346 are faulty, and draw rings. The file holds intensities, and no
    angles: open it with ``open_scan(path, angles="0:360", endpoint=True)``.
    """
    from .scans import open_scan

    path = _fetch("sinogram_360_neutron_image.tif")
    scan = open_scan(path, angles="0:360", endpoint=True)
    credit = "Neutron sinogram: sample data of Sarepy, by Nghia Vo. Apache License 2.0."
    geometry = ParallelBeam(scan.angles, 503, center=245.0)
    return MeasuredSlice(scan.sinograms()[0], geometry, path, credit)


def walnut() -> MeasuredSlice:
    """A walnut in a fan beam of X-rays: 120 views of 328 pixels, over a full turn.

    The image has 328 × 328 pixels of 0.128 mm. The file's 16-bit line integrals have no unit, and
    are scaled here to lie between 0 and 1.
    """
    path = _fetch("walnut_sinogram.png")
    with optional("PIL.Image", "data").open(path) as picture:
        sinogram = np.asarray(picture).T.astype(np.float32, order="C") / 65535
    source, detector, spacing = 110.0, 300.0, 0.35  # in mm
    pixel = spacing * source / detector  # a detector pixel, scaled to the axis
    geometry = FanBeam.from_degrees(
        np.arange(120) * 3,
        328,
        source_distance=source / pixel,
        detector_distance=detector / pixel,
        detector_spacing=spacing / pixel,
        center=162.73,
    )
    credit = (
        "Walnut: Hämäläinen, Harhanen, Kallonen, Kujanpää, Niemi and Siltanen (2015), "
        "doi:10.5281/zenodo.1254206, as distributed with Gratopy. CC BY 4.0."
    )
    return MeasuredSlice(sinogram, geometry, path, credit)


def marine_gather() -> Gather:
    """What one receiver of a marine survey recorded: 60 shots, with 1000 samples of 4 ms each.

    The file does not give the distance between the shots, so `Gather.offsets` counts them from 0.
    """
    path = _fetch("mobil.npy")
    credit = "Marine gather: part of Mobil's public AVO survey, as distributed with PyLops."
    return Gather(np.load(path), np.arange(1000) * 0.004, np.arange(60.0), path, credit)


def gulf_gather() -> Gather:
    """A marine gather from the Gulf of Mexico: 92 traces, with 1751 samples of 4 ms each.

    Its normal moveout has been corrected, so its primaries are flat and its strong multiples curve
    down. The offsets, −68 to −15993, come from the traces' headers, which name no unit.
    """
    path = _fetch("gom_cdp_nmo.su")
    # In this format, Seismic Unix, each trace follows a header of 240 bytes.
    fields = {"offset": (">i4", 36), "samples": ((">f4", 1751), 240)}
    records: Array = np.fromfile(path, np.dtype(fields))  # type: ignore[call-overload]
    credit = (
        "Gulf of Mexico gather: sample data of SeismicLab, by the Signal Analysis and Imaging "
        "Group (M. D. Sacchi). MIT licence."
    )
    traces, offsets = records["samples"].astype(np.float32), records["offset"].astype(float)
    return Gather(traces, np.arange(1751) * 0.004, offsets, path, credit)


def _fetch(name: str) -> Path:
    """The path of a checked copy of the file."""
    place, sha256 = _FILES[name]
    url, folder = f"{_HOST}/{place}/{name}", os.environ.get("RADONOPS_TEST_DATA")
    if folder and (path := Path(folder, name).expanduser().absolute()).is_file():
        found = hashlib.sha256(path.read_bytes()).hexdigest()
        if found != sha256:
            raise OSError(
                f"{path} is damaged or is another file: its SHA-256 is {found}, and should be "
                f"{sha256}. Replace it with {url}"
            )
        return path
    pooch = optional("pooch", "data")
    cache = Path(pooch.os_cache("radonops"), "data")
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, cache))
    except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong SHA-256
        reason = "its SHA-256 is wrong" if type(error) is ValueError else type(error).__name__
        raise OSError(
            f"could not download {name} ({reason}). Fetch {url} and save it as {cache / name}, "
            "or in a folder that the environment variable RADONOPS_TEST_DATA names"
        ) from error
