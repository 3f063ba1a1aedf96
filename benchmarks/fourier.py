"""The Fourier method beside the direct sums: ``python -m benchmarks.fourier [case ...]``.

A case is work:scan:size. The work is fbp, loose (fbp with eps=1e-3) or pair (a projection and its
adjoint). The scan is a cone's half angle in degrees, or tilt for laminography at 30°. The cases of
1024³ need 16 GB.
"""

import sys
import time
from functools import partial

import numpy as np

import radonops
from benchmarks.cone_beam import scan
from radonops import ParallelBeam3D, RadonTransform, fbp

CASES = [f"fbp:5:{n}" for n in (128, 192, 256, 512, 1024)]
CASES += ["fbp:10:512", "fbp:10:1024", "pair:5:512", "fbp:tilt:512", "loose:tilt:512"]
CASES += ["pair:tilt:512"]
LARGEST_WHOLE = 512  # above this size, the direct sum is timed on an eighth of the views
LONGEST = 45  # seconds, after which a case starts no further round


def geometry_of(kind: str, n: int):
    views = round(1.4 * n)
    if kind == "tilt":
        return ParallelBeam3D(scan(n, views).angles, n, tilt=np.pi / 6)
    return scan(n, views, degrees=float(kind))


def seconds(work: str, geometry, method: str, x: np.ndarray, y: np.ndarray) -> float:
    """The time of one call, with its set-up."""
    radonops.clear_caches()
    start = time.perf_counter()
    if work != "pair":
        fbp(y, geometry, method=method, out=x, eps=1e-3 if work == "loose" else 1e-4)
    else:
        R = RadonTransform(geometry, method=method, dtype="float32")
        R.H @ (R @ x)
    return time.perf_counter() - start


def compare(work: str, kind: str, n: int, rounds: int) -> tuple[float, float]:
    """The least seconds of the direct method and of the Fourier method, which take turns."""
    g, rng = geometry_of(kind, n), np.random.default_rng(0)
    x = np.repeat(rng.random((1, n, n), "float32"), n, axis=0)
    y = np.repeat(rng.random((n, 1, n), "float32"), g.n_angles, axis=1)
    step = 1 if n <= LARGEST_WHOLE else 8
    direct = partial(seconds, work, g[::step], "direct", x, y[:, ::step])
    times, start = [], time.perf_counter()
    while len(times) < rounds and time.perf_counter() - start < LONGEST:
        times.append((step * direct(), seconds(work, g, "fourier", x, y)))
    return tuple(np.min(times, axis=0))


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        work, kind, size = case.split(":")
        compare(work, kind, 64, 1)  # compiles the kernels
        direct, fourier = compare(work, kind, int(size), 3)
        estimate = geometry_of(kind, int(size))._fourier_gain()
        print(
            f"{case:<16}direct {direct:.2f} s, Fourier {fourier:.2f} s:",
            f"{direct / fourier:.2f} times",
            f"(recon estimates {estimate:.2f})" * (work == "fbp"),
            flush=True,
        )
