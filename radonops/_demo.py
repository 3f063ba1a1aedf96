"""``radonops demo``: simulate a noisy scan, reconstruct it and draw the result."""

import time
from pathlib import Path

import numpy as np

from . import phantoms, plotting
from ._extras import optional
from .backprojection import ParallelBeam, fbp

_SIZE, _VIEWS, _DOSE = 256, 400, 1e5


def run(output: Path) -> None:
    """Print the error and the time, and write a PNG to `output`."""
    figure = optional("matplotlib.figure", "scan").Figure(figsize=(12, 3.4))
    geometry = ParallelBeam(np.arange(_VIEWS) * np.pi / _VIEWS, _SIZE)
    head = phantoms.shepp_logan(_SIZE)
    sinogram = phantoms.poisson_noise(head.sinogram(geometry).astype(np.float32), _DOSE)
    print(f"Shepp-Logan, {_VIEWS} angles x {_SIZE} detectors, {_DOSE:.0f} photons a pixel")

    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        image = fbp(sinogram, geometry.angles, window="shepp-logan")
        seconds.append(time.perf_counter() - start)
    truth = head.image(_SIZE)
    print(f"relative error: {np.linalg.norm(image - truth) / np.linalg.norm(truth):.1%}")
    print(f"time: {seconds[1] * 1e3:.1f} ms, after {seconds[0]:.1f} s to compile or load, and plan")

    left, middle, right = figure.subplots(1, 3)
    figure.subplots_adjust(left=0.06, right=0.98, bottom=0.14, top=0.91, wspace=0.28)
    plotting.show_sinogram(sinogram, geometry.angles, ax=left, title="Noisy sinogram")
    plotting.show_image(image, ax=middle, title="Reconstruction", vmin=0, vmax=0.6)
    plotting.show_image(image - truth, ax=right, title="Difference from the phantom", signed=True)
    figure.savefig(output, format="png", dpi=90)
