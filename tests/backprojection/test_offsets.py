"""Shifts of the views, and regions of interest."""

from functools import partial

import numpy as np
import pytest

import radonops as ro
from radonops import ParallelBeam, choose_lam, fbp, phantoms
from tests.backprojection.scenes import blobs, even, exact_backprojection
from tests.helpers import error, noise

SHIFTS = np.random.default_rng(0).uniform(-3, 3, 200)


def test_the_phantoms_follow_the_convention():
    moved = ParallelBeam([0, np.pi / 2], 21, shifts=[2, -3], origin=(4, 1), image_shape=5)
    for phantom in phantoms.Gaussians([(1, 5, 2, 1)]), phantoms.disc(0.6, 5, 2):
        assert phantom.sinogram(moved).argmax(axis=1).tolist() == [10 + 2 + 5, 10 - 3 + 2]
        assert np.unravel_index(phantom.image(moved).argmax(), (5, 5)) == (1, 3)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (ro.BSTBackprojection, 1e-4),
        (ro.LogPolarBackprojection, 1e-3),
        (partial(ro.LogPolarBackprojection, sectors=3), 1e-3),
        (ro.PolarBSTBackprojection, 3e-3),
        (ro.DirectBackprojection, 3e-3),
    ],
)
def test_every_backprojector_follows_shifts_and_origin(method, tolerance):
    geometry = ParallelBeam(even(200), 128, shifts=SHIFTS, origin=(25, 9.5), image_shape=(30, 41))
    views = blobs(128).sinogram(geometry) * np.pi / 200
    assert error(method(geometry) @ views, blobs(128).backprojection(geometry)) < tolerance


@pytest.mark.parametrize("origin", [(0, 0), (140, -60), (-30, 900)])
def test_the_bst_equals_the_slow_sum_wherever_the_image_lies(origin):
    shifts = [0, 7.5, -200, 5000, 30, 0]
    geometry = ParallelBeam(even(6) + 0.02, 400, shifts=shifts, origin=origin, image_shape=(9, 14))
    B, sinogram = ro.BSTBackprojection(geometry), noise((6, 400))
    assert error(B @ sinogram, exact_backprojection(geometry, sinogram)) < 1e-4
    assert ro.solvers.dottest(B)


def test_gaussians_come_back_from_a_stage_that_wobbles():
    geometry = ParallelBeam(even(200), 128, shifts=SHIFTS)
    sinogram, image = blobs(128).sinogram(geometry).astype("f4"), blobs(128).image(128)
    assert error(fbp(sinogram, geometry), image) < 3e-4
    assert error(ro.RadonTransform(geometry) @ image, sinogram) < 1e-4
    assert error(fbp(sinogram, geometry.angles), image) > 0.05


def test_the_wobble_is_not_taken_for_noise():
    steady, wobbling = (ParallelBeam(even(200), 128, shifts=s) for s in (None, SHIFTS))
    lams = [choose_lam(blobs(128).sinogram(g) + noise((200, 128)), g) for g in (steady, wobbling)]
    assert lams[1] == pytest.approx(lams[0], rel=0.15)


@pytest.mark.parametrize("options", [{}, {"circle": False, "pad": "edge", "window": "hann"}])
@pytest.mark.parametrize(("top", "left", "size"), [(3, 0, 60), (100, 170, 41), (40, 9, 230)])
def test_a_region_equals_the_crop_of_the_whole(top, left, size, options):
    sinogram, middle = noise((40, 300), "float32") + 1, (300 - size) / 2
    region = ParallelBeam(even(40), 300, image_shape=size, origin=(left - middle, middle - top))
    crop = fbp(sinogram, **options)[top : top + size, left : left + size]
    assert error(fbp(sinogram, region, **options), crop) < 3e-4
    sinogram[7, 299] = np.nan
    with pytest.raises(ValueError, match="angle 7, detector 299"):
        fbp(sinogram, region, **options)
