"""How often the solvers apply a composed operator, beside the projector alone.

python -m benchmarks.compositions [size ...] [picture ...]

Each count includes the set-up, and is the larger of the numbers of forward and adjoint
applications. The prior is TV with x ≥ 0. The minimiser is from a long run in double precision.
"""

import functools
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from benchmarks.problems import picture
from benchmarks.timing import error
from radonops import ParallelBeam, RadonTransform
from radonops._runtime.foreign.expressions import walk
from radonops.solvers import ConvergenceWarning, misfits, priors, proximal

MIXING = np.array([[1.0, 3.6], [0.8, 1.9]])  # water and bone, at two energies


@dataclass
class Case:
    Op: Any
    y: Any
    prior: Any
    options: dict[str, Any] = field(default_factory=dict)
    block: int | None = None  # of the unknown, if that alone is judged

    def solve(self, **options: Any):
        return proximal(self.Op, self.y, self.prior, **self.options, **options)


def sparse_projector(geometry: ParallelBeam, n: int) -> scipy.sparse.csr_array:
    """Another library's kind of projector: each pixel is shared between its two nearest rays."""
    x, y = (axis.ravel() for axis in np.meshgrid(*2 * [np.arange(n) - (n - 1) / 2]))
    views = []
    for angle in geometry.angles:
        t = x * np.cos(angle) - y * np.sin(angle) + (n - 1) / 2
        rays = np.floor(t).astype(int) + np.arange(2)[:, None]
        shares, hits = 1 - np.abs(t - rays), (rays >= 0) & (rays < n)
        pixels = np.broadcast_to(np.arange(n * n), rays.shape)
        views += [scipy.sparse.csr_array((shares[hits], (rays[hits], pixels[hits])), (n, n * n))]
    return scipy.sparse.vstack(views).tocsr()


