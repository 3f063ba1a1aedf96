"""All backprojectors side by side, and Figures 10 to 12 of Koshev et al.

python -m benchmarks.methods [slice] [paper]
"""

import itertools
import math
import sys
from functools import partial

import numpy as np

from benchmarks.fbp import scan
from benchmarks.peers import Ducc
from benchmarks.timing import error, peak_bytes, race, report
from radonops import (
    AngleWeights,
    BSTBackprojection,
    DirectBackprojection,
    LogPolarBackprojection,
    ParallelBeam,
    PolarBSTBackprojection,
    RampFilter,
    phantoms,
)

METHODS = {
    "BST": BSTBackprojection,
    "log-polar, 3": partial(LogPolarBackprojection, sectors=3),
    "log-polar": LogPolarBackprojection,
    "polar BST": PolarBSTBackprojection,
    "direct": DirectBackprojection,
}


def row(first: object, values, style: str = "") -> None:
    print(f"{first!s:>12}" + "".join(f"{value:>14{style}}" for value in values), flush=True)


def one_slice() -> None:
    from algotom.rec.reconstruction import back_projection_cpu

    geometry, sinogram, _ = scan()
    ours = {name: method(geometry, dtype="float32") for name, method in METHODS.items()}
    for name in ("log-polar, 3", "log-polar"):
        B = ours[name]
        peak = peak_bytes(lambda B=B: B @ sinogram)
        print(f"{name}: mesh {B.mesh_shape}, peak {peak / 1e9:.2f} GB, stated {B.nbytes / 1e9:.2f}")
    angles, center = geometry.angles.astype("f4"), np.float32(geometry.center)
    runs = {name: partial(B.dot, sinogram) for name, B in ours.items()}
    views = itertools.chain([8], itertools.repeat(None))  # the warm-up need only compile

    def algotom() -> None:
        count = next(views)
        back_projection_cpu(sinogram[:count], angles[:count], center)

    times = race(runs | {"algotom": algotom}, 2)
    report("Backprojection, 3200 × 2048", times)
    row("", METHODS)
    row("algotom / it", [times["algotom"] / times[name] for name in METHODS], ".1f")


def filtered_backprojections(geometry: ParallelBeam) -> dict:
    """FBP by each method, with the views filtered onto a detector that covers the corners."""
    n, single = geometry.n_detectors, {"dtype": "float32"}
    extra = math.ceil(0.21 * n) + 8
    wide = ParallelBeam(geometry.angles, n + 2 * extra, image_shape=n)
    F = AngleWeights(wide, **single) @ RampFilter(wide, **single)

    def through(B):
        return lambda sinogram: B @ (F @ np.pad(sinogram, ((0, 0), (extra, extra))))

    runs = {name: through(method(wide, **single)) for name, method in METHODS.items()}
    return runs | {"ducc0": Ducc(geometry.angles, n).fbp}


def figure_10() -> None:
    print("\nFigure 10a: ms for an FBP of n views × n detectors")
    row("n", [*METHODS, "ducc0"])
    for n in (256, 512, 1024, 2048):
        geometry, sinogram, _ = scan(n, n)
        runs = {
            name: partial(f, sinogram) for name, f in filtered_backprojections(geometry).items()
        }
        row(n, [1e3 * seconds for seconds in race(runs, 3).values()], ".1f")

    print("\nFigure 10b: backprojection of 512 × 512, against the zero-padding z")
    row("z", ["polar BST, ms", "its error", "log-polar, ms"])
    geometry, head = scan(512, 512)[0], phantoms.Gaussians([(1, 0, 0, 30), (2, 100, 60, 4)])
    views, exact = AngleWeights(geometry) @ head.sinogram(geometry), head.backprojection(512)
    for z in (1, 2, 4, 8):
        # Our log-polar mesh depends on the image alone, so padding only lengthens the views.
        long = ParallelBeam(geometry.angles, 512 * z, image_shape=512)
        padded = np.pad(views, ((0, 0), (256 * (z - 1),) * 2))
        polar = partial(PolarBSTBackprojection(geometry, padding=z, dtype="float32").dot, views)
        logpolar = partial(LogPolarBackprojection(long, dtype="float32").dot, padded)
        times = race({"polar": polar, "log": logpolar}, 3)
        row(z, [1e3 * times["polar"], error(polar(), exact), 1e3 * times["log"]], ".3g")


def figure_11() -> None:
    print("\nFigure 11: % error of the FBP of Shepp-Logan, 800 × 512, against the sinogram's")
    geometry, head = scan(800, 512)[0], phantoms.shepp_logan(512)
    exact, image, inside = (
        head.sinogram(geometry),
        head.image(512),
        phantoms.disc(256).image(512, 1),
    )
    runs = filtered_backprojections(geometry)
    row("sinogram", runs)
    for dose in (1e12, 1e5, 1e4, 1e3, 1e2):
        noisy = phantoms.poisson_noise(exact, dose).astype("f4")
        errors = [100 * error(run(noisy) * inside, image) for run in runs.values()]
        row(f"{100 * error(noisy, exact):.2f}", errors, ".1f")


def figure_12() -> None:
    print("\nFigure 12: error against the closed forms, 800 × 512")
    geometry = scan(800, 512)[0]
    blobs = phantoms.Gaussians([(1, 0, 0, 8), (4, 150, 60, 2), (2, -90, 110, 4)])
    row("", METHODS)
    for name, phantom in ("disc", phantoms.disc(200)), ("Gaussians", blobs):
        views, exact = (
            AngleWeights(geometry) @ phantom.sinogram(geometry),
            phantom.backprojection(512),
        )
        row(name, [error(method(geometry) @ views, exact) for method in METHODS.values()], ".1e")
    runs, sinogram = filtered_backprojections(geometry), blobs.sinogram(geometry)
    row("their FBP", [error(runs[name](sinogram), blobs.image(512)) for name in METHODS], ".1e")


def mesh_size() -> None:
    print("\n(5.7) at Ns = Nx = Ny = 1024. The paper: N_ρ = 3546")
    print(f"  the formula with Δs = 2/1024: {math.log(1 / 1024) / math.log(1 - 2 / 1024):.0f}")
    for sectors in (None, 3):
        B = LogPolarBackprojection(ParallelBeam([0], 1024), sectors)
        print(f"  sectors={sectors}: (N_φ, N_ρ) = {B.mesh_shape}, exp(ρ₀) = {math.exp(B.rho0):.3g}")


def paper() -> None:
    for part in (figure_10, figure_11, figure_12, mesh_size):
        part()


if __name__ == "__main__":
    for part in sys.argv[1:] or ("slice", "paper"):
        {"slice": one_slice, "paper": paper}[part]()
