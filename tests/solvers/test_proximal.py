"""`proximal` against long runs of PyProximal's own solvers, and with denoisers."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
import scipy.ndimage
from pyproximal.optimization.primal import ProximalGradient

from radonops import ParallelBeam, PseudopolarFT, RadonTransform, fbp, phantoms
from radonops.solvers import ConvergenceWarning, proximal, tikhonov
from tests.helpers import error, noise, opaque
from tests.solvers.convex import minimiser, squares

GEOMETRY = ParallelBeam(np.arange(24) * np.pi / 24, 23, image_shape=16)
IMAGE = phantoms.shepp_logan(16).image(16)
PRIORS = {
    "L1": lambda: pyproximal.L1(sigma=2.0),
    "box": lambda: pyproximal.Box(0.0, 0.3),
    "L1 of a DCT": lambda: pyproximal.Orthogonal(
        pyproximal.L1(sigma=2.0), pylops.MatrixMult(pylops.signalprocessing.DCT((16, 16)).todense())
    ),
}


def shrink(x, amount):
    return x * np.maximum(1 - amount / np.maximum(np.abs(x), 1e-300), 0)


@pytest.mark.parametrize("name", PRIORS)
def test_it_reaches_the_minimiser_of_pyproximal(name):
    R = RadonTransform(ParallelBeam(np.arange(30) * np.pi / 30, 23, image_shape=16))
    y, w = R @ IMAGE + 0.1 * noise(R.dimsd), np.exp(noise(R.dimsd, seed=1) / 2)
    A = np.sqrt(w).reshape(-1, 1) * R.todense()
    U, s, V = np.linalg.svd(A, full_matrices=False)  # the same misfit, in fewer rows
    misfit = pyproximal.L2(pylops.MatrixMult(s[:, None] * V), b=U.T @ (np.sqrt(w) * y).ravel())
    options = {"tau": 1 / np.linalg.norm(A, 2) ** 2, "niter": 8000, "acceleration": "fista"}
    expected = ProximalGradient(misfit, PRIORS[name](), np.zeros(256), **options).reshape(16, 16)
    for op in R, opaque(R):  # with its data weight, and with a measured one
        solution = proximal(op, y, PRIORS[name](), weights=w)
        assert solution.converged
        assert error(solution.x, expected) < 5e-3
    assert error(proximal(R, y, PRIORS[name](), weights=w, rtol=1e-8).x, expected) < 3e-4


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_denoiser_that_is_a_prox_gives_its_minimiser(scale):
    R = RadonTransform(GEOMETRY)
    y = scale * (R @ IMAGE)

    def ridge(x, step):
        assert x.shape == (16, 16)
        return x / (1 + 3 * step)

    assert error(proximal(R, y, ridge).x, tikhonov(R, y, 3.0).x) < 5e-3
    sparse = proximal(R, y, lambda x, step: shrink(x, 10 * scale * step)).x
    assert error(sparse / scale, proximal(R, y / scale, pyproximal.L1(10.0), rtol=1e-6).x) < 5e-3


def test_a_fixed_step_gives_the_fixed_point_of_any_denoiser():
    R, step = RadonTransform(GEOMETRY), 0.02
    y = R @ IMAGE

    def blur(x, step):
        return scipy.ndimage.gaussian_filter(x, 0.6)

    x = proximal(R, y, blur, step=step, rtol=1e-9).x
    assert error(blur(x - step * (R.H @ (R @ x - y)), step), x) < 1e-6


def test_a_denoiser_that_ignores_its_step_still_beats_fbp():
    geometry, head = ParallelBeam(np.arange(24) * np.pi / 24, 64), phantoms.shepp_logan(64)
    y, image = phantoms.poisson_noise(head.sinogram(geometry), 1e3), head.image(64)
    solution = proximal(
        RadonTransform(geometry), y, lambda x, step: scipy.ndimage.gaussian_filter(x, 0.5).clip(0)
    )
    assert solution.converged
    assert error(solution.x, image) < 0.7 * error(fbp(y, geometry), image)


def test_a_complex_operator_takes_complex_priors_and_boxes():
    P = PseudopolarFT(16)
    x = proximal(P, P @ IMAGE, pyproximal.Box(0.0, 2.0)).x
    assert x.dtype == np.float64
    assert error(x, IMAGE) < 5e-3
    z = noise(40, "complex128")
    assert error(proximal(np.eye(40), z, pyproximal.L1(sigma=0.7)).x, shrink(z, 0.7)) < 5e-3


def test_a_flat_valley_of_minimisers_has_the_least_cost_but_is_not_called_converged():
    R = RadonTransform(ParallelBeam(np.arange(6) * np.pi / 6, 16))
    A = pylops.MatrixMult(R.todense())
    y, prior = A @ IMAGE.ravel(), pyproximal.L1()
    misfit, options = pyproximal.L2(A, b=y), {"niter": 3000, "acceleration": "fista"}
    peer = ProximalGradient(
        misfit, prior, np.zeros(256), tau=1 / np.linalg.norm(A.A, 2) ** 2, **options
    )
    with pytest.warns(ConvergenceWarning, match="x still changing"):
        x = proximal(R, y, prior, maxiter=1500).x.ravel()
    assert misfit(x) + prior(x) < (1 + 1e-4) * (misfit(peer) + prior(peer))


def test_stop_on_data_ends_early_with_the_data_of_the_minimiser():
    R = RadonTransform(ParallelBeam(np.arange(6) * np.pi / 6, 16))
    A, y = R.todense(), (R @ IMAGE).ravel()
    exact = minimiser((256,), lambda x: squares(A @ x - y) + cp.norm1(x))
    solution = proximal(R, y, pyproximal.L1(), stop_on="data", maxiter=150)
    assert solution.reason == "came within 1% of the data of the minimiser"
    # The estimate is no bound. Here the data drift on very slowly, and the error is 1.02%.
    assert error(A @ solution.x.ravel(), A @ exact) < 0.015
    with pytest.raises(ValueError, match=r"stop_on.*'y'"):
        proximal(R, y, stop_on="y")


def test_a_prior_that_leaves_nothing_gives_zero():
    solution = proximal(noise((30, 20)), noise(30), pyproximal.L1(sigma=1e4))
    assert solution.converged
    assert not solution.x.any()


def test_a_bad_prior_is_named():
    with pytest.raises(TypeError, match=r"prior.*'tv'"):
        proximal(np.eye(3), np.ones(3), "tv")
    with pytest.raises(ValueError, match=r"prior.*\(3,\), got \(2,\)"):
        proximal(np.eye(3), np.ones(3), lambda x, step: x[:2])
    with pytest.raises(ValueError, match="NaN"):
        proximal(np.eye(3), np.ones(3), lambda x, step: x * np.nan)
    with pytest.raises(ValueError, match=r"step.*-1"):
        proximal(np.eye(3), np.ones(3), shrink, step=-1)


@pytest.mark.parametrize("lam", [1e-3, 1e-1])
@pytest.mark.parametrize("warm", [False, True])
def test_a_fit_that_no_longer_changes_is_not_convergence(lam, warm):
    R = RadonTransform(ParallelBeam(np.arange(12) * 1.5 / 12, 16))
    y, A = R @ IMAGE + 0.05 * noise(R.dimsd), R.todense()
    exact = np.linalg.solve(A.T @ A + lam * np.eye(256), A.T @ y.ravel())
    unseen = np.linalg.svd(A)[2][-1]
    x0 = exact + 0.1 * np.linalg.norm(exact) * unseen if warm else None
    if lam < 0.01:  # nearly singular: x is far from settled after this many steps, so it must warn
        with pytest.warns(ConvergenceWarning, match="x still changing"):
            assert not proximal(R, y, pyproximal.L2(sigma=lam), x0=x0, maxiter=1200).converged
    else:
        solution = proximal(R, y, pyproximal.L2(sigma=lam), x0=x0)
        assert solution.converged
        assert error(solution.x.ravel(), exact) < 0.01


@pytest.mark.parametrize("prior", [pyproximal.Log(0.3, 5.0), pyproximal.Geman(0.3, 2.0)])
def test_a_prior_that_is_not_convex_descends_and_says_so(prior):
    R = RadonTransform(GEOMETRY)
    y, A = (R @ IMAGE + 0.1 * noise(R.dimsd)).ravel(), R.todense()
    peer, step = np.zeros(256), np.linalg.norm(A, 2) ** -2
    for _ in range(1000):
        peer = prior.prox(peer - step * A.T @ (A @ peer - y), step)
    with pytest.warns(ConvergenceWarning, match="not convex"):
        x = proximal(R, y, prior, maxiter=500).x.ravel()
    ours, theirs = (np.sum((A @ v - y) ** 2) / 2 + prior(v) for v in (x, peer))
    assert ours < 1.05 * theirs
