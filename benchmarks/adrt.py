"""The ADRT beside the adrt package: ``python -m benchmarks.adrt [part ...]``."""

import sys
import warnings
from collections.abc import Iterable
from functools import partial

import numpy as np

from benchmarks.timing import error, peak_bytes, race, report
from radonops._runtime.buffers import memory as buffers
from radonops.adrt import ADRT, ADRTQuadrant


def _whole_image(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).integers(0, 2**16, shape).astype(float)


def transform_times(
    n: int,
    batch: int | None = None,
    adjoint: bool = False,
    workers: int | None = None,
    rounds: int = 21,
) -> dict[str, float]:
    """Seconds of one call of ours and of the adrt package's, in float32. Ours comes first."""
    import adrt

    def peer_adjoint(data: np.ndarray) -> np.ndarray:
        return adrt.utils.truncate(adrt.bdrt(data)).sum(-3)

    op = ADRT(n, dtype="float32", batch=batch, workers=workers)
    calls = max(1, 2**15 // op.shape[1])  # a tiny transform is timed over several calls
    op, peer = (op.H, peer_adjoint) if adjoint else (op, adrt.adrt)
    x = np.random.default_rng(0).standard_normal(op.dims, "float32")
    assert error(op @ x, peer(x)) < 1e-6

    def ours() -> None:
        for _ in range(calls):
            op @ x

    def theirs() -> None:
        for _ in range(calls):
            peer(x)

    seconds = race({"radonops": ours, "adrt": theirs}, rounds)
    return {name: value / calls for name, value in seconds.items()}


def _row(n: int, batch: int | None, workers: int | None = None, rounds: int = 21) -> None:
    label = f"{batch or 1} of {n} x {n}" + (f", workers={workers}" if workers else "")
    print(f"  {label:<32}", end="")
    for title, adjoint in (("forward", False), ("adjoint", True)):
        ours, theirs = transform_times(n, batch, adjoint, workers, rounds).values()
        print(f"{title:>10}{ours * 1e3:>9.3f} ms{theirs / ours:>7.2f} x", end="")
    print(flush=True)


def large() -> None:
    """One image of 2048 x 2048. The adrt package's wheels use one thread."""
    print("\nour time in float32, and the adrt package's over ours")
    for workers in (None, 1):
        _row(2048, None, workers, 5)


def small() -> None:
    """Single small images, and batches of them."""
    print("\nour time in float32, and the adrt package's over ours")
    for n in (16, 32, 64, 128):
        _row(n, None, rounds=101)
    for n in (8, 16, 32, 64, 128):
        _row(n, 2**18 // n**2)


def memory() -> None:
    """The peak beyond the output, with no buffers kept from earlier calls."""
    op = ADRT(2048, dtype="float32")
    print("\nworking memory, 2048 x 2048, float32")
    for title, side in (("forward", op), ("adjoint", op.H)):
        x = np.ones(side.dims, "float32")
        output = (side @ x).nbytes
        buffers._idle.clear()
        print(f"  {title}: {peak_bytes(partial(side.dot, x)) / output - 1:.2f} of the output")


def inverse() -> None:
    """`iadrt` always inverts four quadrants, so we do too, each with its check."""
    import adrt

    ops = [ADRTQuadrant(2048, quadrant) for quadrant in range(4)]
    image = _whole_image(ops[0].dims)
    data = adrt.adrt(image)

    def ours() -> list[np.ndarray]:
        return [op.inverse(quadrant) for op, quadrant in zip(ops, data, strict=True)]

    assert all(np.array_equal(result, image) for result in ours())
    seconds = race({"radonops": ours, "adrt.iadrt": lambda: adrt.iadrt(data)}, 3)
    report("inverse of 4 quadrants, 2048 x 2048, 16-bit values in float64", seconds)


def inverse_times(sizes: Iterable[int], rounds: int = 5) -> dict[int, float]:
    """Seconds of `ADRTQuadrant.inverse` for each n, in int64 on one thread, with its check."""
    seconds = {}
    for n in sizes:
        op = ADRTQuadrant(n, dtype="int64", workers=1)
        image = _whole_image(op.dims)
        data = op @ image
        assert np.array_equal(op.inverse(data), image)
        seconds[n] = race({"inverse": partial(op.inverse, data)}, rounds)["inverse"]
    return seconds


def growth() -> None:
    """Rim's Theorem 1: the time divided by N log N, for N pixels, stays level."""
    print("\ngrowth of the inverse\n      n          ms   ns / (N log2 N)")
    for n, seconds in inverse_times(2**m for m in range(6, 13)).items():
        print(f"{n:>7}{seconds * 1e3:>12.2f}{seconds * 1e9 / (n**2 * np.log2(n**2)):>12.2f}")


def stability() -> None:
    """The error of Rim's formula on white noise; a star marks a warning."""
    print("\nrelative error of the inverse\n      n   float64    float32")
    for n in (2**m for m in range(2, 10)):
        image, cells = np.random.default_rng(0).standard_normal((n, n)), []
        for dtype in ("float64", "float32"):
            op = ADRTQuadrant(n, dtype=dtype)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = op.inverse(op @ image)
            cells.append(f"{error(result, image):>10.0e}{'*' if caught else ' '}")
        print(f"{n:>7}" + "".join(cells))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (large, small, memory, inverse, growth, stability)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"the parts are {', '.join(parts)}; got {', '.join(unknown)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
