"""How far each headline job is from its floor: its FFTs alone, or its memory traffic alone.

python -m benchmarks.floors
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

import numpy as np

import radonops as ro
from benchmarks import fan_beam, fbp, total_variation
from benchmarks.timing import race
from radonops._runtime.buffers.memory import aligned
from radonops._runtime.compiling.jit import kernel
from radonops._runtime.cores.threads import parallel_for
from radonops._runtime.ffts.lane_fft import SIGNALS, lane_fft, transform
from radonops._runtime.limits import available_cores
from radonops.backprojection._parallel.bst.gridding import LINES
from radonops.backprojection._parallel.bst.plan import BSTPlan

Job = Callable[[], object]


@kernel
def repeat(data, plan, count):
    for _ in range(count):
        transform(data, plan)


def ffts(counts: dict[int, int], dtype: str) -> Job:
    """So many complex FFTs of each length, on all cores, on data that stay in the cache."""
    cores, real = available_cores(), np.dtype(dtype)

    def share(_: int) -> None:
        for n, count in counts.items():
            data = aligned((n * SIGNALS,), np.result_type(real, 1j))
            data[:] = 0
            repeat(data, lane_fft(n, 1, real), count // (SIGNALS * cores))

    return partial(parallel_for, share, cores, cores)


def slice_theorem_ffts(job: Job, dtype: str = "float32") -> Job:
    """The FFTs of all projections and backprojections in `job`."""
    counts, run = Counter(), BSTPlan._run

    def counted(plan, steps, groups, *arguments):
        for group in groups:
            counts[group._grid.length // 2] += len(group._views.views)
            counts[group._lines.length] += LINES * len(group._lines.tiles)
            counts[group._strips.length] += SIGNALS * group._lines.strips
        run(plan, steps, groups, *arguments)

    job()
    with mock.patch.object(BSTPlan, "_run", counted):
        job()
    return ffts(counts, dtype)


def traffic(source: np.ndarray, result: np.ndarray) -> Job:
    """Read the input once, and fill a fresh result, on all cores unless it is tiny."""
    cores = available_cores() if result.nbytes > 1 << 20 else 1

    def run() -> None:
        inputs, outputs = source.reshape(-1), np.empty(result.size, result.dtype)
        parts = [np.array_split(array, cores) for array in (inputs, outputs)]
        parallel_for(lambda i: parts[1][i].fill(parts[0][i].max()), cores, cores)

    return run if cores > 1 else lambda: np.full(result.shape, source.max())


def jobs() -> Iterator[tuple[str, Job, str, Job]]:
    def by_slice_theorem(name: str, job: Job, dtype: str = "float32"):
        return name, job, "FFTs", slice_theorem_ffts(job, dtype)

    def pair(op, x) -> Job:
        return lambda: op.H @ (op @ x)

    for n in 256, 512, 1024, 2048:
        geometry, sinogram, image = fbp.scan(25 * n // 16, n)
        yield by_slice_theorem(f"fbp, {n}", partial(ro.fbp, sinogram))
    R = ro.RadonTransform(geometry, dtype="float32")
    yield by_slice_theorem("RadonTransform, 2048", partial(R.dot, image))
    R = ro.RadonTransform(fan_beam.scan(), dtype="float32")
    yield by_slice_theorem("fan-beam pair", pair(R, np.ones(R.dims, "float32")))
    R, y = total_variation.scan(256, 200, 1e4)
    solve = partial(ro.solvers.total_variation, R, y, 20, nonnegative=True)
    yield by_slice_theorem("total_variation", solve, R.dtype.name)
    for n in 32, 2048:
        A, x = ro.ADRT(n, dtype="float32"), np.ones((n, n), "float32")
        yield f"ADRT, {n}", partial(A.dot, x), "memory", traffic(x, A @ x)
    n, x = 1024, np.random.default_rng(0).random((1024, 1024))
    floor = ffts({3 * n: 2 * n, n: 8 * n}, "float64")
    yield "PseudopolarFT", partial(ro.PseudopolarFT(n, "odd").dot, x), "FFTs", floor
    floor = ffts({2 * n: 2 * n, n: 8 * n}, "float64")
    yield "SlantStack", partial(ro.SlantStack(n).dot, x), "FFTs", floor
    axes = 0.004 * np.arange(1000), 12.5 * np.arange(240), np.linspace(-6e-4, 6e-4, 241)
    T = ro.TauP(*axes, nfft=2048)
    yield "TauP pair", pair(T, np.ones(T.dims)), "FFTs", ffts({1024: 962, 240: 8200}, "float64")


if __name__ == "__main__":
    for name, job, kind, floor in jobs():
        ours, least = race({"job": job, "floor": floor}, 21).values()
        print(f"{name:<22}{ours * 1e3:9.3f} ms{kind:>8}{least * 1e3:9.3f} ms{ours / least:7.1f} x")
