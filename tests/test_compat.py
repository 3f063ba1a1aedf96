"""The drop-in functions beside scikit-image's own."""

import inspect

import numpy as np
import pytest
from skimage import transform

from radonops import compat, phantoms
from tests.helpers import error

FILTERS = ["ramp", "shepp-logan", "cosine", "hamming", "hann", None]


def blobs(shape):
    """Smooth, lopsided, and zero outside the inscribed circle."""
    image = phantoms.Gaussians([(1, 8, -5, 4), (0.7, -9, 7, 3.5), (0.5, 2, 11, 3)]).image(shape)
    return np.where(image > 1e-5, image, 0)


@pytest.mark.parametrize("name", ["iradon", "radon"])
def test_the_arguments_and_defaults_are_the_same(name):
    def arguments(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert arguments(getattr(compat, name)) == arguments(getattr(transform, name))


@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize("shape", [(64, 64), (65, 65), (64, 71), (70, 65), (67, 80), (72, 64)])
def test_radon(shape, circle):
    image = blobs(shape)
    for theta in None, [-30, 5.5, 90, 200, 371]:
        ours, theirs = compat.radon(image, theta, circle), transform.radon(image, theta, circle)
        assert ours.shape == theirs.shape
        assert error(ours, theirs) < 0.01


@pytest.mark.parametrize("filter_name", FILTERS)
@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize(("n", "size"), [(64, None), (65, None), (64, 51), (65, 70)])
def test_iradon(n, size, circle, filter_name):
    sinogram = transform.radon(blobs(n), np.arange(0, 180, 2), circle)
    options = {"output_size": size, "circle": circle, "filter_name": filter_name}
    ours, theirs = compat.iradon(sinogram, **options), transform.iradon(sinogram, **options)
    assert ours.shape == theirs.shape
    assert error(ours, theirs) < 0.02


@pytest.mark.parametrize(
    "theta", [np.arange(120), np.arange(0, 361, 4), np.r_[0:90:0.5, 90:180:3], [10, 10, 70]]
)
def test_all_views_count_alike(theta):
    sinogram = transform.radon(blobs(64), theta)
    assert error(compat.iradon(sinogram, theta), transform.iradon(sinogram, theta)) < 0.02


@pytest.mark.parametrize("preserve_range", [True, False])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_types_and_ranges(dtype, preserve_range):
    image = (250 * blobs(64)).astype(dtype)
    for ours, theirs in (compat.radon, transform.radon), (compat.iradon, transform.iradon):
        a, b = (f(image, preserve_range=preserve_range) for f in (ours, theirs))
        assert a.dtype == b.dtype
        assert error(a, b) < 0.05


def test_bad_input():
    with pytest.warns(UserWarning, match="circle=False"):
        compat.radon(np.ones((8, 8), bool))
    with pytest.raises(ValueError, match="2-D"):
        compat.radon(np.ones((8, 8, 3)))
    with pytest.raises(ValueError, match="got 3 angles, but radon_image has 5 columns"):
        compat.iradon(np.ones((8, 5)), [0, 60, 120])
    for options in {"filter_name": "blackman"}, {"interpolation": "sinc"}, {"output_size": 0}:
        with pytest.raises(ValueError, match=next(iter(options))):
            compat.iradon(np.ones((8, 5)), **options)


def test_the_warning_has_the_words_that_users_filter_on():
    for radon in compat.radon, transform.radon:
        with pytest.warns(UserWarning, match="reconstruction circle"):
            radon(np.ones((8, 8)))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize("shape", [(64, 64), (65, 72), (70, 65)])
def test_a_pixel_that_is_not_finite_spoils_only_the_rays_that_cross_it(shape, circle, value):
    image, marks = blobs(shape), np.zeros(shape)
    image[[30, 12], [41, 25]], marks[[30, 12], [41, 25]] = value, 1
    ours = compat.radon(image, circle=circle)
    spoilt, crossing = ~np.isfinite(ours), transform.radon(marks, circle=circle) > 1e-6
    np.testing.assert_array_equal(ours[crossing], value)
    assert spoilt.sum() < 1.15 * crossing.sum()
    theirs = transform.radon(blobs(shape), circle=circle)
    assert error(ours[~spoilt], theirs[~spoilt]) < 0.01


@pytest.mark.parametrize("filter_name", ["ramp", None])
def test_a_sinogram_that_is_not_finite_gets_a_warning(filter_name):
    sinogram = np.ones((16, 20))
    sinogram[3, 4] = np.nan
    with pytest.warns(UserWarning, match="has 1 NaN or infinite"):
        compat.iradon(sinogram, filter_name=filter_name)
