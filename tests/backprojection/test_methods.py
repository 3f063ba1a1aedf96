"""The log-polar, polar and direct backprojectors."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.integrate
import scipy.ndimage

from radonops import (
    AngleWeights,
    BSTBackprojection,
    DirectBackprojection,
    LogPolarBackprojection,
    ParallelBeam,
    PolarBSTBackprojection,
    RampFilter,
    fbp,
    phantoms,
)
from radonops.backprojection._parallel.logpolar.mesh import adaptive_mesh
from radonops.solvers import dottest, tikhonov
from tests.backprojection.scenes import awkward, blobs, even, slow_sum, tooth
from tests.helpers import error, noise

SCANS = awkward(256)
LOG_POLAR = {"adaptive": LogPolarBackprojection, "3": partial(LogPolarBackprojection, sectors=3)}
METHODS = LOG_POLAR | {
    "2": partial(LogPolarBackprojection, sectors=2),
    "7": partial(LogPolarBackprojection, sectors=7),
    "polar": PolarBSTBackprojection,
    "direct": DirectBackprojection,
}
methods = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
log_polar = pytest.mark.parametrize("method", LOG_POLAR.values(), ids=LOG_POLAR)


def filtered(phantom, geometry):
    """A geometry whose detector covers the image's corners, and the filtered views on it."""
    n, shape = geometry.n_detectors, geometry.image_shape
    wide = ParallelBeam(geometry.angles, 2 * n, center=geometry.center + n // 2, image_shape=shape)
    return wide, AngleWeights(wide) @ (RampFilter(wide) @ phantom.sinogram(wide))


@log_polar
@pytest.mark.parametrize("name", SCANS)
def test_log_polar_fbp_has_no_spot_and_no_seams(method, name):
    wide, views = filtered(blobs(256), SCANS[name])
    image, expected = method(wide, dtype="float32") @ views, blobs(256).image(wide.image_shape)
    assert error(image, expected) < 5e-3
    assert np.abs(image - expected).max() < 2e-3 * expected.max()


@log_polar
def test_log_polar_is_no_worse_at_1024(method):
    errors = []
    for n in (256, 1024):
        wide, views = filtered(blobs(n), ParallelBeam(even(2 * n), n))
        errors.append(error(method(wide, dtype="float32") @ views, blobs(n).image(n)))
    assert errors[1] < errors[0] < 5e-3


@methods
@pytest.mark.parametrize("name", ["odd", "off-centre", "360 with end point", "uneven", "rectangle"])
@pytest.mark.parametrize("phantom", [blobs(128), phantoms.disc(40, 9, -5)], ids=["blobs", "disc"])
def test_plain_backprojection_has_the_absolute_scale_of_the_closed_forms(method, name, phantom):
    geometry = awkward(128)[name]
    image = method(geometry) @ (AngleWeights(geometry) @ phantom.sinogram(geometry))
    assert error(image, phantom.backprojection(geometry.image_shape)) < 3e-3


@methods
@pytest.mark.parametrize("angles", [even(200, 0.3) + 1, np.r_[even(50, 0.1), even(80, 0.15) + 5]])
def test_limited_angles_give_the_same_sum(method, angles):
    geometry = ParallelBeam(angles, 128, center=60.2, image_shape=(90, 128))
    sinogram, B = blobs(100).sinogram(geometry), method(geometry)
    assert error(B @ sinogram, BSTBackprojection(geometry) @ sinogram) < 0.01
    assert dottest(B)


@methods
@pytest.mark.parametrize("angles", [[0.0], [np.pi / 2, np.pi], [0.3, 1.0, 2.9, -2.0]])
def test_even_single_views_give_the_same_sum(method, angles):
    geometry = ParallelBeam(angles, 101)
    sinogram = blobs(100).sinogram(geometry)
    tolerance = 1e-2 if method is DirectBackprojection else 5e-3  # linear interpolation is coarser
    assert error(method(geometry) @ sinogram, BSTBackprojection(geometry) @ sinogram) < tolerance


@methods
def test_methods_replace_one_another_in_a_solver(method):
    geometry = ParallelBeam(even(100), 64)
    y, image, R = blobs(64).sinogram(geometry), blobs(64).image(64), method(geometry).H
    assert error(R @ image, y) < 0.02
    # Each adds its own interpolation error to the bias that this λ brings.
    bias = error(tikhonov(BSTBackprojection(geometry).H, y, 100.0).x, image)
    assert error(tikhonov(R, y, 100.0).x, image) == pytest.approx(bias, rel=0.1)


@methods
def test_any_small_shape_has_an_exact_adjoint(method):
    for n, shape in [(1, 1), (2, (1, 5)), (40, (3, 2))]:
        assert dottest(method(ParallelBeam([0.4, 2.0][:n], n, image_shape=shape)))


@pytest.mark.parametrize(
    ("interpolation", "kernel"),
    [("linear", lambda t: np.maximum(1 - np.abs(t), 0)), ("nearest", lambda t: np.abs(t) < 0.5)],
)
def test_direct_equals_the_slow_sum(interpolation, kernel, rng):
    geometry = ParallelBeam(rng.uniform(-7, 7, 19), 30, center=11.3, image_shape=(37, 43))
    sinogram, B = noise(geometry.sinogram_shape), DirectBackprojection(geometry, interpolation)
    assert error(B @ sinogram, slow_sum(geometry, sinogram, kernel)) < 1e-13


def test_the_gamma_formula_is_the_kernels_transform():
    mesh = adaptive_mesh(16, 1e-3)
    xi, k = np.array([[0.0], [7.5]]), np.arange(9)
    psi = np.linspace(-np.pi / 2, np.pi / 2, 200_001)[1:-1]
    integrand = np.cos(psi) ** (0.5 + 1j * xi[..., None]) * np.cos(k[:, None] * psi)
    assert error(mesh._whole(xi, k) * mesh.d_phi, scipy.integrate.trapezoid(integrand, psi)) < 1e-5


def test_rho0_adapts_to_the_tolerance():
    geometry, phantom = ParallelBeam(even(300), 128), phantoms.Gaussians([(1, 1, 0.5, 3)])
    views, errors, meshes = AngleWeights(geometry) @ phantom.sinogram(geometry), [], []
    for tol in (1e-2, 1e-3, 1e-4):
        B = LogPolarBackprojection(geometry, tol=tol)
        errors.append(error(B @ views, phantom.backprojection(128)) / tol)
        meshes.append((-B.rho0, B.mesh_shape[1]))
    assert max(errors) < 1
    assert np.all(np.diff(meshes, axis=0) > 0)


@log_polar
def test_memory_is_stated_before_it_is_allocated(method):
    tracemalloc.start()
    B = method(SCANS["even"], dtype="float32", workers=1)
    before = tracemalloc.get_traced_memory()[1]
    B @ np.ones(B.dims, "float32")
    after = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert before < 1e5 < B.nbytes / 4 < after < 1.2 * B.nbytes
    with pytest.raises(MemoryError, match="GB"):
        method(ParallelBeam([0], 8, image_shape=(1, 10**6)))


def test_the_polar_defaults_are_the_accurate_ones():
    geometry = ParallelBeam(even(256), 128)
    views = AngleWeights(geometry) @ blobs(128).sinogram(geometry)
    default, *others = (
        error(PolarBSTBackprojection(geometry, **options) @ views, blobs(128).backprojection(128))
        for options in ({}, {"padding": 2}, {"beta": 2})
    )
    assert default < min(others) / 3


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        (LogPolarBackprojection, "sectors", 1),
        (LogPolarBackprojection, "tol", 0),
        (PolarBSTBackprojection, "padding", 0.5),
        (PolarBSTBackprojection, "beta", -1),
        (DirectBackprojection, "interpolation", "cubic"),
    ],
)
def test_bad_options_are_named(method, name, value):
    with pytest.raises(ValueError, match=f"{name}.*{value}"):
        method(SCANS["even"], **{name: value})


