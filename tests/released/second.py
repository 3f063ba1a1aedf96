"""What ``release-0.2.0.zip`` holds. This file must run with that release, too.

To write the archive, export commit e03d6cb with ``git archive``, copy this folder into its
``tests``, and run ``python -c "from tests.released.second import write; write()"`` there.
"""

import contextlib
import io
import os
import pickle
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import h5py
import mrcfile
import numpy as np
import pylops
import tifffile

import radonops as ro
from radonops.scans import ScanError, open_scan, reconstruct
from radonops.scans._pipeline import memory_plan
from radonops.scans._pipeline.partial import Partial
from tests.released import operators as first
from tests.scans.simulated import exchange, frames, integrals, nxtomo, tiffs

FILE = Path(__file__).with_name("release-0.2.0.zip")
TIME = 10**18  # of each scan file, in ns; it is part of a run's fingerprint
RUNS = {
    "tif": {"rings": True},
    "ij.tif": {"pixel_size": "2um"},
    "h5": {"window": "hann", "lam": 1.0},
    "nxs": {"dtype": "uint8", "range": "-0.1:0.4"},
    "zarr": {"region": "2:14,0:12"},
    "mrc": {"zingers": True},
    "npy": {"dtype": "uint16"},
    "folder/": {"method": "sirt", "iterations": 3},
}


class Tuned(ro.RadonTransform):
    """A subclass that keeps aids of its parent."""

    def data_weight(self):
        return super().data_weight()

    def preconditioner(self, lam=0.0, weighted=False):
        return super().preconditioner(2 * lam, weighted)


class SelfStoring(first.Damping):
    """A user's operator with pickling methods of its own."""

    def __getstate__(self):
        return vars(self) | {"normal": None}

    def __setstate__(self, state):
        vars(self).update(state)


def geometries():
    angles, lengths = np.arange(12) * np.pi / 6, {"source_distance": 20, "detector_distance": 30}
    moved = {"shifts": np.sin(angles), "origin": (1, -2), "image_shape": (3, 4)}
    return {
        "plain": ro.ParallelBeam(angles, 5, center=2.2),
        "moved": ro.ParallelBeam(angles, 7, **moved)[::2],
        "fan": ro.FanBeam(angles, 7, detector_spacing=1.2, image_shape=4, **lengths),
        "curved": ro.FanBeam(angles, 7, center=2.5, curved=True, **lengths),
    }


def operators():
    g, P = geometries(), ro.PseudopolarFT(2)
    R, fan = ro.RadonTransform(g["moved"], batch=2), ro.RadonTransform(g["fan"])
    T = ro.TauP(0.004 * np.arange(8), 10.0 * np.arange(3), [-3e-4, 0, 3e-4])
    flat = (2 * fan).H
    flat.dimsd = (16,)
    return first.operators() | {
        "moved": R,
        "fan": fan,
        "fan.H": fan.H,
        "fan weight": fan.data_weight(),
        "fan fbp": ro.FilteredBackprojection(g["curved"], window="hann", pad="edge"),
        "Paganin": ro.PaganinFilter((3, 4), 2.0),
        "TauP": T,
        "TauP weight": T.data_weight(),
        "polynomial": R.H @ R + 2 * (R.H @ R) ** 2 - (R.H @ R) ** 0,
        "masked": (fan @ pylops.Diagonal(np.arange(16.0))).T,
        "relabelled": flat.H,
        "forceflat": ro.ADRT(2, forceflat=True) / 2,
        "conjugate weight": (3 * P).conj().data_weight(),
        "projection's aid": ro.DirectBackprojection(g["plain"]).H.preconditioner(0.5),
        "subclass's preconditioner": Tuned(g["plain"]).preconditioner(0.5),
        "subclass's weight": Tuned(g["plain"]).data_weight(),
        "subclass's fan weight": Tuned(g["fan"]).data_weight(),
        "user's own state": SelfStoring(0.5),
    }


