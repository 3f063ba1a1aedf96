import numpy as np
import pytest
import scipy.special

from radonops import AngleWeights, BSTBackprojection, ParallelBeam, RadonTransform, phantoms
from radonops.solvers import dottest
from tests.backprojection.scenes import awkward, blobs, even, exact_backprojection
from tests.helpers import error, noise

SCANS = awkward(128)


@pytest.mark.parametrize("seed", range(12))
def test_noise_backprojects_to_the_slow_sum_within_eps(seed):
    rng = np.random.default_rng(seed)
    n, ny, nx = rng.integers(1, [200, 70, 70])
    angles = rng.uniform(-4, 4, rng.integers(1, 30))
    geometry = ParallelBeam(angles, n, center=rng.uniform(0, n - 1), image_shape=(ny, nx))
    sinogram = noise(geometry.sinogram_shape)
    expected = exact_backprojection(geometry, sinogram)
    for eps in (3e-2, 1e-3, 1e-4, 1e-5, 1e-8, 1e-12):
        B = BSTBackprojection(geometry, eps)
        assert error(B @ sinogram, expected) < eps
        assert dottest(B)


@pytest.mark.parametrize("name", SCANS)
def test_projection_equals_the_line_integrals(name):
    geometry, phantom = SCANS[name], blobs(128)
    image, expected = phantom.image(geometry.image_shape), phantom.sinogram(geometry)
    assert error(RadonTransform(geometry, eps=1e-8) @ image, expected) < 1e-6
    assert error(RadonTransform(geometry, dtype="float32") @ image, expected) < 1e-4


@pytest.mark.parametrize("name", SCANS)
def test_backprojection_equals_the_closed_form_with_its_mean_level(name):
    geometry, phantom = SCANS[name], blobs(128)
    B = BSTBackprojection(geometry, dtype="float32") @ AngleWeights(geometry, dtype="float32")
    image, expected = B @ phantom.sinogram(geometry), phantom.backprojection(geometry.image_shape)
    assert error(image, expected) < 3e-4
    assert image.mean() == pytest.approx(expected.mean(), rel=3e-5)


def test_the_disc_follows_the_elliptic_integral():
    geometry, radius = ParallelBeam(even(400), 257), 100
    B = BSTBackprojection(geometry) @ AngleWeights(geometry)
    profile = (B @ phantoms.disc(radius).sinogram(geometry))[128, 128:226] / radius
    expected = 4 * scipy.special.ellipe((np.arange(98) / radius) ** 2)
    np.testing.assert_allclose(profile, expected, rtol=5e-4)


@pytest.mark.parametrize("n", [16, 17])
def test_views_along_the_axes_are_sums_of_rows_and_columns(n):
    image = noise((n, n))
    sums = [image.sum(0), image.sum(1)[::-1], image.sum(0)[::-1], image.sum(1)]
    R = RadonTransform(ParallelBeam(even(4, 1), n), eps=1e-10)
    assert error(R @ image, np.array(sums)) < 1e-10


@pytest.mark.parametrize(("views", "n"), [(300, 200), (1500, 1000)])  # side by side, and shared
def test_threads_give_the_same_bits_at_a_size_that_uses_them(views, n):
    geometry = ParallelBeam(even(views), n)
    one, three = (RadonTransform(geometry, dtype="float32", workers=w) for w in (1, 3))
    sinogram = one @ noise(one.dims)
    np.testing.assert_array_equal(three @ noise(one.dims), sinogram)
    np.testing.assert_array_equal(three.H @ sinogram, one.H @ sinogram)
