"""The seismic operators beside PyLops': ``python -m benchmarks.seismic [part ...]``.

The parts are radon2d, hyperbolic, large, volume, patches and memory. Each time is that of a forward
plus an adjoint transform. PyLops has its numba engine on all cores, and its tables are built before
the clock starts. `benchmarks.tau_p` times `TauP` on one large gather.
"""

import os
import sys
from collections.abc import Callable
from functools import partial

from radonops._runtime.limits import available_cores

os.environ.setdefault("NUMBA_NUM_THREADS", str(available_cores()))

import numpy as np
import pylops
from pylops.basicoperators import _spread_numba
from pylops.signalprocessing import FourierRadon3D, Patch2D, Radon2D, patch2d_design

from benchmarks.timing import error, peak_bytes, race, report
from radonops import HyperbolicRadon, TauP, TauP3D, clear_caches, compat

Axes = tuple[np.ndarray, np.ndarray, np.ndarray]

# Times in s, offsets in m and velocities in m/s. The large gathers have the same offsets as the
# small one, or the same spacing of offsets, so that many curves leave the record.
GATHER = 0.004 * np.arange(1000), 12.5 * np.arange(240), np.linspace(1500, 4500, 200)
LARGE = {
    "4 s by 3 km": (0.002 * np.arange(2048), np.linspace(0, 3000, 2048)),
    "8 s by 26 km": (0.004 * np.arange(2048), 12.5 * np.arange(2048)),
}
VELOCITIES = np.linspace(1500, 4500, 2048)
VOLUME = (
    0.004 * np.arange(512),
    *[25.0 * np.arange(-32, 32)] * 2,
    *[np.linspace(-4e-4, 4e-4, 64)] * 2,
)


def _pair(op: pylops.LinearOperator) -> Callable[[], object]:
    x = np.random.default_rng(0).standard_normal(op.dims).astype(op.dtype)
    return lambda: op.H @ (op @ x)


def _slopes(kind: str, t: np.ndarray, h: np.ndarray, v: np.ndarray) -> np.ndarray:
    """As many slopes as velocities, in the units of PyLops' ``Radon2D``."""
    dt, dh, slownesses = t[1] - t[0], h[1] - h[0], np.linspace(-3e-4, 3e-4, len(v))
    curvatures = slownesses / h.max() * dh
    return {"linear": slownesses, "parabolic": curvatures, "hyperbolic": v * (dt / dh) ** 2}[kind]


def _radon2d(
    make: Callable, kind: str, axes: Axes, dtype: str = "float64"
) -> pylops.LinearOperator:
    return make(*axes[:2], _slopes(kind, *axes), kind, False, engine="numba", dtype=dtype)


def _race_with_shares(title: str, ours: pylops.LinearOperator, shares: dict, whole: int) -> None:
    """PyLops is timed on two shares of the slopes. A line through the two times gives the whole."""
    times = race({"ours": _pair(ours)} | {n: _pair(op) for n, op in shares.items()}, 3)
    few, more = shares
    estimate = times[few] + (times[more] - times[few]) * (whole - few) / (more - few)
    report(title, {type(ours).__name__: times["ours"], "PyLops, extrapolated": estimate})


def radon2d() -> None:
    for kind in "linear", "parabolic", "hyperbolic":
        ours, theirs = (_radon2d(make, kind, GATHER) for make in (compat.Radon2D, Radon2D))
        assert error(_pair(ours)(), _pair(theirs)()) < 1e-10
        times = race({"compat.Radon2D": _pair(ours), "PyLops' Radon2D": _pair(theirs)})
        report(f"1000 × 240 × 200, {kind}, float64", times)


def hyperbolic() -> None:
    ours = HyperbolicRadon(*GATHER, dtype="float32")
    theirs = _radon2d(Radon2D, "hyperbolic", GATHER, "float32")
    times = race({"HyperbolicRadon": _pair(ours), "PyLops' Radon2D": _pair(theirs)})
    report("1000 × 240 × 200, float32", times)


def large() -> None:
    for name, (t, h) in LARGE.items():
        middles = {n: VELOCITIES[1024 // n :: 2048 // n] for n in (4, 16)}
        shares = {
            n: _radon2d(Radon2D, "hyperbolic", (t, h, v), "float32") for n, v in middles.items()
        }
        ours = HyperbolicRadon(t, h, VELOCITIES, dtype="float32")
        _race_with_shares(f"2048³, {name}, float32", ours, shares, 2048)


def volume() -> None:
    *others, py, px = VOLUME
    options = {"nfft": 1024, "engine": "numba"}
    shares = {16 * n: FourierRadon3D(*others, py[:16], px[:n], **options) for n in (1, 3)}
    _race_with_shares("512 × 64² × 64², float64", TauP3D(*VOLUME, **options), shares, 64**2)


def _patches(make: Callable, **options: object) -> pylops.LinearOperator:
    """29 × 30 patches of 16 offsets and 64 times, which overlap by half, with 21 slopes each."""
    shape, layout = (240, 992), ((16, 64), (8, 32), (21, 64))
    axes = 0.004 * np.arange(64), 12.5 * (np.arange(16) - 7.5), np.linspace(-6e-4, 6e-4, 21)
    return Patch2D(make(*axes, **options), patch2d_design(shape, *layout)[1], shape, *layout)


def patches() -> None:
    operators = {
        "TauP, as one batch": _patches(TauP, batch=870),
        "TauP, patch by patch": _patches(TauP),
        "PyLops' Radon2D": _patches(Radon2D, engine="numba"),
    }
    report("870 patches, float64", race({name: _pair(op) for name, op in operators.items()}))


def memory() -> None:
    makers = {
        **{
            f"compat.Radon2D, {kind}": partial(_radon2d, compat.Radon2D, kind, GATHER)
            for kind in ("linear", "hyperbolic")
        },
        "HyperbolicRadon": partial(HyperbolicRadon, *GATHER, dtype="float32"),
        **{
            f"HyperbolicRadon, {name}": partial(HyperbolicRadon, *axes, VELOCITIES, dtype="float32")
            for name, axes in LARGE.items()
        },
        "TauP3D": partial(TauP3D, *VOLUME),
        "TauP in Patch2D": partial(_patches, TauP, batch=870),
    }
    print("\nthe peak memory of planning and one pair, over that of the gather plus the model")
    for name, make in makers.items():
        _pair(op := make())()  # compiles
        clear_caches()
        peak = peak_bytes(lambda make=make: _pair(make())())
        print(f"  {name:<46}{peak / sum(op.shape) / op.dtype.itemsize:>8.1f}", flush=True)


if __name__ == "__main__":
    if available_cores() > 1 and not _spread_numba.parallel:
        raise RuntimeError("PyLops is on one thread: set NUMBA_NUM_THREADS before importing it")
    parts = {part.__name__: part for part in (radon2d, hyperbolic, large, volume, patches, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
