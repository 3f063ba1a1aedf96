"""Filtered backprojection as an operator, and as a product whose factors merge."""

import numpy as np
import pytest

from radonops import (
    AngleWeights,
    BSTBackprojection,
    DirectBackprojection,
    FilteredBackprojection,
    ParallelBeam,
    RampFilter,
    fbp,
)
from tests.backprojection.scenes import even, exact_backprojection
from tests.helpers import error, noise


def mismatch(op):
    x, y = noise(op.dims), noise(op.dimsd, seed=1)
    forward = op @ x
    return abs(np.vdot(forward, y) - np.vdot(x, op.H @ y)) / np.linalg.norm(forward)


@pytest.mark.parametrize("method", ["bst", "logpolar", "direct"])
@pytest.mark.parametrize("pad", ["zero", "edge"])
@pytest.mark.parametrize(("window", "circle"), [("ramp", True), ("hamming", False)])
@pytest.mark.parametrize(("shape", "origin"), [((150, 131), (0, 0)), ((20, 31), (80, -55.5))])
def test_equals_fbp_and_has_an_exact_adjoint(method, pad, window, circle, shape, origin):
    geometry = ParallelBeam(even(21), 200, image_shape=shape, shifts=noise(21), origin=origin)
    options = {"method": method, "pad": pad, "window": window, "circle": circle, "lam": 0.5}
    op, sinogram = FilteredBackprojection(geometry, **options), noise((21, 200))
    np.testing.assert_array_equal(op @ sinogram, fbp(sinogram, geometry, **options))
    assert mismatch(op) < 1e-10


@pytest.mark.parametrize("eps", [0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-10])
@pytest.mark.parametrize("n", [30, 333])
def test_noise_comes_within_eps_of_the_definition(n, eps):
    angles, sinogram, extra = even(5) + 0.1, noise((5, n)) + 1, 130
    shape = (n, 9)
    wide = ParallelBeam(angles, n + 2 * extra, image_shape=shape)
    lags = np.abs(np.arange(-extra, n + extra) - np.arange(n)[:, None])
    ramp = np.where(lags % 2, -1 / (np.pi * np.maximum(lags, 1)) ** 2, (lags == 0) / 4)
    expected = exact_backprojection(wide, sinogram @ ramp * np.pi / 5)
    assert error(fbp(sinogram, angles, image_shape=shape, circle=False, eps=eps), expected) < eps


def test_the_loosest_tolerance_works_on_a_grid_with_little_oversampling():
    sinogram = noise((5, 512))
    assert error(fbp(sinogram, eps=0.1), fbp(sinogram)) < 0.1


@pytest.mark.parametrize("backprojector", [BSTBackprojection, DirectBackprojection])
def test_merged_factors_keep_their_values(backprojector):
    g = ParallelBeam([0, 0.3, 1, 2.5], 20, center=8.2)
    B, W, F, x = backprojector(g), AngleWeights(g), RampFilter(g, "hann"), noise((4, 20))
    for merged, expected in [
        (W._merged_with(F), W @ (F @ x)),
        (F._merged_with(W)._merged_with(W), W @ (W @ (F @ x))),
        (B._merged_with(W), B @ (W @ x)),
        (B._merged_with(W)._merged_with(F), B @ (W @ (F @ x))),
        (B._merged_with(F._merged_with(W)), B @ (W @ (F @ x))),
        ((F @ (W @ B.H)).H, B @ (W @ (F @ x))),
    ]:
        assert error(merged @ x, expected) < 1e-12
        assert mismatch(merged) < 1e-10
    assert F._merged_with(F) is None
    assert B._merged_with(RampFilter(g, dtype="float32")) is None
