"""`TauP` beside PyLops' ``FourierRadon2D``: ``python -m benchmarks.tau_p [part ...]``.

The parts are speed, single, restoration and multiples. PyLops' numba engine runs on all cores only
if NUMBA_NUM_THREADS is set before PyLops is imported, which this module does if it comes first.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial

from radonops._runtime.limits import available_cores

os.environ.setdefault("NUMBA_NUM_THREADS", str(available_cores()))

import numpy as np
import pylops
import pyproximal
from pylops.signalprocessing import FourierRadon2D, _fourierradon2d_numba

from benchmarks.timing import error, race, report
from radonops import TauP, datasets
from radonops.solvers import proximal, tikhonov

CASES = ("linear", "parabolic", "uneven offsets")


def pair_times(case: str = "linear", dtype: str = "float64", rounds: int = 5) -> dict[str, float]:
    """Seconds of forward plus adjoint at 1000 times, 240 offsets and 241 slownesses."""
    if available_cores() > 1 and not _fourierradon2d_numba.parallel:
        raise RuntimeError("PyLops is on one thread: set NUMBA_NUM_THREADS before importing it")
    rng = np.random.default_rng(0)
    t, h, p = 0.004 * np.arange(1000), 12.5 * np.arange(240), np.linspace(-6e-4, 6e-4, 241)
    if case == "uneven offsets":
        h = h + rng.uniform(-5, 5, len(h))
    options = {"nfft": 2048, "engine": "numba", "dtype": dtype}
    if case == "parabolic":
        p, options["kind"] = p / h.max(), case
    ours, theirs = (make(t, h, p, **options) for make in (TauP, FourierRadon2D))
    x = rng.standard_normal(ours.dims).astype(dtype)
    assert error(ours @ x, theirs @ x) < (1e-10 if dtype == "float64" else 1e-4)

    def pair(op: pylops.LinearOperator) -> Callable[[], object]:
        return lambda: op.H @ (op @ x)

    return race({"TauP": pair(ours), "FourierRadon2D": pair(theirs)}, rounds)


def speed(dtype: str = "float64") -> None:
    for case in CASES:
        report(f"forward plus adjoint, {case}, {dtype}", pair_times(case, dtype, 3))


def single() -> None:
    speed("float32")


def _score(label: str, solve: Callable[[], np.ndarray], expected: np.ndarray) -> None:
    solve()  # compiles
    start = time.perf_counter()
    found = solve()
    seconds = time.perf_counter() - start
    print(f"  {label:<46}{error(found, expected):>8.1%}{seconds:>9.3f} s", flush=True)


def restoration(lam: float = 20.0) -> None:
    """Restore 30% of the traces of a measured gather. FISTA runs until its cost is as low."""
    gather = datasets.marine_gather()
    t, h, p = gather.times, gather.offsets - gather.offsets.mean(), np.linspace(-2e-3, 2e-3, 41)
    lost, kept = map(np.sort, np.split(np.random.default_rng(0).permutation(len(h)), [18]))
    y, options = gather.traces[kept], {"nfft": 1152, "engine": "numba", "dtype": "float32"}
    ours, theirs = (make(t, h[kept], p, **options) for make in (TauP, FourierRadon2D))
    predict = TauP(t, h[lost], p, **options)

    def cost(x: np.ndarray) -> float:
        residual = ours @ x.reshape(ours.dims) - y
        return float(np.sum(residual**2, dtype=float) / 2 + lam * np.abs(x).sum(dtype=float))

    def fista(op: pylops.LinearOperator, steps: int, **options: object) -> np.ndarray:
        step = 1 / (len(kept) * len(p))  # one over the square of the operator's norm
        x = pylops.fista(op, y.ravel(), niter=steps, eps=2 * lam, alpha=step, **options)[0]
        return predict @ x.reshape(op.dims)

    def interpolate() -> np.ndarray:
        return np.transpose([np.interp(h[lost], h[kept], samples) for samples in y.T])

    sparse, costs = partial(proximal, ours, y, pyproximal.L1(lam), stop_on="data"), []
    solution = sparse()
    fista(ours, 300, callback=lambda x: costs.append(cost(x)))
    steps = 1 + int(np.argmax(np.less_equal(costs, max(cost(solution.x), min(costs)))))
    print("\nrestoring 18 of 60 traces: the error on those traces, and the time")
    for label, solve in {
        f"proximal with TauP, {solution.iterations} steps": lambda: predict @ sparse().x,
        f"PyLops' FISTA with TauP, {steps} steps": partial(fista, ours, steps),
        f"PyLops' FISTA with FourierRadon2D, {steps} steps": partial(fista, theirs, steps),
        "linear interpolation between traces": interpolate,
    }.items():
        _score(label, solve, gather.traces[lost])


def multiples() -> None:
    """After moveout correction, primaries are flat and multiples curve down."""
    t, h = 0.004 * np.arange(400), 100 + 25.0 * np.arange(64)

    def event(tau: float, moveout: float) -> np.ndarray:
        a = (np.pi * 25 * (t - tau - moveout * (h[:, None] / h.max()) ** 2)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    primaries = event(0.3, 0) - 0.7 * event(0.62, 0) + 0.6 * event(0.9, 0) + 0.5 * event(1.2, 0)
    gather = primaries - 0.8 * event(0.6, 0.063) + 0.7 * event(0.88, 0.121) - 0.6 * event(1.1, 0.2)
    moveouts = np.linspace(-0.05, 0.25, 61)
    R = TauP(t, h, moveouts / h.max() ** 2, kind="parabolic")
    curved = (moveouts > 0.03)[:, None]
    print("\nremoving multiples: the error of the primaries, and the time")
    for label, solve in {
        "none removed": lambda: np.zeros(R.dims),
        "tikhonov": lambda: tikhonov(R, gather, 1.0, rtol=1e-4).x,
        "proximal with an L1 prior": lambda: (
            proximal(R, gather, pyproximal.L1(0.5), stop_on="data").x
        ),
    }.items():
        _score(label, lambda solve=solve: gather - R @ (curved * solve()), primaries)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, single, restoration, multiples)}
    for name in sys.argv[1:] or parts:
        parts[name]()
