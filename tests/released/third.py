"""What ``release-0.3.0.zip`` holds. This file must run with that release, too.

To write the archive, export commit fe2f315 with ``git archive``, copy this folder into its
``tests``, and run ``python -c "from tests.released.third import write; write()"`` there.
"""

import contextlib
import os
import pickle
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pylops
import pyproximal

import radonops as ro
from radonops.scans import open_scan, reconstruct
from radonops.scans._pipeline import memory_plan
from radonops.scans._pipeline.partial import Partial
from radonops.solvers import misfits, priors, proximal
from tests.released.operators import applied
from tests.released.second import TIME, relative_pickle
from tests.scans.simulated import exchange, tiffs

FILE = Path(__file__).with_name("release-0.3.0.zip")
SIGNAL = 2 + np.sin(np.arange(30.0) / 3)
HEADERS = {
    "nikon/beads.xtekct": "[XTekCT]\nName=beads\nSrcToObject=10\nSrcToDetector=25\n"
    "DetectorPixelSizeX=0.25\nProjections=36\nInitialAngle=0\nAngularStep=10\n",
    "skyscan/beads_.log": "[Acquisition]\nFilename Prefix=beads_\nNumber of Files=36\n"
    "Image Pixel Size (um)=100\nObject to Source (mm)=10\nRotation Step (deg)=10\n",
}
_CONE = {"source_distance": 100, "pixel_size": 1}
RUNS = {  # for each output: the scan, and the options
    "nikon.tif": ("nikon/beads.xtekct", {"center": 11.8}),
    "found.zarr": ("nikon/beads.xtekct", {}),
    "rolled.h5": ("cone.h5", {**_CONE, "center": 11.8, "roll": 1.0, "window": "hann"}),
    "tgv.npy": ("cone.h5", {"center": 11.8, "method": "tgv", "lam": 0.01}),
}


def geometries():
    turn = np.arange(12) * np.pi / 6
    lengths = {"source_distance": 9.0, "detector_distance": 15.0, "pixel_size": 0.15}
    shifts = np.stack([np.sin(turn), np.cos(turn)], axis=1) / 2

    def cone(angles=turn, **options):
        return ro.ConeBeam(angles, (5, 8), detector_spacing=(0.3, 0.25), **lengths, **options)

    layers = ro.ParallelBeam3D(turn, (5, 8), tilt=0.5, image_shape=(3, 6, 7))
    return {
        "cone": cone(center=(2.2, 3.6)),
        "short": cone(turn[:9]),
        "offset": cone(center=(2, 1.2)),
        "rolled": cone(roll=0.03, image_shape=(4, 6, 6)),
        "shifted": cone(shifts=shifts),
        "tilted cone": cone(tilt=0.4),
        "helix": cone(pitch=0.5)[::2],
        "free cone": ro.ConeBeam.from_vectors(
            cone().vectors, (5, 8), pixel_size=0.15, image_shape=6
        ),
        "upright": ro.ParallelBeam3D(turn[:6], (5, 8), center=(2, 3.2), pixel_size=2),
        "laminography": layers,
        "free parallel": ro.ParallelBeam3D.from_vectors(layers.vectors, (5, 8), image_shape=6),
        "units": ro.ParallelBeam(turn, 9, pixel_size=0.2, detector_spacing=0.3),
        "fan in units": ro.FanBeam(turn, 9, detector_spacing=0.25, **lengths),
    }


def operators():
    ops = {}
    for name, geometry in geometries().items():
        ops[name] = R = ro.RadonTransform(geometry)
        ops[f"{name} weight"] = R.data_weight()
        if name not in ("helix", "free cone", "free parallel"):
            ops[f"{name} fbp"] = ro.FilteredBackprojection(geometry, window="hann")
    R = ro.RadonTransform(geometries()["cone"], dtype="float32", batch=2)
    return ops | {"cone.H": R.H, "normal": 2 * R.H @ R}


def terms():
    """Pairs of a prior and a misfit."""
    D = pylops.FirstDerivative(30, kind="forward")
    return {
        "TV": (priors.TV(0.5, 0, axis_weights=[2], huber=0.1), misfits.Huber(0.5)),
        "TGV": (priors.TGV(0.3, 1.5) + priors.Bounds(1.2, 2.8), misfits.Poisson(SIGNAL / 9)),
        "L1": (priors.L1(0.4, D) + priors.L2(0.1), misfits.Transmission(20)),
        "L2": (priors.L2(3.0, D) + pyproximal.L1(sigma=0.2), misfits.L1()),
        "composed": (priors.Composed(pyproximal.L1(sigma=0.5), D), misfits.Poisson()),
    }


def evaluated(prior, misfit):
    """The values of both terms, and the minimiser of their sum."""
    x = SIGNAL.clip(1.3, 2.7)
    solution = proximal(np.eye(30), SIGNAL, prior, misfit=misfit, rtol=1e-6)
    return prior(x), misfit(x, SIGNAL), solution.x


def write_scans(folder):
    """The same cone beam, as two scanners store it and as a Data Exchange file."""
    degrees, lengths = np.arange(36) * 10.0, {"source_distance": 100, "detector_distance": 100}
    geometry = ro.ConeBeam.from_degrees(degrees, (8, 24), center=(3.5, 11.8), **lengths)
    beads = ro.phantoms.Gaussians3D([(0.1, 4, -2, 1, 1.5), (0.15, -3, 3, -1, 1.5)])
    views = beads.sinogram(geometry).swapaxes(0, 1)
    for name, text in HEADERS.items():
        tiffs((folder / name).parent, np.uint16(5e4 * np.exp(-views)), "beads_{:04d}.tif")
        (folder / name).write_text(text)
    exchange(folder / "cone.h5", [np.float32(views)], degrees)
    for path in folder.rglob("*"):
        os.utime(path, ns=(TIME, TIME))


def write_runs(folder):
    """Each run: whole, and interrupted after four of its eight slices. Returns their summaries."""
    enter, summaries = Partial.enter, {}

    def interrupt(partial, slab, repairs):
        enter(partial, slab, repairs)
        if slab.stop == 4:
            raise KeyboardInterrupt

    def one_by_one(plan, rows, band):
        return (range(row, row + 1) for row in rows)

    with mock.patch.object(memory_plan.Plan, "slabs", one_by_one):
        for name, (scan, options) in RUNS.items():
            summaries[name] = reconstruct(folder / scan, folder / f"whole-{name}", **options)
            with mock.patch.object(Partial, "enter", interrupt):  # noqa: SIM117
                with contextlib.suppress(KeyboardInterrupt):
                    reconstruct(folder / scan, folder / f"cut-{name}", **options)
    return summaries


def write():
    with tempfile.TemporaryDirectory() as name:
        write_scans(folder := Path(name))
        scans = {name: open_scan(folder / name) for name in HEADERS}
        stored = {
            "geometries": pickle.dumps(geometries()),
            "operators": {k: (pickle.dumps(op), applied(op)) for k, op in operators().items()},
            "terms": {k: (pickle.dumps(pair), evaluated(*pair)) for k, pair in terms().items()},
            "solution": pickle.dumps(proximal(np.eye(30), SIGNAL, priors.TV(0.5))),
            "scans": {k: (relative_pickle(s, folder), s.sinograms()) for k, s in scans.items()},
            "summaries": relative_pickle(write_runs(folder), folder),
        }
        (folder / "stored.pickle").write_bytes(pickle.dumps(stored))
        with zipfile.ZipFile(FILE, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(folder.rglob("*")):
                archive.write(path, path.relative_to(folder))
