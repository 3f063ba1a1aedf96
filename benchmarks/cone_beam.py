"""Cone beams and laminography: ``python -m benchmarks.cone_beam [part ...]``.

The parts are rtk, speed, accuracy and steps. The first needs ``pip install itk-rtk``.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np

import radonops
from benchmarks.timing import error, peak_bytes, race, report
from radonops import ConeBeam, ParallelBeam, ParallelBeam3D, RadonTransform, fbp, phantoms, solvers


def scan(
    n: int, views: int, span: float = 2 * np.pi, rays: float = 1, degrees: float = 5, **options
) -> ConeBeam:
    """A cone of these `degrees` to either side. Its `rays` pass the axis this many voxels apart."""
    source = n / 2 / np.tan(np.deg2rad(degrees))
    options = {"detector_shape": round(n / rays), "image_shape": n} | options
    lengths = {"source_distance": source, "detector_distance": 1.5 * source}
    angles = np.arange(views) * span / views
    return ConeBeam(angles, detector_spacing=1.5 * rays, **lengths, **options)


def blobs(n: int) -> phantoms.Gaussians3D:
    """Eight Gaussians of 3 to 6 voxels, all over the middle half of the volume."""
    places = np.random.default_rng(n).uniform(-n / 4, n / 4, (8, 3))
    return phantoms.Gaussians3D(np.column_stack([np.ones(8), places, np.linspace(3, 6, 8)]))


def arrays(geometry, dtype: str = "float32") -> tuple[np.ndarray, np.ndarray]:
    phantom = blobs(geometry.image_shape[-1])
    return phantom.image(geometry).astype(dtype), phantom.sinogram(geometry).astype(dtype)


def beside_rtk(views: int, rounds: int) -> tuple[dict[str, float], dict[str, float]]:
    """Seconds, and errors against the closed forms, at 256³."""
    from benchmarks.rtk import Scan

    geometry = scan(256, views)
    (x, y), R, theirs = arrays(geometry), RadonTransform(geometry, dtype="float32"), Scan(geometry)
    results, F = {}, RadonTransform(geometry, dtype="float32", method="fourier")
    runs = {
        "Fourier fbp": lambda: results.update({"Fourier fbp": fbp(y, geometry, method="fourier")}),
        "Fourier projection": lambda: results.update({"Fourier projection": F @ x}),
        "Fourier adjoint": lambda: F.H @ y,
        "fbp": lambda: results.update({"fbp": fbp(y, geometry)}),
        "fbp, with the corners": lambda: fbp(y, geometry, circle=False),
        "RTK's FDK": lambda: results.update({"RTK's FDK": theirs.fdk(y)}),
        "projection": lambda: results.update({"projection": R @ x}),
        "adjoint": lambda: R.H @ y,
        "RTK's projection": lambda: results.update({"RTK's projection": theirs.project(x)}),
        "RTK's transpose": lambda: theirs.backproject(y),
        "RTK's plain backprojection": lambda: theirs.backproject(y, matching=False),
    }
    seconds = race(runs, rounds, warm=True)
    return seconds, {k: error(v, y if "projection" in k else x) for k, v in results.items()}


def rtk(rounds: int = 1) -> None:
    beside_rtk(4, 1)  # a whole round takes minutes, so this is the warm-up
    seconds, errors = beside_rtk(360, rounds)
    report("256³ from 360 views, float32", seconds)
    print("  errors:", ", ".join(f"{name} {value:.2%}" for name, value in errors.items()))


def times(name: str, geometry, dtype: str = "float32") -> None:
    """One run of each, after one on a single view has compiled the kernels."""
    for g in geometry[:1], geometry:
        (x, y), R = arrays(g, dtype), RadonTransform(g, dtype=dtype)
        runs = {"projection": partial(R.dot, x), "adjoint": partial(R.H.dot, y)}
        figures = []
        for key, run in (runs | {"fbp": partial(fbp, y, g)}).items():
            radonops.clear_caches()
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                extra = peak_bytes(run) - (y if key == "projection" else x).nbytes
            figures += [
                f"{key} {time.perf_counter() - start:.2f} s, {extra / x.nbytes:.2f} volumes"
            ]
    print(f"  {name:<28}{'; '.join(figures)}", flush=True)


def speed(n: int = 256) -> None:
    print(f"\n{n}³ from 360 views: time, and memory beyond the input and the result")
    angles = scan(n, 360).angles
    times("upright cone", scan(n, 360))
    times("in float64", scan(n, 360), "float64")
    times("roll of 2°", scan(n, 360, roll=np.deg2rad(2)))
    times("parallel, tilt of 30°", ParallelBeam3D(angles, n, tilt=np.pi / 6))
    x = np.ones((n, n, n), "float32")
    stack = RadonTransform(ParallelBeam(angles, n), dtype="float32", batch=n)
    volume = RadonTransform(ParallelBeam3D(angles, n), dtype="float32")
    runs = {
        "stack": lambda: stack.H @ (stack @ x),
        "ParallelBeam3D": lambda: volume.H @ (volume @ x),
    }
    report("a pair in an upright parallel beam", race(runs, 5))


def accuracy(n: int = 96) -> None:
    print(f"\nrelative L2 errors at {n}³: the projection and fbp, directly and by Fourier")
    cases = {
        "full turn": scan(n, 180),
        "detector twice as fine": scan(n, 180, rays=0.5),
        "detector twice as coarse": scan(n, 180, rays=2),
        "short scan of 192°": scan(n, 96, np.deg2rad(192)),
        "offset, axis at 30% of the width": scan(n, 180, detector_shape=(n, 70), center=(47.5, 21)),
        "offset, axis at 15% of the width": scan(n, 180, detector_shape=(n, 57), center=(47.5, 8)),
        "roll of 5°": scan(n, 180, roll=np.deg2rad(5)),
        "tilt of 30°": scan(n, 180, tilt=np.pi / 6),
        "cone of 10°": scan(n, 180, degrees=10),
        "laminography at 30°": ParallelBeam3D(scan(n, 180).angles, n, tilt=np.pi / 6),
        "helix": scan(n, 180, pitch=n / 4),
    }
    for name, g in cases.items():
        x, y = arrays(g)
        figures = []
        for method in ("direct",) if getattr(g, "pitch", 0) else ("direct", "fourier"):
            is_complete = not (g.tilt or getattr(g, "pitch", 0))
            figures += [f"{error(RadonTransform(g, method=method) @ x, y):>9.3%}"]
            figures += [f"{error(fbp(y, g, method=method), x):>8.2%}" if is_complete else " " * 8]
        print(f"  {name:<36}{''.join(figures)}", flush=True)
    g, head = scan(n, 180), phantoms.shepp_logan_3d(n)
    x, y = head.image(g, 2), head.sinogram(g)
    errors = [f"{error(fbp(y, g, method=each), x):.1%}" for each in ("direct", "fourier")]
    print(f"  fbp of the Shepp-Logan head: {' and '.join(errors)}")


def steps(n: int = 64, count: int = 150) -> None:
    print(f"\ntotal variation at {n}³, on the head: steps to 1% of the minimiser, and to the stop")
    turn = np.arange(40) * np.pi / 20
    helix = {"detector_shape": (n // 2, n), "pitch": n / 2}
    lengths = {"source_distance": 4 * n, "detector_distance": 6 * n, "detector_spacing": 1.5}
    cases = {
        "circle, 40 views": scan(n, 40),
        "wide cone, 40 views": ConeBeam(
            turn, 3 * n // 2, source_distance=1.5 * n, detector_distance=1.5 * n, image_shape=n
        ),
        "short scan, 40 views": scan(n, 40, np.deg2rad(200)),
        "helix, 3 turns of 40": ConeBeam(
            np.arange(-60, 60) * np.pi / 20, image_shape=n, **helix, **lengths
        ),
        "laminography at 30°, 40 views": ParallelBeam3D(turn, n, tilt=np.pi / 6),
    }
    for name, geometry in cases.items():
        R = RadonTransform(geometry, dtype="float32")
        y = phantoms.poisson_noise(phantoms.shepp_logan_3d(n).sinogram(geometry), 1e4)
        counts = []
        for nonnegative in False, True:
            path: list[np.ndarray] = []
            stop = solvers.total_variation(R, y, 2.0, nonnegative, callback=path.append).iterations
            with warnings.catch_warnings(action="ignore"):  # it is meant to take all these steps
                best = solvers.total_variation(
                    R, y, 2.0, nonnegative, rtol=0, maxiter=max(count, 3 * stop)
                ).x
            near = 1 + next(k for k, x in enumerate(path) if error(x, best) < 0.01)
            counts.append(f"{near}, {stop}")
        print(f"  {name:<36}{counts[0]}; with x ≥ 0: {counts[1]}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rtk, speed, accuracy, steps)}
    for name in sys.argv[1:] or parts:
        parts[name]()