@pytest.mark.parametrize(("method", "tolerance"), [("logpolar", 5e-3), ("direct", 2e-2)])
@pytest.mark.parametrize(
    "options", [{}, {"circle": False, "pad": "edge", "window": "hann", "lam": 2}]
)
def test_fbp_agrees_between_methods(method, tolerance, options):
    geometry = SCANS["fractional"]
    stack = np.stack([blobs(256).sinogram(geometry), blobs(800).sinogram(geometry)]).astype("f4")
    images = fbp(stack, center=geometry.center, method=method, **options)
    assert images.dtype == np.float32
    assert error(images[0], fbp(stack[0], center=geometry.center, **options)) < tolerance
    np.testing.assert_array_equal(
        images[1], fbp(stack[1], center=geometry.center, method=method, **options)
    )


@pytest.mark.parametrize("method", ["logpolar", "direct"])
def test_the_tooth_is_the_same_by_every_method(data, method):
    sinogram, degrees = tooth(data)
    images = (fbp(sinogram, np.deg2rad(degrees), method=m) for m in (method, "bst"))
    assert error(*(scipy.ndimage.gaussian_filter(image, 1.5) for image in images)) < 0.01


@methods
def test_views_exactly_along_the_axes_of_a_larger_image(method):
    geometry = ParallelBeam(even(8, 1), 300)
    sinogram, B = blobs(300).sinogram(geometry), method(geometry)
    assert error(B @ sinogram, BSTBackprojection(geometry) @ sinogram) < 5e-3
    assert dottest(B)
