"""``radonops compile``: run each kind of job on a tiny input, so that its kernels are cached."""

import functools
import importlib.util
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from . import adrt, compat, phantoms, pseudopolar, seismic, solvers
from . import backprojection as tomography
from ._runtime.caller import withheld_warnings
from ._runtime.compiling import kernel_folders
from ._runtime.compiling.compiler import notice
from ._runtime.compiling.kernel_cache import unsaved
from .solvers import misfits, priors

_N = 32
_ANGLES = np.arange(48) * np.pi / 48
_DISTANCES: dict[str, Any] = {"source_distance": 100, "detector_distance": 50}
_PARALLEL = tomography.ParallelBeam(_ANGLES, _N)


def run(dtypes: list[str]) -> str:
    """Compile in each of `dtypes`, with a progress bar on a terminal. Returns a report."""
    jobs: dict[str, Callable[[], None]]
    jobs = {f"{name}, {t}": functools.partial(job, t) for name, job in JOBS.items() for t in dtypes}
    if importlib.util.find_spec("h5py"):  # the scan extra
        jobs["scan files"] = _scan_files
    due, notice.due = notice.due, False
    unsaved.clear()
    kernel_folders.filling.set()
    try:
        # Nothing here is meant to converge.
        with tqdm(jobs, unit="job", disable=None, leave=False) as bar, withheld_warnings():
            for name in bar:
                bar.set_description(name)
                jobs[name]()
                if unsaved:
                    raise OSError(
                        f"the compiled code cannot be written to {unsaved[0]}; "
                        "set NUMBA_CACHE_DIR to a folder that you can write to"
                    )
    finally:
        notice.due = due
        kernel_folders.filling.clear()
    report = "the kernels are compiled and cached"
    if not os.access(folder := kernel_folders.shared(), os.W_OK):
        report += f" for this user only, because {folder} cannot be written to"
    return report


def _both_ways(*operators: Any) -> None:
    for operator in operators:
        operator.H @ (operator @ np.ones(operator.dims, operator.dtype))


def _beam(geometry: Any, dtype: str, **options: Any) -> None:
    options |= {"dtype": dtype, "batch": 5, "workers": 1}  # a bundle, and one more
    for kind in tomography.RadonTransform, tomography.FilteredBackprojection:
        _both_ways(kind(geometry, **options))


def _parallel_beam(dtype: str) -> None:
    _beam(_PARALLEL, dtype)
    _both_ways(tomography.RampFilter(_PARALLEL, dtype=dtype))
    phantoms.points(_N, 3).sinogram(_PARALLEL)


def _other_backprojectors(dtype: str) -> None:
    kinds: list[Any] = [tomography.DirectBackprojection, tomography.LogPolarBackprojection]
    kinds += [tomography.PolarBSTBackprojection]
    _both_ways(*(kind(_PARALLEL, dtype=dtype) for kind in kinds))


def _fan_beam(dtype: str) -> None:
    _beam(tomography.FanBeam(2 * _ANGLES, _N, shifts=np.cos(9 * _ANGLES), **_DISTANCES), dtype)


def _three_dimensions(dtype: str) -> None:
    for tilt in 0.0, 0.5:
        cone = tomography.ConeBeam(2 * _ANGLES, (8, _N), roll=tilt / 10, **_DISTANCES)
        for geometry in cone, tomography.ParallelBeam3D(2 * _ANGLES, (8, _N), tilt=tilt):
            _beam(geometry, dtype)
            _beam(geometry, dtype, method="fourier")
    for phantom in phantoms.shepp_logan_3d(8), phantoms.Gaussians3D([(1, 0, 0, 0, 2)]):
        phantom.sinogram(cone), phantom.image(8)


def _adrt(dtype: str) -> None:
    for n in 8, 256:  # small images take fewer passes
        _both_ways(adrt.ADRT(n, dtype=dtype), quadrant := adrt.ADRTQuadrant(n, dtype=dtype))
        quadrant.inverse(quadrant @ np.ones(quadrant.dims, dtype))


def _pseudopolar(dtype: str) -> None:
    complex_ = np.result_type(dtype, np.complex64)
    P, S = pseudopolar.PseudopolarFT(_N, dtype=complex_), pseudopolar.SlantStack(_N, dtype=dtype)
    _both_ways(P, S, pseudopolar.PseudopolarFT3D(8, dtype=complex_))
    _both_ways(pseudopolar.SlantStack3D(8, dtype=dtype))
    _both_ways(pseudopolar.FractionalFT(_N, 0.3, dtype=complex_))
    for operator in P, S:
        solvers.invert(operator, data := operator @ np.ones(operator.dims, dtype))
        operator.inverse(data)


def _seismic(dtype: str) -> None:
    axis = np.arange(16.0)
    _both_ways(*(seismic.TauP(axis, h, axis / 99, dtype=dtype) for h in (axis, axis**1.5)))
    _both_ways(seismic.TauP(axis, axis, axis / 99, dtype=dtype, batch=16))
    long = np.arange(256.0)  # long enough for both of its methods
    _both_ways(seismic.HyperbolicRadon(1 + long, long, 2 + long / 99, dtype=dtype))
    for kind in "linear", "hyperbolic", lambda x, t, p: t + p * x:
        for interp in True, False:
            _both_ways(compat.Radon2D(axis, axis, axis / 9, kind, interp=interp, dtype=dtype))


def _solvers(dtype: str) -> None:
    for batch in None, 2:
        R = tomography.RadonTransform(_PARALLEL, dtype=dtype, batch=batch)
        y = R @ np.ones(R.dims, dtype) / _N
        for nonnegative in False, True:
            solvers.total_variation(R, y, 0.1, nonnegative=nonnegative, maxiter=3)
        solvers.proximal(R, y, prior=priors.TV(0.1, axes=(0, 1, 2) if batch else None), maxiter=3)
        solvers.proximal(R, y, prior=priors.TGV(0.1), maxiter=3)
        solvers.proximal(R, y, prior=priors.L1(0.1), maxiter=3)
        for misfit in misfits.Poisson(), misfits.Transmission(9), misfits.Huber(1), misfits.L1():
            solvers.proximal(R, y, prior=priors.TV(0.1), misfit=misfit, maxiter=3)


def _scan_files() -> None:
    import h5py

    from .scans import reconstruct

    integrals = phantoms.shepp_logan(_N).sinogram(_PARALLEL)[:, None].repeat(8, 1) / _N
    with tempfile.TemporaryDirectory() as folder:
        for dtype in "uint16", "float32":
            with h5py.File(scan := Path(folder, f"{dtype}.h5"), "w") as file:
                file["exchange/data"] = (1e4 * np.exp(-integrals)).astype(dtype)
                file["exchange/data_white"] = np.full((2, 8, _N), 1e4, dtype)
                file["exchange/theta"] = np.rad2deg(_ANGLES)
            output = scan.with_suffix(".npy")
            reconstruct(scan, output, rings=True, zingers=True, progress=False)


JOBS: dict[str, Callable[[str], None]] = {
    "parallel beam": _parallel_beam,
    "solvers": _solvers,
    "fan beam": _fan_beam,
    "cone beam and laminography": _three_dimensions,
    "other backprojectors": _other_backprojectors,
    "ADRT": _adrt,
    "pseudopolar": _pseudopolar,
    "seismic": _seismic,
}
