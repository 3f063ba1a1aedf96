import logging

import numpy as np
import pylops
import pytest
import scipy.optimize

from radonops import ParallelBeam, RadonTransform, choose_lam, fbp, phantoms
from radonops.solvers import tikhonov, total_variation
from tests.backprojection.scenes import blobs, even
from tests.helpers import error, noise

GEOMETRY = ParallelBeam(even(180), 128)
HEAD = phantoms.shepp_logan(128)


@pytest.mark.parametrize("dose", [1e2, 1e3, 1e5])
def test_the_automatic_lam_is_nearly_the_best(dose):
    R, image, exact = RadonTransform(GEOMETRY, dtype="f4"), HEAD.image(128), HEAD.sinogram(GEOMETRY)
    y = phantoms.poisson_noise(exact, dose)
    for solve, lams in [
        (lambda lam, **k: tikhonov(R, y, lam, **k).x, np.geomspace(5, 2000, 12)),
        (lambda lam, **k: fbp(y, lam=lam, **k), np.geomspace(0.1, 50, 12)),
    ]:
        errors = [error(solve(lam), image) for lam in lams]
        assert 0 < np.argmin(errors) < 11
        for level in (None, np.std(y - exact)):
            assert error(solve("auto", noise=level), image) < 1.25 * min(errors)


def test_the_chosen_lam_is_reported_and_ignores_scale_and_neighbours(caplog):
    geometry = ParallelBeam(even(60), 40)
    exact = phantoms.shepp_logan(40).sinogram(geometry)
    y = np.stack([1e-6 * phantoms.poisson_noise(exact, 1e2), phantoms.poisson_noise(exact, 1e3)])
    with caplog.at_level(logging.INFO, "radonops"):
        np.testing.assert_array_equal(fbp(y, lam="auto"), [fbp(s, lam=choose_lam(s)) for s in y])
    assert f"{choose_lam(1e6 * y[0]):.3g}" in caplog.text
    R, together = RadonTransform(geometry), tikhonov(RadonTransform(geometry, batch=2), y, "auto")
    for item, lam, x in zip(y, together.lam, together.x, strict=True):
        assert tikhonov(R, 7 * item, "auto").lam == pytest.approx(lam, rel=0.02)
        assert error(x, tikhonov(R, item, lam).x) < 1e-8
    np.testing.assert_array_equal(
        tikhonov(RadonTransform(geometry, batch=2), y, together.lam).x, together.x
    )
    assert not tikhonov(R, 0 * exact, "auto").x.any()
    assert choose_lam(0 * exact) == 0


@pytest.mark.parametrize("level", [1e-3, 0.1])
def test_a_known_noise_level_becomes_the_misfit(level):
    x = np.sin(np.arange(3000) / 100)
    y, mask = x + level * noise(3000), np.arange(3000) % 4 > 0
    options = {"regularizer": pylops.FirstDerivative(3000, kind="forward"), "weights": mask}
    solution = tikhonov(pylops.Identity(3000), y, "auto", noise=level, **options)
    assert np.std((solution.x - y)[mask]) == pytest.approx(level, rel=0.1)


def test_tikhonov_agrees_with_the_closed_form_filter():
    geometry = ParallelBeam(even(300), 183, image_shape=128)
    y, lam = blobs(128).sinogram(geometry), 200.0
    filtered = fbp(y, lam=lam * np.pi / 300, image_shape=128, circle=False)
    assert error(filtered, blobs(128).image(128)) > 0.05
    assert error(tikhonov(RadonTransform(geometry), y, lam).x, filtered) < 2e-3


def test_the_convolution_is_the_normal_operator_for_a_covering_detector():
    R = RadonTransform(ParallelBeam(even(50), 200, image_shape=(100, 128)))
    x = blobs(100).image(R.dims)
    assert error(R.normal_operator() @ x, R.H @ (R @ x)) < 1e-4
    assert error(R.normal_operator(weighted=True) @ x, R.H @ (R.data_weight() @ (R @ x))) < 1e-3


def test_total_variation_halves_the_error_of_few_views():
    geometry, image = ParallelBeam(even(30), 128), HEAD.image(128)
    y = HEAD.sinogram(geometry)
    solution = total_variation(RadonTransform(geometry, dtype="f4"), y, 1.0, nonnegative=True)
    assert (solution.x.dtype, solution.x.min(), solution.converged) == (np.float32, 0, True)
    assert error(solution.x, image) < error(fbp(y), image) / 2


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_total_variation_minimises_its_objective(nonnegative, scale):
    A, y, lam = noise((25, 20)), noise(25, seed=1), 0.7

    def objective(flat):
        x = flat.reshape(4, 5)
        down, across = np.diff(x, axis=0, append=x[-1:]), np.diff(x, append=x[:, -1:])
        return np.sum((A @ flat - y) ** 2) / 2 + lam * np.sqrt(down**2 + across**2 + 1e-12).sum()

    bounds = [(0 if nonnegative else None, None)] * 20
    peer = scipy.optimize.minimize(objective, np.ones(20), method="SLSQP", bounds=bounds, tol=1e-12)
    op = pylops.LinearOperator(pylops.MatrixMult(A), dims=(4, 5))
    x = total_variation(op, scale * y, scale * lam, nonnegative, rtol=1e-8).x.ravel() / scale
    assert objective(x) < peer.fun + 1e-5
    assert error(x, peer.x) < 1e-2


def test_total_variation_treats_a_batch_and_complex_data_item_by_item():
    geometry = ParallelBeam(even(12), 16)
    R, y = RadonTransform(geometry), phantoms.disc(5).sinogram(geometry)
    alone = [total_variation(R, item, 0.5).x for item in (y, 20 * y[::-1, ::-1])]
    together = total_variation(RadonTransform(geometry, batch=2), [y, 20 * y[::-1, ::-1]], 0.5)
    assert error(together.x, np.array(alone)) < 1e-10
    assert error(total_variation(R, 1j * y, 0.5).x, 1j * alone[0]) < 1e-8


@pytest.mark.parametrize("lam", [100, 1e6])
def test_total_variation_with_a_large_lam_gives_the_mean(lam):
    y = phantoms.shepp_logan(32).image(32) + 1
    assert error(total_variation(pylops.Identity(y.shape), y, lam).x, 0 * y + y.mean()) < 1e-3


def test_total_variation_keeps_its_axes_in_products_with_foreign_operators():
    geometry = ParallelBeam(even(12), 16)
    R, y = RadonTransform(geometry), phantoms.disc(5).sinogram(geometry)
    expected = total_variation(R, y, 5.0).x
    assert error(total_variation(R @ pylops.Diagonal(np.ones(256)), y, 5.0).x, expected) < 1e-10
    both = RadonTransform(geometry, batch=2) @ pylops.Identity(512)
    x = total_variation(both, [y, 0 * y], 5.0, axes=(1, 2)).x
    assert error(x, np.stack([expected, 0 * expected])) < 1e-3