def cases(n: int, name: str) -> dict[str, Callable[[], Case]]:
    """The problems on one picture, by name."""
    views, rng = 3 * n // 4, np.random.default_rng(n)
    geometry = ParallelBeam(np.arange(views) * np.pi / views, n)
    R, image = RadonTransform(geometry), picture(name, n)[0]
    sigma = 0.01 * (R @ image).max()
    y, lam = R @ image + rng.normal(0, sigma, R.dimsd), 0.7 * sigma * views**0.5

    offsets = rng.normal(0, sigma, n)

    def tv(scale: float = 1, **options: Any):
        return priors.TV(scale * lam, **options) + priors.Bounds(0)

    def noisy(Op: Any, x: np.ndarray) -> np.ndarray:
        return (Op @ x.ravel() + rng.normal(0, sigma, Op.shape[0])).reshape(Op.dimsd)

    def halves(scale: float) -> Case:
        parts = [RadonTransform(geometry[: views // 2]), RadonTransform(geometry[views // 2 :])]
        data = [y[: views // 2], scale * y[views // 2 :]]
        Op = pylops.VStack([parts[0], scale * parts[1]])
        return Case(Op, data, tv(), {"weights": [1, scale**-2]})

    def rings(scale: float, lam: float = 20) -> Case:
        spread = pylops.VStack([pylops.Identity(n)] * views)
        Op = pylops.HStack([R, scale * spread])
        return Case(Op, y + offsets, [tv(), priors.L2(lam * scale**2)])

    def materials(Op: Any, images: np.ndarray | None = None) -> Case:
        return Case(Op, noisy(Op, overlapping if images is None else images), tv(axes=(1, 2)))

    def pet() -> Case:
        Op = pylops.Diagonal(np.exp(-3.6 / n * (R @ (image > 0).astype(float)))) @ blur @ R
        activity = 500 / n * image / image.mean()
        counts = rng.poisson(np.maximum(Op @ activity, 0) + 1)
        prior = priors.TV(0.01 * views**0.5) + priors.Bounds(0)
        return Case(Op, counts, prior, {"misfit": misfits.Poisson(1.0)})

    def foreign() -> Case:
        Op = pylops.MatrixMult(sparse_projector(geometry, n))
        return Case(pylops.LinearOperator(Op, dims=(n, n)), noisy(Op, image), tv())

    bell = np.exp(-((np.arange(-4, 5) / 1.2) ** 2) / 2)
    blur = pylops.signalprocessing.Convolve1D(R.dimsd, bell / bell.sum(), offset=4, axis=1)
    swap = pylops.Transpose(R.dimsd, (1, 0))
    fft = pylops.signalprocessing.FFT(R.dimsd, axis=1, norm="ortho")
    bone = picture("ellipses", n)[0]
    overlapping, water_and_bone = (
        np.stack([image, image.T / 2]),
        np.stack([image * (bone == 0), bone]),
    )
    both = RadonTransform(geometry, batch=2)
    mix_images, mix_data = (pylops.MatrixMult(MIXING, otherdims=s) for s in (R.dims, R.dimsd))
    return {
        "R alone": lambda: Case(R, y, tv()),
        "VStack of two halves": functools.partial(halves, 1),
        "The same, one half times 1000": functools.partial(halves, 1000),
        "BlockDiag of two frames": lambda: Case(pylops.BlockDiag([R, R]), [y, y], tv(axes=(1, 2))),
        "Transposed data": lambda: Case(swap @ R, y.T, tv()),
        "A unitary FFT of the data": lambda: Case(fft @ R, fft @ y, tv()),
        "A sum": lambda: Case(0.25 * R + 0.75 * RadonTransform(geometry), y, tv()),
        "A wrapper": lambda: Case(pylops.LinearOperator(R), y, tv()),
        "A sparse matrix": foreign,
        "A detector's blur": lambda: Case(blur @ R, noisy(blur @ R, image), tv()),
        "Two materials, M @ R": lambda: materials(mix_data @ both),
        "Two materials, R @ M": lambda: materials(both @ mix_images),
        "Two materials, Kronecker": lambda: materials(
            pylops.Kronecker(pylops.MatrixMult(MIXING), R)
        ),
        "Water beside bone": lambda: materials(both @ mix_images, water_and_bone),
        "Image and rings": functools.partial(rings, 1),
        "The same, rings times 30": functools.partial(rings, 30),
        "The same, rings over 30": functools.partial(rings, 1 / 30),
        "The same, the offsets alone": lambda: replace(rings(1), block=1),
        "The same, a weaker prior": functools.partial(rings, 1, 1),
        "PET": pet,
    }


def counted(case: Case) -> Callable[[], int]:
    """A function that says how often the projector inside the operator has since been applied."""
    parts = [op for op in walk(case.Op) if isinstance(op, RadonTransform | pylops.MatrixMult)]
    part, calls = max(parts, key=lambda op: op.shape[0]), [0, 0]

    def spy(k: int, method: Callable, *arguments: Any):
        calls[k] += 1
        return method(part, *arguments)

    for k, name in enumerate(("_matvec", "_rmatvec")):
        setattr(part, name, functools.partial(spy, k, getattr(type(part), name)))
    # An expression may apply its projector twice, so count in units of one whole application.
    case.Op.matvec(np.zeros(case.Op.shape[1]))
    unit, calls[0] = calls[0], 0
    return lambda: -(-max(calls) // unit)


def distance(x: Any, exact: Any, block: int | None = None) -> float:
    """The relative error of all of x, or of one of its blocks."""
    if not isinstance(x, tuple):
        return error(x, exact)
    chosen = slice(None) if block is None else slice(block, block + 1)
    return error(*(np.concatenate([part.ravel() for part in v[chosen]]) for v in (x, exact)))


def measure(case: Case) -> tuple[int, int, float]:
    """The applications to come within 1% for good, those to the stop, and the error there."""
    first = case.solve()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        exact = case.solve(rtol=1e-6, maxiter=max(250, 3 * first.iterations)).x
    count, far = counted(case), [0]

    def watch(x: Any) -> None:
        if distance(x, exact, case.block) >= 0.01:
            far[0] = count()

    solution = case.solve(callback=watch)
    return far[0] + 1, count(), distance(solution.x, exact, case.block)


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:] if word.isdigit()] or [96, 160, 256]
    names = [word for word in sys.argv[1:] if not word.isdigit()] or [
        "astronaut",
        "coffee",
        "rocket",
    ]
    print("Applications to 1%, and to the stop; the error there")
    tables = [cases(n, name) for n, name in zip(sizes, names, strict=True)]
    print(
        f"{'':32}" + "".join(f"{f'{n}², {name}':>20}" for n, name in zip(sizes, names, strict=True))
    )
    for label in tables[0]:
        cells = ("{:>7}{:>6}{:>7.2%}".format(*measure(table[label]())) for table in tables)
        print(f"{label:<32}" + "".join(cells), flush=True)
