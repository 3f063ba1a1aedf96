"""The parts of ``method="fourier"``, each against its slow definition."""

import numpy as np
import pytest

from radonops._runtime.buffers.memory import aligned
from radonops._runtime.cores.stages import in_stages
from radonops.backprojection._parallel.bst.moved import MovedBST, Sector, plane_shape
from radonops.backprojection._shared.views import ParallelViews
from radonops.backprojection._three_d.fourier.layout import _groups
from radonops.backprojection._three_d.fourier.sectors import separation
from radonops.backprojection._three_d.fourier.waves import EvenWaves
from tests.helpers import error, noise


@pytest.mark.parametrize(("places", "count", "step"), [(37, 21, 0.87), (1, 5, 1), (9, 1, -1.3)])
def test_the_chirp_z_sums_are_the_plain_ones(places, count, step):
    y, frequencies = 3.2 + step * np.arange(places), 0.11 + 0.013 * np.arange(count)
    gains, x, parts = noise(count), noise((places, 11), seed=1), noise((2 * count, 11), seed=2)
    dense = np.exp(2j * np.pi * np.outer(y, frequencies)) * gains
    waves = EvenWaves(y, frequencies, gains, np.dtype(float))
    assert error(waves @ parts, (dense @ (parts[::2] + 1j * parts[1::2])).real) < 1e-13
    spectrum = waves.T @ x
    assert error(spectrum[::2] + 1j * spectrum[1::2], dense.conj().T @ x) < 1e-13


@pytest.mark.parametrize("frequency", [0.0, 0.17, 0.5])
def test_moved_lines_give_the_sum_over_views(frequency):
    """The views are wave packets, whose values between the samples are known."""
    rng, shape, dtype = np.random.default_rng(0), (21, 34), np.dtype(float)
    angles, slopes, constants = rng.uniform([0, -0.6, -9], [2 * np.pi, 0.6, 9], (37, 3)).T
    offsets, places, rates = rng.uniform([25, 28, -0.2], [38, 35, 0.2], (37, 3)).T[..., None]

    def packets(t):
        return np.exp(-(((t - places) / 4) ** 2) / 2 + 2j * np.pi * rates * t)

    sectors = [Sector(each, constants[each], slopes[each]) for each in _groups(angles)]
    geometry = ParallelViews(angles, 64, offsets[:, 0], shape, 1.0)
    bst = MovedBST(geometry, sectors, 1, 0.5, np.inf, 1e-7, dtype)
    views, planes = (
        aligned(bst.views_shape, complex),
        aligned((2, *plane_shape(shape, dtype)), float),
    )
    views[:] = 0
    views[:, bst.slots] = packets(np.arange(64)).reshape(-1, 8, 8).swapaxes(0, 1)
    steps = bst.steps(frequency, views, planes, aligned((bst.buffer_size,), complex), False)
    in_stages(lambda stages: steps(stages, aligned((bst.work_size,), complex)), bst.stages, 1)

    y, x = np.mgrid[10:-11:-1, -16.5:17].reshape(2, -1)
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    displacements = constants[:, None] + slopes[:, None] * (y * cos - x * sin)
    terms = np.exp(-2j * np.pi * frequency * displacements) * packets(offsets + x * cos + y * sin)
    assert error((planes[0] + 1j * planes[1])[:21, :34].ravel(), terms.sum(axis=0)) < 1e-6


@pytest.mark.parametrize("degrees", [2, 5, 10, 15])
@pytest.mark.parametrize("n", [128, 512, 2048])
@pytest.mark.parametrize("corners", [1, np.sqrt(2)])
def test_the_sectors_displace_no_voxel_by_a_tenth(n, degrees, corners):
    """At random points and views, where the fit was not made."""
    inscribed, rng = np.tan(np.deg2rad(degrees)), np.random.default_rng(n)
    fit = separation(corners * inscribed, inscribed, n / 2, np.inf)
    r = corners * inscribed * np.minimum(rng.uniform(0, 1.3, 20000), 1)
    angle, delta = rng.uniform(-np.pi, np.pi, (2, 20000)) / [[1], [fit.count]]
    t, s = r * np.cos(angle - delta), r * np.sin(angle - delta)
    terms = fit.slope(delta) * s + fit.bend(delta) * t**3
    terms += fit.of_point(r * np.cos(angle), r * np.sin(angle)) + np.log(1 - r**2) / 2
    assert n / 2 * np.abs(terms - np.log(np.sqrt(1 - t**2) + s)).max() < 0.1