def write_scans(folder):
    """A scan in each format, and the keywords that open it."""
    degrees = np.arange(24) * 7.5
    views, flats, darks = parts = frames(integrals(4, degrees, 7.5, 16, 0.25))
    exchange(folder / "scan.h5", parts, degrees)
    exchange(folder / "packed.h5", parts, degrees, chunks=(1, 4, 16), compression="gzip")
    key = np.repeat([2, 1, 0, 1], [2, 3, 24, 3])
    angles = np.r_[[0] * 5, degrees, [0] * 3]
    nxtomo(
        folder / "scan.nx", stack=np.vstack([darks, flats, views, flats]), key=key, angles=angles
    )
    with h5py.File(folder / "scan.nx", "a") as file:
        file["entry/instrument/detector/x_flipped"] = True
    with h5py.File(folder / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout(views.shape, views.dtype)
        layout[:] = h5py.VirtualSource("scan.h5", "exchange/data", views.shape)
        file.create_virtual_dataset("exchange/data", layout)
        file["process/flat_field_value"], file["exchange/theta"] = [30000.0], degrees
    with h5py.File(folder / "single.h5", "w") as file:
        for k, view in enumerate(views):
            file[f"s/s_0000_{k:04}.tif"] = view[None]
        file["s/sbak_0000_0000.tif"] = flats[:1]
    tiffs(tiffs(folder / "views", views), flats, "flat_{}.tif")
    storage = {"compression": "zlib", "photometric": "minisblack"}
    tifffile.imwrite(folder / "stack.tif", views.swapaxes(1, 2), **storage)
    tifffile.imwrite(folder / "flat.tif", flats[0].T)
    logs = np.float32(integrals(4, degrees, 7.5, 16, 0.25))
    np.save(folder / "sinograms.npy", logs)
    np.save(folder / "fortran.npy", np.asfortranarray(logs))
    mrcfile.write(folder / "tilts.mrc", logs.swapaxes(0, 1).copy(), voxel_size=5.0)
    np.savetxt(folder / "tilts.tlt", degrees)
    for path in folder.rglob("*"):
        os.utime(path, ns=(TIME, TIME))
    turned = {"order": "projections", "axis": "horizontal", "flats": [folder / "flat.tif"] * 2}
    return {
        **{name: {} for name in ("scan.h5", "packed.h5", "scan.nx", "virtual.h5", "tilts.mrc")},
        "single.h5": {"angles": "0:180"},
        "views": {"angles": folder / "tilts.tlt"},
        "stack.tif": {"angles": np.deg2rad(degrees), **turned},
        "sinograms.npy": {"values": "line-integrals"},
        "fortran.npy": {"order": "sinograms"},
    }


def relative_pickle(value, folder):
    """A pickle that names its files relative to `folder`."""

    class Pickler(pickle.Pickler):
        def reducer_override(self, item):
            if isinstance(item, Path):
                return Path, (item.relative_to(folder).as_posix(),)
            return NotImplemented

    Pickler(stream := io.BytesIO()).dump(value)
    return stream.getvalue()


def unpack(file, folder):
    """Unpack a release's archive, with the times that its scans had."""
    with zipfile.ZipFile(file) as archive:
        archive.extractall(folder)
    for path in folder.rglob("*"):
        os.utime(path, ns=(TIME, TIME))
    return folder


def write_runs(folder):
    """Each kind of volume: whole, and interrupted after two of its four slices."""
    enter = Partial.enter

    def interrupt(*arguments):
        enter(*arguments)
        raise KeyboardInterrupt

    with mock.patch.multiple(memory_plan, _SLAB_SLICES=2, _MOST_SLICES=2):
        for suffix, options in RUNS.items():
            options = {"center": 7.5, **options}
            summary = reconstruct(folder / "scan.h5", f"{folder}/whole.{suffix}", **options)
            with mock.patch.object(Partial, "enter", interrupt):  # noqa: SIM117
                with contextlib.suppress(KeyboardInterrupt):
                    reconstruct(folder / "scan.h5", f"{folder}/cut.{suffix}", **options)
    return summary


def write():
    with tempfile.TemporaryDirectory() as name:
        folder, scans = Path(name), {}
        for file, keywords in write_scans(folder).items():
            scan = open_scan(folder / file, **keywords)
            seen = scan.sinograms(), scan.describe(survey=False).splitlines()[1:], scan.warnings
            scans[file] = relative_pickle(scan, folder), *seen[:2]
        solution = ro.solvers.tikhonov(np.eye(2), [1, 2], 1.0)
        stored = {
            "operators": {
                k: (pickle.dumps(op), first.applied(op)) for k, op in operators().items()
            },
            "geometries": pickle.dumps(geometries()),
            "scans": scans,
            "results": relative_pickle((write_runs(folder), solution, ScanError("bad")), folder),
        }
        (folder / "stored.pickle").write_bytes(pickle.dumps(stored))
        with zipfile.ZipFile(FILE, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(folder.rglob("*")):
                archive.write(path, path.relative_to(folder))
