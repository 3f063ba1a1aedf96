"""FBP and projection beside ducc0 and scikit-image.

python -m benchmarks.fbp [slice] [sizes] [stack] [eps] [product] [geometry] [profile] [skimage]

`fbp_beside_ducc` and `projection_beside_ducc` return their timings, for other benchmarks.
"""

import sys
import time
from collections import Counter
from contextlib import ExitStack
from functools import cache, partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import radonops as ro
from benchmarks.peers import Ducc
from benchmarks.timing import error, peak_bytes, race, report
from radonops import ParallelBeam, RadonTransform, compat, fbp, phantoms
from radonops.backprojection._parallel.bst import view_group

TOLERANCES = (0.1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4)


class Comparison(NamedTuple):
    """Median seconds and relative errors, each under the keys "ours", "default" and "ducc0".

    "ours" has the loosest `eps` whose error is no worse than ducc0's.
    """

    eps: float
    seconds: dict[str, float]
    errors: dict[str, float]

    def speedup(self, key: str = "ours") -> float:
        return self.seconds["ducc0"] / self.seconds[key]


@cache
def scan(n_angles: int = 3200, n: int = 2048):
    """A geometry, and the float32 sinogram and the image of Gaussians from 2 pixels wide up."""
    geometry = ParallelBeam(np.arange(n_angles) * np.pi / n_angles, n)
    rows = [(1, 0, 0, n / 16), (2, 0.3 * n, 0.1 * n, n / 64), (4, -0.2 * n, 0.3 * n, 2.0)]
    phantom = phantoms.Gaussians(rows)
    return geometry, phantom.sinogram(geometry).astype("f4"), phantom.image(n).astype("f4")


def compare(ours, theirs, error_of, rounds: int) -> Comparison:
    """Race ``ours(eps)()`` and ``theirs()`` at equal accuracy."""
    allowed = error_of(theirs())
    eps = next(eps for eps in TOLERANCES if error_of(ours(eps)()) <= allowed)
    runs = {"ours": ours(eps), "default": ours(1e-4), "ducc0": theirs}
    errors = {name: error_of(run()) for name, run in runs.items()}
    # Each follows itself, so that none starts on caches and idle threads that another has left.
    turns = {(name, turn): run for name, run in runs.items() for turn in ("warm-up", "timed")}
    seconds = race(turns, rounds)
    return Comparison(eps, {name: seconds[name, "timed"] for name in runs}, errors)


