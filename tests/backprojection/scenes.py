"""Geometries and phantoms that the tests of all backprojectors share."""

import h5py
import numpy as np

from radonops import BSTBackprojection, ParallelBeam, phantoms, portable


def even(count, turns=0.5):
    return np.arange(count) * 2 * np.pi * turns / count


def blobs(n):
    """Gaussians from 2 pixels wide up, well inside a circle of diameter n."""
    rows = [(1, 0, 0, n / 16), (2, 0.25 * n, 0.1 * n, 2.0), (1.5, -0.15 * n, 0.22 * n, n / 40 + 1)]
    return phantoms.Gaussians([*rows, (-1, 0.05 * n, -0.3 * n, 2.5)])


def awkward(n):
    """Scans of about n pixels that have tripped other libraries."""
    rng = np.random.default_rng(1)
    uneven = even(4 * n) + 0.2 * np.sin(2 * even(4 * n))
    return {
        "even": ParallelBeam(even(2 * n), n),
        "odd": ParallelBeam(even(2 * n + 1), n + 1),
        "prime": ParallelBeam(even(2 * n), {128: 127, 256: 251}[n]),
        "off-centre": ParallelBeam(even(2 * n), n + 30, center=n / 2 + 3, image_shape=n),
        "fractional": ParallelBeam(even(2 * n), n, center=n / 2 - 4.37),
        "360 with end point": ParallelBeam(
            np.linspace(0, 2 * np.pi, 4 * n + 1), n, center=n / 2 + 2.25
        ),
        "360 interlaced": ParallelBeam(even(2 * n + 1, 1), n),
        "shuffled": ParallelBeam(rng.permutation(even(2 * n)), n),
        "many turns on": ParallelBeam(even(2 * n) + 2000 * np.pi + 0.3, n),
        "clockwise": ParallelBeam(-even(2 * n), n),
        "uneven": ParallelBeam(uneven, n),
        "rectangle": ParallelBeam(even(2 * n), n, image_shape=(n - 13, n + 22)),
    }


def tooth(data):
    """The first slice's line integrals, cut so that the axis is in the middle, and its degrees."""
    with h5py.File(data / "tooth.h5") as file:
        counts, white, dark = (file[f"exchange/data{n}"][:, 0] for n in ("", "_white", "_dark"))
        degrees = file["exchange/theta"][:]
    return -np.log((counts - dark.mean(0)) / (white.mean(0) - dark.mean(0)))[:, :591], degrees


def exact_backprojection(geometry, sinogram):
    """The sum that the BST approximates, by the plain form."""
    return portable(BSTBackprojection(geometry, eps=1e-14)) @ sinogram


def slow_sum(geometry, sinogram, kernel):
    """The sum over views and detector pixels, with an interpolating kernel."""
    ny, nx = geometry.image_shape
    x, y = np.arange(nx) - (nx - 1) / 2, (ny - 1) / 2 - np.arange(ny)[:, None]
    x, y, image = x + geometry.origin[0], y + geometry.origin[1], np.zeros((ny, nx))
    for angle, shift, view in zip(geometry.angles, geometry.shifts, sinogram, strict=True):
        t = geometry.center + shift + x * np.cos(angle) + y * np.sin(angle)
        image += kernel(t[..., None] - np.arange(geometry.n_detectors)) @ view
    return image
