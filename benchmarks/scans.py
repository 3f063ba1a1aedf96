"""``radonops recon`` from file to file, against pure compute and pure disk time.

    python -m benchmarks.scans [--slices 128] [--rounds 3] [--folder DIR] [--layout tiffs]

The scan has slices of 3200 × 2048 in uint16, and is dropped from the page cache before each
contestant. The command is timed as a whole, in a new process: imports, centre finding, flats,
logarithm and the final fsync included. 128 slices need 6 GB of disk.
"""

import argparse
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import tifffile

from benchmarks.timing import race, report
from radonops import ParallelBeam, fbp, phantoms

ANGLES, DETECTORS, CENTER = 3200, 2048, 1030.5
BLOCK = 64 << 20
# The peak that the system reports for a child is at least its parent's, so a small one starts it.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)"
)


def write_scan(path: Path, layout: str, slices: int, sinogram: np.ndarray) -> None:
    counts = np.random.default_rng(0).poisson(100 + 20000 * np.exp(-sinogram)).astype(np.uint16)
    frames = (np.broadcast_to(view, (slices, DETECTORS)) for view in counts)
    fields = {"white": 20100, "dark": 100}
    if layout == "tiffs":
        path.mkdir()
        for i, frame in enumerate(frames):
            tifffile.imwrite(path / f"view_{i}.tif", frame)
        for name, level in fields.items():
            tifffile.imwrite(path / f"{name}.tif", np.full((10, slices, DETECTORS), level, "u2"))
        return
    options = {"chunks": (1, slices, DETECTORS), "compression": "gzip"} if layout == "gzip" else {}
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", (ANGLES, slices, DETECTORS), "u2", **options)
        for i, frame in enumerate(frames):
            data[i] = np.ascontiguousarray(frame)
        for name, level in fields.items():
            file[f"exchange/data_{name}"] = np.full((10, slices, DETECTORS), level, "u2")
        file["exchange/theta"] = np.arange(ANGLES) * 180 / ANGLES


def files_of(scan: Path) -> list[Path]:
    return sorted(scan.iterdir()) if scan.is_dir() else [scan]


def uncache(scan: Path) -> None:
    for path in files_of(scan):
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def pure_disk(scan: Path, output: Path, slices: int, whole: bool) -> None:
    """Read the `whole` scan in order, then write as many bytes as the slices have."""
    uncache(scan)
    block = bytearray(BLOCK)
    for path in files_of(scan) * whole:
        with open(path, "rb", buffering=0) as file:
            while file.readinto(block):
                pass
    with open(output, "wb", buffering=0) as file:
        for _ in range(slices * 4 * DETECTORS**2 // BLOCK):
            file.write(block)
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    output.unlink()


def after_short_warm_up(run: Callable[[int], object], slices: int) -> Callable[[], object]:
    counts = itertools.chain([4], itertools.repeat(slices))
    return lambda: run(next(counts))


def command(scan: Path, output: Path, *flags: str) -> int:
    """Run the command; return its peak memory in bytes."""
    uncache(scan)
    line = [sys.executable, "-m", "radonops", "recon", scan, "-o", output, *flags]
    printed = subprocess.check_output([sys.executable, "-c", PEAK, *line], text=True)
    output.unlink()
    return int(printed.split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slices", type=int, default=128, help="a multiple of 4")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", help="on the disk to measure")
    parser.add_argument("--layout", choices=("hdf5", "gzip", "tiffs"), default="hdf5")
    parser.add_argument("--peak", action="store_true", help="measure memory, and not time")
    options = parser.parse_args()

    geometry = ParallelBeam(np.arange(ANGLES) * np.pi / ANGLES, DETECTORS, center=CENTER)
    sinogram = phantoms.shepp_logan(1900).sinogram(geometry).astype(np.float32) / 300
    stack, images = np.stack([sinogram] * 4), np.empty((4, DETECTORS, DETECTORS), np.float32)
    folder = Path(tempfile.mkdtemp(dir=options.folder))
    scan, output, slices = folder / "scan", folder / "volume.tif", options.slices

    def pure_compute(count: int) -> None:
        for _ in range(count // 4):
            fbp(stack, center=CENTER, out=images)

    try:
        write_scan(scan, options.layout, slices, sinogram)
        os.sync()
        title = f"{slices} slices of {ANGLES} x {DETECTORS}, {options.layout}"
        if options.peak:
            print(f"{title}: peak memory")
            for flags in (["--memory", "500MB"], []):
                for count in (slices // 10, slices):
                    peak = command(scan, output, "--slices", f":{count}", *flags)
                    print(f"  {count:>5} slices {' '.join(flags):<16}{peak / 1e6:>7.0f} MB")
            return
        contestants = {
            "pure compute: fbp in memory": pure_compute,
            "pure disk: read, then write": lambda n: pure_disk(scan, output, n, n == slices),
            "radonops recon": lambda n: command(
                scan, output, *["--slices", f":{n}"] * (n < slices)
            ),
            "the same for one slice": lambda n: command(scan, output, "--slices", ":1"),
        }
        warmed = {name: after_short_warm_up(run, slices) for name, run in contestants.items()}
        seconds = race(warmed, options.rounds)
        report(title, seconds)
        compute, disk, whole, _ = seconds.values()
        print(f"  the command takes {whole / max(compute, disk):.2f} x the longer of the first two")
    finally:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