def fbp_beside_ducc(n: int = 2048, rounds: int | None = None) -> Comparison:
    """`fbp` of 25n/16 views of n pixels, in float32."""
    geometry, sinogram, image = scan(25 * n // 16, n)
    ducc, inside = Ducc(geometry.angles, n), phantoms.disc(n / 2).image(n, 1)
    return compare(
        lambda eps: partial(fbp, sinogram, eps=eps),
        partial(ducc.fbp, sinogram),
        lambda result: error(result * inside, image),
        rounds or max(5, 12_000 // n),
    )


def projection_beside_ducc(n: int = 2048, rounds: int | None = None) -> Comparison:
    """`RadonTransform` onto 25n/16 views of n pixels, in float32."""
    geometry, sinogram, image = scan(25 * n // 16, n)
    # Without a filter, the views need only be long enough to hold the image's diagonal.
    ducc = Ducc(geometry.angles, n, padding=1.25)
    return compare(
        lambda eps: partial(RadonTransform(geometry, eps, dtype="float32").dot, image),
        partial(ducc.project, image),
        lambda result: error(result, sinogram),
        rounds or max(5, 12_000 // n),
    )


def table(sizes) -> None:
    for title, run in ("fbp", fbp_beside_ducc), ("RadonTransform", projection_beside_ducc):
        print(f"\n{title}, 25n/16 × n: ms, error and speed-up over ducc0")
        print(f"{'n':>6}{'ducc0':>17}{'eps':>8}{'at equal accuracy':>24}{'by default':>24}")
        for n in sizes:
            c = run(n)
            cells = {k: f"{c.seconds[k] * 1e3:8.2f} {c.errors[k]:.1e}" for k in c.seconds}
            ours = "".join(f" {cells[k]}{c.speedup(k):7.2f}" for k in ("ours", "default"))
            print(f"{n:6} {cells['ducc0']}{c.eps:8g}{ours}", flush=True)


def one_slice() -> None:
    _, sinogram, _ = scan()
    print(f"tables, scratch and image of fbp: {peak_bytes(lambda: fbp(sinogram)) / 1e6:.0f} MB")
    table([2048])


def sizes() -> None:
    table([256, 512, 1024])


def stack() -> None:
    geometry, sinogram, _ = scan()
    slices, ducc = np.stack([sinogram] * 16), Ducc(geometry.angles, 2048)

    def theirs() -> None:
        images = np.empty((16, 2048, 2048), np.float32)
        for image, views in zip(images, slices, strict=True):
            image[:] = ducc.fbp(views)

    times = race({"fbp": lambda: fbp(slices), "ducc0": theirs}, 5)
    report(
        "FBP of 16 slices, each into a new array, per slice",
        {name: t / 16 for name, t in times.items()},
    )


def eps() -> None:
    geometry, sinogram, image = scan(800, 512)
    runs = {value: partial(fbp, sinogram, eps=value) for value in (1e-4, 1e-3, 2e-2)}
    named = {f"eps={k:g}, error {error(run(), image):.1e}": run for k, run in runs.items()}
    report("FBP, 800 × 512", race(named, 25))
    pairs = {}
    for dtype, value in [("f4", 1e-4), ("f4", 1e-3), ("f4", 2e-2), ("f8", 1e-4), ("f8", 1e-10)]:
        R = RadonTransform(geometry, value, dtype=dtype)
        pairs[f"{R.dtype}, eps={value:g}"] = partial((R.H @ R).dot, image.astype(dtype))
    report("Projection and backprojection, 800 × 512", race(pairs, 25))


def product() -> None:
    for n in (512, 1024, 2048):
        g, sinogram, image = scan(25 * n // 16, n)
        kinds = ro.BSTBackprojection, ro.AngleWeights, ro.RampFilter
        B, W, F = (kind(g, dtype="float32") for kind in kinds)
        runs = {
            "fbp": partial(fbp, sinogram),
            "fbp(circle=False), the product's pixels": partial(fbp, sinogram, circle=False),
            "B @ W @ F": partial((B @ W @ F).dot, sinogram),
            "B @ (W @ F)": partial((B @ (W @ F)).dot, sinogram),
            "(B @ W @ F).H": partial((B @ W @ F).H.dot, image),
            "B": partial(B.dot, sinogram),
        }
        report(f"Products, {g.n_angles} × {n}", race(runs, 12_000 // n))


def geometry() -> None:
    g, sinogram, _ = scan()
    shifts = np.random.default_rng(0).uniform(-3, 3, g.n_angles)
    options = {
        "whole": {},
        "shifts of ±3 pixels": {"shifts": shifts},
        "256² in the middle": {"image_shape": 256},
        "256² at the rim": {"image_shape": 256, "origin": (700, -650)},
    }
    geometries = {name: ParallelBeam(g.angles, 2048, **o) for name, o in options.items()}
    report("FBP, 3200 × 2048", race({k: partial(fbp, sinogram, v) for k, v in geometries.items()}))


def profile(rounds: int = 10) -> None:
    """The time of each step of the BST, on one thread."""
    geometry, sinogram, image = scan()
    R, spent = RadonTransform(geometry, dtype="float32", workers=1), Counter()

    def timed(name):
        function = getattr(view_group, name)

        def wrapper(*args):
            start = time.perf_counter()
            function(*args)
            spent[name] += (time.perf_counter() - start) * 1e3 / rounds

        return mock.patch.object(view_group, name, wrapper)

    print("\nThe steps of 3200 × 2048 on one thread, in ms")
    for run in partial(fbp, sinogram, workers=1), partial(R.dot, image):
        run()
        with ExitStack() as active:
            for name in (
                "from_views",
                "to_lines",
                "to_image",
                "from_image",
                "from_lines",
                "to_views",
            ):
                active.enter_context(timed(name))
            for _ in range(rounds):
                run()
        print("  " + ", ".join(f"{name} {ms:.1f}" for name, ms in spent.items()))
        spent.clear()


def skimage() -> None:
    """The drop-in functions, on Shepp-Logan in float64."""
    from skimage import transform

    image, theta = phantoms.shepp_logan(512).image(512), np.arange(800) * 180 / 800
    for name, x in ("radon", image), ("iradon", transform.radon(image, theta)):
        runs = {m.__name__: partial(getattr(m, name), x, theta) for m in (compat, transform)}
        ours, theirs = (run() for run in runs.values())
        report(f"{name}, 800 × 512: they differ by {error(ours, theirs):.1%}", race(runs, 3, True))
    mild = compat.iradon(x, theta, filter_name="shepp-logan")
    print(f"  with our window shepp-logan, by {error(mild, theirs):.1%}")

    theta, noise = np.arange(400) * 180 / 400, np.random.default_rng(0).normal(size=(256, 400))
    print("\nOur noise over scikit-image's, with the same filter and with its ramp:")
    for name in "ramp", "shepp-logan", "cosine", "hamming", "hann":
        ours, theirs = (m.iradon(noise, theta, filter_name=name).std() for m in (compat, transform))
        print(f"  {name:<12}{ours / theirs:6.2f}{ours / transform.iradon(noise, theta).std():6.2f}")
    wide = phantoms.shepp_logan(384).sinogram(ParallelBeam.from_degrees(theta, 256, center=128)).T
    inner = np.hypot(*np.mgrid[-128:128, -128:128]) < 0.95 * 128
    for name in "ramp", "hann":
        ours, theirs = (m.iradon(wide, theta, filter_name=name) for m in (compat, transform))
        whole, part = error(ours, theirs), error(ours[inner], theirs[inner])
        print(f"A wide sample, {name}: they differ by {whole:.0%}, or {part:.0%} without the rim")


OTHERS = sizes, stack, eps, product, geometry, profile, skimage
PARTS = {"slice": one_slice} | {f.__name__: f for f in OTHERS}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
