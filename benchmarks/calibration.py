"""How closely `calibrate` finds a geometry, and how long it takes beside `fbp`.

    python -m benchmarks.calibration [--size 64] [--seeds 0 1 2] [--only WORD] [--sample KIND]
    python -m benchmarks.calibration --time 1024 [--free shifts]
    python -m benchmarks.calibration --command [--size 128]

The last form compares `calibrate` with the mirror images by which `radonops recon` finds the centre
and the roll. The noise is 2% of the data's largest value. Except with --time, the data are closed
forms, so they owe nothing to the projector. Each line gives the largest miss over the seeds, and in
brackets the largest estimated error.
"""

import argparse
import itertools
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from radonops import (
    ConeBeam,
    FanBeam,
    ParallelBeam,
    ParallelBeam3D,
    RadonTransform,
    calibrate,
    fbp,
    phantoms,
)
from radonops.scans import find_center, open_scan, reconstruct

# The sample's radius and half height, over half the detector's width.
SAMPLES = {"inside": (0.7, 0.6), "tall": (0.7, 1.6), "wide": (1.6, 1.6)}


def textured(geometry, kind, rng):
    """An ellipsoid with 150 grains and pores in each field of view. At a tilt, it is a plate."""
    half = geometry.n_detectors / 2
    radius, height = np.multiply(SAMPLES[kind], half)
    is_volume = len(geometry.image_shape) == 3
    if is_volume and geometry.tilt:
        radius, height = radius * (1.5 if kind == "wide" else 1), height * (0.1 + (kind == "tall"))
    count = round(150 * max(radius**2 * (height / half if is_volume else 0.3) / half**2, 0.5))
    places = rng.normal(size=(count, 3))
    places *= rng.random((count, 1)) ** (1 / 3) / np.linalg.norm(places, axis=1, keepdims=True)
    grains = np.column_stack(
        [
            rng.choice([-1, 1, 2], count),
            places * [0.85 * radius, 0.75 * radius, 0.85 * height],
            half * rng.uniform(0.03, 0.12, (count, 3)),
            rng.uniform(0, np.pi, count),
        ]
    )
    rows = np.vstack([[0.5, 0, 0, 0, radius, 0.9 * radius, height, 0], grains])
    if is_volume:
        return phantoms.Ellipsoids(rows)
    return phantoms.Ellipses(rows[:, [0, 1, 2, 4, 5, 7]])


def measured(geometry, kind, rng):
    data = textured(geometry, kind, rng).sinogram(geometry)
    return (data + rng.normal(0, 0.02 * data.max(), data.shape)).astype("f4")


