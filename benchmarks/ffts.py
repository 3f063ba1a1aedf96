"""The FFTs that radonops uses in place of FFTW, beside FFTW: ``python -m benchmarks.ffts``."""

import time
from functools import partial

import numpy as np
import pyfftw
import scipy.fft

from benchmarks.timing import race
from radonops._runtime.compiling.jit import kernel
from radonops._runtime.ffts.lane_fft import SIGNALS, lane_fft, transform

REPEATS = 2000


@kernel
def repeated(data, plan):
    for _ in range(REPEATS):
        transform(data, plan)


def lanes() -> None:
    """Our own FFT, on eight signals that stay in the cache."""
    for dtype in "complex64", "complex128":
        for n in 256, 640, 1280, 2560:
            signals = pyfftw.zeros_aligned((SIGNALS, n), dtype)
            execute = pyfftw.FFTW(signals, pyfftw.zeros_aligned(signals.shape, dtype)).execute
            signals[:] = 0
            plan = lane_fft(n, -1, signals.real.dtype)
            ours, theirs = race(
                {
                    "ours": partial(repeated, pyfftw.zeros_aligned(signals.size, dtype), plan),
                    "FFTW": lambda execute=execute: [execute() for _ in range(REPEATS)],
                },
                5,
            ).values()
            print(f"8 signals of {n}, {dtype}: ours is {theirs / ours:.1f} times as fast as FFTW")


def solvers() -> None:
    """The transforms that a solver makes once or twice in a step, in a shape of the user's."""
    for n in 256, 1024:
        views, image = np.ones((25 * n // 16, n), "f4"), np.ones((n, n), "f4")
        source, target = pyfftw.empty_aligned((2, *views.shape), "f4")
        jobs = {
            f"DCT of {len(views)} views of {n}": (
                partial(scipy.fft.dct, views),
                partial(pyfftw.FFTW, source, target, direction=["FFTW_REDFT10"]),
            ),
            f"real FFT of {n}²": (
                partial(scipy.fft.rfftn, image),
                partial(pyfftw.builders.rfftn, image, planner_effort="FFTW_MEASURE", threads=1),
            ),
        }
        for name, (theirs, planned) in jobs.items():
            pyfftw.forget_wisdom()
            start, plan = time.perf_counter(), planned()
            planning, plan.input_array[:] = time.perf_counter() - start, 1
            seconds = race({"SciPy": theirs, "FFTW": plan.execute}, 21)
            saved = seconds["SciPy"] - seconds["FFTW"]
            repaid = f"after {planning / saved:.0f} calls" if saved > 0 else "never"
            times = ", ".join(f"{who} {1e3 * value:.2f} ms" for who, value in seconds.items())
            print(f"{name}: {times}; FFTW's planning takes {planning:.2f} s, repaid {repaid}")


if __name__ == "__main__":
    lanes()
    solvers()
