"""Each prior and their sums, against a convex solver."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest

from radonops import ParallelBeam, RadonTransform, TauP, phantoms
from radonops.solvers import proximal
from radonops.solvers._proxes.terms import Space
from radonops.solvers.priors import L1, L2, TGV, TV, Bounds, Composed, Prior
from tests.backprojection.scenes import even
from tests.helpers import error, noise, private_names
from tests.solvers.convex import difference, lengths, minimiser, squares, tgv, tv, value

SHAPE = 12, 12
IMAGE = phantoms.Ellipses([(1, 1, 0, 4, 3, 0.5)]).image(12) + np.linspace(0, 0.5, 12)
R = RadonTransform(ParallelBeam(even(14), 17, image_shape=12))
Y = R @ IMAGE + 0.3 * noise(R.dimsd)
DCT = pylops.signalprocessing.DCT(SHAPE)
GRADIENT = pylops.Gradient(SHAPE, kind="forward")
C, G = (np.column_stack([L @ column for column in np.eye(144)]) for L in (DCT, GRADIENT))
SUPPORT = np.where(phantoms.disc(5).image(12) > 0, 1.2, 0)

PRIORS = {  # ours, its cost, and its bounds
    "TV": (TV(1.0), lambda x: tv(x, SHAPE)),
    "TV along one axis": (TV(1.0, -1), lambda x: tv(x, SHAPE, [1])),
    "weighted axes": (
        TV(1.0, (1, 0), axis_weights=(3, 0.5)),
        lambda x: tv(x, SHAPE, None, [0.5, 3]),
    ),
    "rounded TV": (TV(2.0, huber=0.2), lambda x: 2 * tv(x, SHAPE, huber=0.2)),
    "TGV": (TGV(1.5), lambda x: 1.5 * tgv(x, SHAPE)),
    "TGV on a support": (
        TGV(1, 0.7) + Bounds(0, SUPPORT),
        lambda x: tgv(x, SHAPE, 0.7),
        0,
        SUPPORT,
    ),
    "L1": (L1(2.0), lambda x: 2 * cp.norm1(x)),
    "L1 of a gradient": (L1(1.0, GRADIENT), lambda x: cp.norm1(G @ x)),
    "L2 of a gradient": (L2(4.0, G) + Bounds(upper=1), lambda x: 4 * squares(G @ x), None, 1),
    "composed": (Composed(pyproximal.L21(2, 0.5), GRADIENT), lambda x: 0.5 * tv(x, SHAPE)),
    "our priors, composed": (
        Composed(TV(0.5, axes=(1, 2)) + L1(0.3), GRADIENT),
        lambda x: 0.5 * tv(G @ x, (2, *SHAPE), [1, 2]) + 0.3 * cp.norm1(G @ x),
    ),
    "TV, DCT and box": (
        TV(0.5) + L1(1.0, DCT) + Bounds(0, 1.2),
        lambda x: 0.5 * tv(x, SHAPE) + cp.norm1(C @ x),
        0,
        1.2,
    ),
    "with PyProximal's": (
        sum([TV(0.5), pyproximal.L1(sigma=1.0), L2(3.0), Bounds(0.1), Bounds(-1, 1)]),
        lambda x: 0.5 * tv(x, SHAPE) + cp.norm1(x) + 3 * squares(x),
        0.1,
        1,
    ),
}


def expected(Op, y, cost, *bounds, **options):
    A = Op.todense()
    return minimiser(Op.dims, lambda x: squares(A @ x - y.ravel()) + cost(x), *bounds, **options)


@pytest.mark.parametrize("name", PRIORS)
def test_it_stops_near_the_minimiser_and_goes_on_to_it(name):
    prior, *cost = PRIORS[name]
    exact, solution = expected(R, Y, *cost), proximal(R, Y, prior)
    assert (solution.converged, solution.reason) == (True, "came within 1% of the minimiser")
    assert error(solution.x, exact) < 0.01
    assert error(proximal(R, Y, prior, x0=solution.x, rtol=1e-6).x, exact) < 1e-3
    single = proximal(RadonTransform(R.geometry, dtype="float32"), Y, prior).x
    assert single.dtype == np.float32
    assert error(single, exact) < 0.01


@pytest.mark.parametrize("name", PRIORS)
def test_its_value(name):
    prior, cost, *bounds = PRIORS[name]
    x = np.clip(IMAGE + 0.1 * noise(SHAPE), *(bounds or (-9, 9)))
    assert prior(x) == pytest.approx(value(cost(cp.Constant(x.ravel()))), rel=1e-3)
    assert not bounds or prior(x + 9) == np.inf


class Sparse(Prior):
    def __init__(self, lam):
        self.lam = lam

    def prox(self, v, step):
        return np.sign(v) * np.maximum(np.abs(v) - self.lam * step, 0)

    def __call__(self, x):
        return self.lam * np.abs(x).sum()


def test_a_subclass_with_a_prox_is_a_prior():
    prior = Sparse(2.0) + TV(0.5) + Composed(Sparse(0.5), DCT)
    exact = expected(R, Y, lambda x: 2 * cp.norm1(x) + 0.5 * (tv(x, SHAPE) + cp.norm1(C @ x)))
    assert error(proximal(R, Y, prior).x, exact) < 0.01
    assert prior(IMAGE) == pytest.approx((L1(2.0) + TV(0.5) + L1(0.5, DCT))(IMAGE))
    with pytest.raises(TypeError, match=r"Empty must define prox\(self, v, step\)"):
        proximal(R, Y, type("Empty", (Prior,), {})())


@pytest.mark.parametrize(
    ("shape", "joint", "dtype"),
    [((3, 6, 9), 0, "f8"), ((6, 9, 2), -1, "f4"), ((5, 2, 7), 1, "c16"), ((2, 20), 0, "f8")],
)
def test_joint_tv_shares_edges_between_channels(shape, joint, dtype):
    y, is_complex = noise(shape, dtype).cumsum(-2), dtype == "c16"
    bounds = () if is_complex else (-np.abs(noise(shape, seed=1)), 2)
    channels = np.moveaxis(np.arange(y.size).reshape(shape), joint, 0).reshape(shape[joint], -1)
    axes = [axis for axis in range(len(shape)) if axis != joint % len(shape)]

    def cost(x):
        slopes = [(difference(shape, axis) @ x)[channel] for axis in axes for channel in channels]
        return 0.7 * cp.sum(lengths(slopes))

    identity, prior = pylops.Identity(shape, dtype=dtype), TV(0.7, joint=joint)
    exact = expected(identity, y, cost, *bounds, is_complex=is_complex)
    solution = proximal(identity, y, prior + Bounds(*bounds) if bounds else prior)
    assert error(solution.x, exact) < 0.01
    assert prior(y) == pytest.approx(cost(cp.Constant(y.ravel())).value, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "order", "lam"), [(L2, 2, 1e6), (L2, 3, 1e4), (L1, 1, 1e4), (L1, 2, 30.0)]
)
def test_a_strong_prior_behind_an_operator_never_swings_out(make, order, lam):
    y = 1 + np.sin(np.linspace(0, 6, 80)) + 0.3 * noise(80)
    D, seen = np.diff(np.eye(80), order, axis=0), []
    size = squares if make is L2 else cp.norm1
    exact = expected(pylops.Identity(80), y, lambda x: lam * size(D @ x))
    solution = proximal(np.eye(80), y, make(lam, D), callback=seen.append, maxiter=1000)
    assert solution.converged
    assert error(solution.x, exact) < 0.01
    assert max(error(x, exact) for x in seen) < 1.5 * error(y, exact)


@pytest.mark.parametrize("scale", [1e-25, 1e20])
@pytest.mark.parametrize("name", ["TV", "TGV", "L1 of a gradient"])
def test_the_scale_of_the_data_does_not_matter(name, scale):
    single, prior = RadonTransform(R.geometry, dtype="float32"), copy.copy(PRIORS[name][0])
    plain = proximal(single, Y, prior)
    prior.lam *= scale
    scaled = proximal(single, scale * Y, prior)
    assert scaled.iterations <= 1.25 * plain.iterations
    assert error(scaled.x.astype(float) / scale, plain.x) < 0.01


def test_a_denoiser_adds_to_our_priors():
    x = proximal(R, Y, TV(1.0) + (lambda x, step: x / (1 + 3 * step))).x
    assert error(x, expected(R, Y, lambda x: tv(x, SHAPE) + 3 * squares(x))) < 0.01


@pytest.mark.parametrize("shape", [(30,), (5, 4, 6), (3, 1, 3, 4)])
def test_tgv_in_any_number_of_dimensions(shape):
    identity, y = pylops.Identity(shape), noise(shape).cumsum(-1)
    exact = expected(identity, y, lambda x: 0.5 * tgv(x, shape, 1))
    assert error(proximal(identity, y, TGV(0.5, 1)).x, exact) < 0.01


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((3, 16), (0, 1)),
        ((2, 3, 17), (1, 2)),
        ((3, 4, 7), (0, 1, 2)),
        ((3, 4, 7), (2, 0, 1)),
        ((2, 3, 2, 8), (0, 2, 3)),
        ((2, 3, 2, 9), (1, 2, 3)),
        ((4, 3, 1), (0, 1, 2)),
    ],
)
def test_tv_between_bounds_along_any_axes(shape, axes):
    """The rows are about as long as a vector of the processor, and their ends must not leak."""
    identity, y, weights = pylops.Identity(shape), noise(shape), [1, 2, 0.5][: len(axes)]
    lower = -np.abs(noise(shape, seed=1))
    exact = expected(identity, y, lambda x: 0.2 * tv(x, shape, axes, weights), lower, 1)
    prior = TV(0.2, axes, axis_weights=weights) + Bounds(lower, 1)
    assert error(proximal(identity, y, prior, rtol=1e-7).x, exact) < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_with_few_data_it_does_not_stop_in_a_valley(seed):
    shape, rng = (16, 16), np.random.default_rng(seed)
    F = pylops.signalprocessing.FFT2D(shape)
    rows = np.union1d([0], rng.choice(16, 6, replace=False))
    Op = pylops.Restriction(shape, rows, axis=0, dtype=complex) @ F
    y = Op @ (rng.normal(size=shape).cumsum(0).cumsum(1) / 10) + 0.1 * noise(Op.dimsd, complex)
    solution = proximal(Op, y, TV(0.1, 0))
    exact = expected(Op, y, lambda x: 0.1 * tv(x, shape, [0]), is_complex=True)
    assert solution.converged
    assert error(solution.x, exact) < 0.01


def operators():
    bell = np.outer([1, 3, 1], [1, 2, 1]) / 20
    F = pylops.signalprocessing.FFT2D(SHAPE)
    return {
        "blur": pylops.signalprocessing.Convolve2D(SHAPE, bell, offset=(1, 1)),
        "FFT": pylops.Restriction(SHAPE, [0, 1, 2, 5, 8, 11], axis=0, dtype=complex) @ F,
        "tau-p": TauP(np.arange(12.0), np.arange(12.0) - 6, np.linspace(-0.5, 0.5, 15)).H,
    }


@pytest.mark.parametrize("name", ["blur", "FFT", "tau-p"])
def test_any_operator_and_complex_images(name):
    Op = operators()[name]
    is_complex, lam = name == "FFT", 0.5 if name == "tau-p" else 0.03
    y = Op @ (IMAGE + is_complex * 1j * IMAGE.T if is_complex else IMAGE)
    y = y + 0.05 * noise(y.shape, y.dtype)
    for prior, cost in (
        (TGV(lam), lambda x: lam * tgv(x, SHAPE)),
        (TV(lam) + L1(lam, DCT), lambda x: lam * (tv(x, SHAPE) + cp.norm1(C @ x))),
    ):
        solution = proximal(Op, y, prior)
        assert solution.converged
        assert error(solution.x, expected(Op, y, cost, is_complex=is_complex)) < 0.01


def test_each_item_of_a_batch_is_solved_as_it_would_be_alone():
    def prior(lam, upper):
        return TGV(lam) + L1(lam, DCT) + Bounds(0, upper)

    both, y = RadonTransform(R.geometry, batch=2), np.stack([Y, 50 * Y[::-1]])
    together = proximal(both, y, prior([0.5, 9], np.stack([SUPPORT, 40 * SUPPORT])))
    alone = [proximal(R, y[0], prior(0.5, SUPPORT)).x, proximal(R, y[1], prior(9, 40 * SUPPORT)).x]
    assert error(together.x, np.array(alone)) < 1e-9
    assert together.lam.tolist() == [0.5, 9]


def test_axes_count_the_batch():
    both, y = RadonTransform(R.geometry, batch=2), np.stack([Y, Y[::-1]])
    exact = expected(both, y, lambda x: tv(x, both.dims, [0, 1]))
    assert error(proximal(both, y, TV(1.0, (0, 1))).x, exact) < 0.01


@pytest.mark.parametrize("prior", [TV(1.0), TGV(1.0)])
@pytest.mark.parametrize(
    ("shape", "dtype"), [((90, 3, 7), "complex128"), ((90, 3, 7), "float32"), ((120, 9), "float32")]
)
def test_threads_do_not_change_the_prox(monkeypatch, prior, shape, dtype):
    monkeypatch.setattr("radonops._runtime.cores.threads.SMALLEST_THREADED", 0)
    v, one = noise((1, np.prod(shape)), dtype), np.ones((1, 1))
    proxes = [prior._prox(Space(shape, False, 1, v.dtype, workers)) for workers in (1, 3)]
    for _ in range(2):
        np.testing.assert_array_equal(*(f(v.copy(), one / 50, one / 5) for f in proxes))


def test_priors_pickle_by_public_names():
    prior = TV(1.0, huber=0.1) + L1(2.0, DCT) + L2(1.0, G) + pyproximal.L1() + Bounds(0)
    assert not private_names(pickled := pickle.dumps(TV(1.0) + TGV(2.0) + pyproximal.L1()))
    assert b"_Sum" not in pickled and b"_Given" not in pickled
    assert pickle.loads(pickle.dumps(prior))(IMAGE) == prior(IMAGE)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TV(-2), "lam.*-2"),
        (lambda: TGV("best"), "lam.*'best'"),
        (lambda: TGV(1, 0), "ratio.*0"),
        (lambda: TV([1, 2, 3]), r"lam.*\[1"),
        (lambda: TV(1, 2), "axis 2"),
        (lambda: TV(1, axis_weights=[1, 2, 3]), r"axis_weights.*3"),
        (lambda: TV(1, (0, 1), joint=0), r"joint=0 and axes=\(0, 1\)"),
        (lambda: TV("auto") + L1("auto"), "only one.*TV.*L1"),
        (lambda: Bounds(2, 1), "lower.*2 and 1"),
        (lambda: Bounds(2) + Bounds(upper=1), "lower.*2 and 1"),
        (lambda: Bounds(np.nan), "lower.*nan"),
        (lambda: Bounds(np.zeros((5, 7))), r"lower.*\(12, 12\).*\(5, 7\)"),
        (lambda: L1(1, np.eye(7)), r"L.*\(12, 12\).*\(7, 7\)"),
    ],
)
def test_a_bad_value_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        proximal(R, Y, make())
