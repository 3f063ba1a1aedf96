"""Each misfit, against a convex solver."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest

from radonops import ParallelBeam, RadonTransform, phantoms
from radonops.solvers import proximal, total_variation
from radonops.solvers.misfits import L1, Huber, Misfit, Poisson, Transmission
from radonops.solvers.priors import TV, Bounds
from tests.backprojection.scenes import even
from tests.helpers import error, noise, opaque
from tests.solvers.convex import minimiser, tv

R = RadonTransform(ParallelBeam(even(16), 15, image_shape=12))
A, IMAGE = R.todense(), phantoms.Ellipses([(0.3, 1, 0, 4, 3, 0.5), (0.1, 0, 0, 5, 5, 0)]).image(12)
CLEAN, RNG = R @ IMAGE, np.random.default_rng(0)
BEAM = np.linspace(20, 40, 15)  # so low that some counts are zero
SPOILED = np.where(RNG.random(R.dimsd) < 0.05, 9, CLEAN + 0.05 * noise(R.dimsd))
WEIGHTS = np.exp(noise(R.dimsd, seed=1)) * (RNG.random(R.dimsd) > 0.1)

MISFITS = {  # ours, the data, λ, and each datum's term
    "Poisson": (
        Poisson(1.5),
        RNG.poisson(20 * CLEAN.clip(0) + 1.5),
        0.3,
        lambda z, y: z + 1.5 - cp.multiply(y, cp.log(z + 1.5)),
    ),
    "transmission": (
        Transmission(BEAM),
        RNG.poisson(BEAM * np.exp(-CLEAN)),
        5.0,
        lambda z, y: cp.multiply(np.tile(BEAM, 16), cp.exp(-z)) + cp.multiply(y, z),
    ),
    "Huber": (Huber(0.1), SPOILED, 0.2, lambda z, y: cp.huber(z - y, 0.1) / 2),
    "L1": (L1(), SPOILED, 2.0, lambda z, y: cp.abs(z - y)),
    "PyProximal's": (pyproximal.L1(sigma=0.5), SPOILED, 1.0, lambda z, y: cp.abs(z - y) / 2),
}
OURS = list(MISFITS)[:-1]


def expected(name, weights, gains=1.0):
    _, y, lam, terms = MISFITS[name]
    w, matrix = np.broadcast_to(weights, y.shape).ravel(), np.reshape(gains, (-1, 1)) * A
    return minimiser(R.dims, lambda x: w @ terms(matrix @ x, y.ravel()) + lam * tv(x, R.dims), 0)


def solve(name, Op=R, y=None, **options):
    misfit, data, lam, _ = MISFITS[name]
    return proximal(Op, data if y is None else y, TV(lam) + Bounds(0), misfit=misfit, **options)


@pytest.mark.parametrize("name", MISFITS)
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_it_stops_near_the_minimiser_and_goes_on_to_it(name, weights):
    exact, y = expected(name, 1 if weights is None else weights), MISFITS[name][1]
    y = y if weights is None else np.where(weights > 0, y, np.nan)
    single = RadonTransform(R.geometry, dtype="float32")
    for Op in opaque(R), single:  # with a measured data weight, and with its own
        solution = solve(name, Op, y, weights=weights)
        assert (solution.converged, solution.x.dtype) == (True, Op.dtype)
        assert error(solution.x, exact) < 0.01
    assert error(solve(name, R, y, weights=weights, x0=solution.x, rtol=1e-6).x, exact) < 2e-3


@pytest.mark.parametrize("name", OURS)
def test_its_value(name):
    misfit, y, _, terms = MISFITS[name]
    exact = WEIGHTS.ravel() @ terms(cp.Constant(CLEAN.ravel()), y.ravel()).value
    assert misfit(CLEAN, y, WEIGHTS) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("name", OURS)
def test_a_gain_on_the_data_is_no_weight(name):
    gains = np.exp(noise(R.dimsd, seed=2) / 10)
    assert error(solve(name, pylops.Diagonal(gains) @ R).x, expected(name, 1, gains)) < 0.01


@pytest.mark.parametrize("name", OURS)
def test_each_item_of_a_batch_is_solved_as_it_would_be_alone(name):
    y = np.stack([MISFITS[name][1], MISFITS[name][1][::-1] // 2])
    together = solve(name, RadonTransform(R.geometry, batch=2), y).x
    assert error(together, np.array([solve(name, R, item).x for item in y])) < 1e-9


@pytest.mark.parametrize("name", ["Huber", "L1"])
def test_complex_data(name):
    misfit, y, lam, _ = MISFITS[name]
    turned, real = (proximal(R, turn * y, TV(lam), misfit=misfit).x for turn in (0.6 + 0.8j, 1))
    assert error(turned, (0.6 + 0.8j) * real) < 1e-6


def test_poisson_without_a_background_allows_zero_counts():
    blur = pylops.signalprocessing.Convolve2D((12, 12), np.ones((3, 3)) / 9, offset=(1, 1))
    y, B = np.random.default_rng(1).poisson((blur @ (30 * IMAGE)).clip(0)).ravel(), blur.todense()
    lit = y > 0
    assert not lit.all()

    def cost(x):
        return cp.sum(B @ x) - y[lit] @ cp.log(B[lit] @ x) + 0.1 * tv(x, blur.dims)

    solution = proximal(blur, y, TV(0.1) + Bounds(0), misfit=Poisson())
    assert solution.converged
    assert error(solution.x, minimiser(blur.dims, cost, 0)) < 0.01


def test_a_subclass_with_a_prox_is_a_misfit():
    class Absolute(Misfit):
        def prox(self, v, step):
            return v - np.clip(v, -step, step)

    solution = proximal(R, SPOILED, TV(2.0) + Bounds(0), misfit=Absolute(), weights=WEIGHTS)
    assert error(solution.x, expected("L1", WEIGHTS)) < 0.01
    with pytest.raises(TypeError, match=r"Empty must define prox\(self, v, step\)"):
        proximal(R, SPOILED, misfit=type("Empty", (Misfit,), {})())


@pytest.mark.parametrize("scale", [1e-22, 1e20])
def test_the_scale_of_poisson_counts_does_not_matter(scale):
    single, y = RadonTransform(R.geometry, dtype="float32"), MISFITS["Poisson"][1]
    solution = proximal(single, scale * y, TV(0.3) + Bounds(0), misfit=Poisson(1.5 * scale))
    assert error(solution.x.astype(float) / scale, expected("Poisson", 1)) < 0.01


def test_outliers_spoil_least_squares_alone():
    plain = min(error(total_variation(R, SPOILED, lam, True).x, IMAGE) for lam in (1, 3, 10, 30))
    assert max(error(solve(name).x, IMAGE) for name in ("Huber", "L1")) < plain / 3


@pytest.mark.parametrize(
    ("make", "y", "kind", "message"),
    [
        (Poisson, CLEAN * 0 - 2, ValueError, "counts.*-2"),
        (lambda: Transmission(9), CLEAN * 0 - 3, ValueError, "counts.*-3"),
        (lambda: Transmission(0), CLEAN, ValueError, "open_beam.*0"),
        (lambda: Transmission(np.ones(7)), abs(CLEAN), ValueError, r"open_beam.*\(7,\)"),
        (lambda: Poisson(-1), CLEAN, ValueError, "background.*-1"),
        (lambda: Huber(0), CLEAN, ValueError, "delta.*0"),
        (Poisson, CLEAN + 1j, TypeError, "real counts"),
        (lambda: Poisson, CLEAN, TypeError, "misfit.*Poisson"),
        (lambda: TV(1), CLEAN, TypeError, "misfit.*TV"),
    ],
)
def test_a_bad_value_is_named(make, y, kind, message):
    with pytest.raises(kind, match=message):
        proximal(R, y, TV(1), misfit=make())


def test_weights_need_a_misfit_that_is_a_sum():
    with pytest.raises(ValueError, match="weights need a misfit that is a sum"):
        proximal(R, CLEAN, TV(1), misfit=pyproximal.Euclidean(), weights=WEIGHTS)


def test_a_count_that_is_zero_but_for_rounding_counts_as_zero():
    geometry = ParallelBeam.from_degrees(range(0, 180, 3), 24)
    light = 20 * np.exp(-0.15 * phantoms.disc(9).sinogram(geometry))
    counts, R = np.random.default_rng(0).poisson(light), RadonTransform(geometry)
    assert (counts == 0).sum() > 50
    exact, rounded = (
        proximal(R, y, TV("auto"), misfit=Transmission(20)) for y in (counts, counts + 1e-12)
    )
    assert rounded.lam == pytest.approx(exact.lam, rel=1e-3)
