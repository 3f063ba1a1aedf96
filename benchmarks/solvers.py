"""Time to a given error, beside the peers' solvers.

python -m benchmarks.solvers [adrt] [tikhonov] [aids]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pylops

from benchmarks.timing import error, race, report
from radonops import ADRT, ParallelBeam, RadonTransform, phantoms
from radonops.solvers import ConvergenceWarning, invert, tikhonov


class Reached(Exception):
    pass


def steps_to(goal: float, exact: np.ndarray, solve) -> int:
    """How many steps ``solve(callback)`` takes to come within `goal` of `exact`."""
    errors = []

    def watch(x: np.ndarray) -> None:
        errors.append(error(x.reshape(exact.shape), exact))
        if errors[-1] < goal:
            raise Reached

    try:
        solve(watch)
    except Reached:
        return len(errors)
    raise RuntimeError(f"stopped at an error of {errors[-1]:.1e}")


def adrt() -> None:
    import adrt as peer

    image = np.random.default_rng(0).standard_normal((256, 256))
    data = ADRT(256) @ image
    ours = steps_to(1e-6, image, lambda watch: invert(ADRT(256), data, callback=watch))
    theirs = steps_to(1e-6, image, lambda watch: list(map(watch, peer.core.iadrt_fmg_iter(data))))
    runs = {
        f"invert, {ours} steps": lambda: invert(ADRT(256), data, maxiter=ours),
        f"adrt.iadrt_fmg, {theirs} steps": lambda: peer.iadrt_fmg(data, max_iters=theirs),
    }
    report("ADRT inversion to 1e-6, n = 256, float64, set-up included", race(runs, 5))


def tikhonov_race(n_detectors: int, lam: float = 25.0, goal: float = 1e-3) -> None:
    geometry = ParallelBeam(np.arange(512) * np.pi / 512, n_detectors, image_shape=512)
    make = partial(RadonTransform, geometry)
    y = phantoms.poisson_noise(phantoms.shepp_logan(512).sinogram(geometry), 1e5)
    exact = tikhonov(make(), y, lam, rtol=1e-7).x

    def cgls(steps: int, watch=None):
        options = {"x0": np.zeros(512**2), "damp": lam**0.5, "tol": 0, "callback": watch}
        return pylops.cgls(make(), y.ravel(), niter=steps, **options)

    ours = steps_to(goal, exact, lambda watch: tikhonov(make(), y, lam, callback=watch))
    theirs = steps_to(goal, exact, partial(cgls, 2000))
    runs = {
        f"tikhonov, {ours} steps": lambda: tikhonov(make(), y, lam, maxiter=ours),
        f"pylops.cgls, {theirs} steps": partial(cgls, theirs),
    }
    title = f"Tikhonov to {goal:g}, 512² from 512 × {n_detectors}, λ = {lam:g}, float64"
    report(title + ", set-up included", race(runs, 1))


def aids(n: int = 128) -> None:
    """Steps to 1% of Tikhonov's minimiser, with what the operator offers and by plain CG."""
    full = ParallelBeam(np.arange(180) * np.pi / 180, n)
    image, exact = phantoms.shepp_logan(n).image(n), phantoms.shepp_logan(n).sinogram(full)
    counts = np.exp(-4 * exact / exact.max())
    cases = {
        "full scan": (full, None),
        "photon counts": (full, counts / counts.mean()),
        "8 views": (ParallelBeam(np.arange(8) * np.pi / 8, n), None),
        "60 degrees": (full[:60], None),
        "interior": (ParallelBeam(full.angles, 3 * n // 8, image_shape=n), None),
        "masked detector": (full, np.abs(np.arange(n) - (n - 1) / 2) < 3 * n / 16),
    }
    print(f"\nTikhonov's steps to 1% at {n}², ours / plain CG, for λ = 0.1, 3 and 50")
    for name, (geometry, weights) in cases.items():
        R, cells = RadonTransform(geometry), []
        for lam in 0.1, 3.0, 50.0:
            solve = partial(tikhonov, y=R @ image, lam=lam, weights=weights, rtol=1e-7)
            best, plain = solve(R).x, pylops.FunctionOperator(R.matvec, R.rmatvec, *R.shape)
            steps = [
                steps_to(0.01, best, lambda f, A=A, s=solve: s(A, callback=f)) for A in (R, plain)
            ]
            cells.append("{:>6} /{:>4}".format(*steps))
        print(f"  {name:<18}", *cells, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    parts = sys.argv[1:] or ("adrt", "tikhonov", "aids")
    if "adrt" in parts:
        adrt()
    if "tikhonov" in parts:
        tikhonov_race(725)  # the detector sees the whole image
        tikhonov_race(512)  # it misses the corners
    if "aids" in parts:
        aids()