def cases(n):
    """The name, the first guess and the free names of each case."""
    turn = np.arange(views := 3 * n // 2) * 2 * np.pi / views
    fine = np.arange(360) * 2 * np.pi / 360
    distance = n / 2 / math.tan(math.radians(5))  # the cone spans 10° in all
    lengths = {"source_distance": distance, "detector_distance": 2 * distance}
    cone = ConeBeam(turn, n, detector_spacing=2, **lengths)
    fan = FanBeam(fine, 4 * n, source_distance=8 * n, detector_distance=16 * n, detector_spacing=2)
    tilted = math.radians(30)
    yield "parallel, half turn", ParallelBeam(fine / 2, 4 * n), ["center"]
    yield "parallel, full turn", ParallelBeam(fine, 4 * n), ["center"]
    yield "fan", fan, ["center"]
    yield "parallel 3-D, half turn", ParallelBeam3D(turn / 2, n), ["center_column", "roll"]
    yield "cone", cone, ["center", "roll"]
    yield "laminography", ParallelBeam3D(turn, n, tilt=tilted), ["tilt"]
    yield "cone laminography", replace(cone, tilt=tilted), ["tilt"]
    yield "parallel, half turn", ParallelBeam(fine / 2, 4 * n), ["shifts"]
    yield "fan", fan, ["shifts"]
    yield "cone", cone, ["shifts"]
    yield "parallel, half turn", ParallelBeam(fine / 2, 4 * n), ["angles"]
    yield "cone", cone, ["angles"]


def disturbed(guess, free, rng):
    """The true geometry: 5 pixels, 2° of roll, 4° of tilt, 1 pixel rms or 1° rms from the guess."""
    signs, changes = rng.choice([-1, 1], 4), {}
    if "center" in free or "center_column" in free:
        off = (5 + rng.uniform(0, 0.5, 2)) * signs[:2] * ["center" in free, 1]
        changes["center"] = guess.center + (off if np.ndim(guess.center) else off[1])
    for name, degrees in ("roll", 2 * signs[2]), ("tilt", 4 * signs[3]):
        if name in free:
            changes[name] = getattr(guess, name) + math.radians(degrees)
    if "shifts" in free:
        changes["shifts"] = rng.normal(0, 1, guess.shifts.shape)
    if "angles" in free:
        changes["angles"] = guess.angles + np.radians(rng.normal(0, 1, guess.n_angles))
    return replace(guess, **changes)


def misses(result, true):
    """For each quantity, how far it is from the truth and its estimated error."""
    found = result.geometry
    for name, error in result.errors.items():
        if name.startswith("center"):
            miss = np.abs(np.atleast_1d(np.subtract(found.center, true.center)))
            yield "column", miss[-1], np.ravel(error)[-1]
            if np.ndim(error):
                yield "row", miss[0], error[0]
        elif name == "shifts":  # less a movement of the whole sample
            miss = (found.shifts - true.shifts).reshape(true.n_angles, -1)
            waves = np.column_stack([np.cos(true.angles), np.sin(true.angles)])
            miss[:, -1] -= waves @ np.linalg.lstsq(waves, miss[:, -1])[0]
            miss[:, :-1] -= miss[:, :-1].mean(axis=0)
            yield name, np.sqrt(np.mean(miss**2)), error
        else:
            miss = getattr(found, name) - getattr(true, name)
            miss = np.std(miss) if name == "angles" else abs(miss)
            yield f"{name} (°)", math.degrees(miss), math.degrees(error)


def accuracy(n, seeds, only, kinds):
    for name, guess, free in cases(n):
        label = f"{name}: {' '.join(free)}"
        for kind in kinds if only in label else ():
            if kind == "tall" and len(guess.image_shape) == 2:
                continue
            worst, seconds = {}, 0.0
            for seed in seeds:
                true = disturbed(guess, free, rng := np.random.default_rng(seed))
                data, start = measured(true, kind, rng), time.process_time()
                result = calibrate(data, guess, free)
                seconds += (time.process_time() - start) / len(seeds)
                for quantity, *pair in misses(result, true):
                    worst[quantity] = np.maximum(worst.get(quantity, 0), pair)
            figures = ", ".join(
                f"{k} {miss:.3f} ({error:.3f})" for k, (miss, error) in worst.items()
            )
            print(
                f"{label:44}{kind:8}{figures}; misfit {result.misfit:.4f}, {seconds:.1f} CPU s",
                flush=True,
            )


def timing(n, free):
    """One cone beam of n³, from 1.5 n views. The projector makes the data, to save minutes."""
    guess, rng = next(case[1] for case in cases(n) if case[0] == "cone"), np.random.default_rng(0)
    true = disturbed(guess, free, rng)
    coarse = replace(true, image_shape=(128,) * 3, pixel_size=n / 128, slice_thickness=n / 128)
    data = RadonTransform(coarse, dtype="f4") @ textured(true, "tall", rng).image(coarse, 1)
    largest = data.max()
    for row in data:
        row += 0.02 * largest * rng.standard_normal(row.shape, "f4")
    start = time.perf_counter()
    result = calibrate(data, guess, free)
    middle = time.perf_counter()
    fbp(data, result.geometry, method="fourier")
    figures = ", ".join(f"{k} {miss:.3f} ({error:.3f})" for k, miss, error in misses(result, true))
    print(
        f"{figures}; calibrate {middle - start:.1f} s, Fourier {time.perf_counter() - middle:.1f} s"
    )


def beside_the_command(n, seeds, kinds):
    """The largest miss and the time of both methods: for slices of 8n pixels, and volumes of n³."""
    half_turn = ParallelBeam(np.arange(4 * n) * np.pi / (4 * n), 8 * n)
    volumes = [case[1] for case in cases(n) if "roll" in case[2]]
    for guess, kind in itertools.product([half_turn, *volumes], kinds):
        free, figures = ["center_column", "roll"] if guess in volumes else ["center"], []
        for seed in seeds:
            true = disturbed(guess, free, rng := np.random.default_rng(seed))
            data, row = measured(true, kind, rng), []
            for find in by_mirror_images, lambda *args: calibrate(*args).geometry:
                start, found = time.perf_counter(), find(data, guess, free)
                roll = math.degrees(getattr(found, "roll", 0) - getattr(true, "roll", 0))
                column = np.ravel(np.subtract(found.center, true.center))[-1]
                row.append([abs(column), abs(roll), time.perf_counter() - start])
            figures.append(row)
        own, fitted = ("{:.3f} pixels, {:.3f}°, {:.2f} s".format(*x) for x in np.max(figures, 0))
        print(f"{type(guess).__name__:15}{kind:7}mirror: {own}; calibrate: {fitted}", flush=True)


def by_mirror_images(data, guess, free):
    if "roll" not in free:
        return replace(guess, center=find_center(data, guess.angles))
    source = {"source_distance": getattr(guess, "source_distance", math.inf), "pixel_size": 1}
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "scan.npy"), data)
        scan = open_scan(path, angles=guess.angles, order="sinograms", values="line-integrals")
        middle = slice(len(data) // 2, len(data) // 2 + 1)
        output = Path(folder, "slice.npy")
        return reconstruct(scan, output, roll="auto", slices=middle, **source).geometry


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=64)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--only", default="")
    parser.add_argument("--sample", choices=SAMPLES, nargs="+", default=list(SAMPLES))
    parser.add_argument("--time", type=int, metavar="SIZE")
    parser.add_argument("--free", nargs="+", default=["center", "roll"], help="for --time")
    parser.add_argument("--command", action="store_true")
    options = parser.parse_args()
    if options.command:
        return beside_the_command(options.size, options.seeds, options.sample)
    if options.time:
        return timing(options.time, options.free)
    accuracy(options.size, options.seeds, options.only, options.sample)


if __name__ == "__main__":
    main()
