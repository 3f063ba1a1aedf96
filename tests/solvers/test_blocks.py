"""Lists of priors for blocks of the unknown, and lists of misfits for blocks of the data."""

import cvxpy as cp
import numpy as np
import pylops
import pytest

from radonops import ParallelBeam, PseudopolarFT, RadonTransform, phantoms
from radonops.solvers import misfits, proximal
from radonops.solvers.priors import L1, L2, TV, Bounds
from tests.backprojection.scenes import even
from tests.helpers import error, noise
from tests.solvers.convex import minimiser, squares, tv

R = RadonTransform(ParallelBeam(even(14), 12))
OTHER = RadonTransform(ParallelBeam(even(9) + 0.1, 15, image_shape=12))
SMALL = RadonTransform(ParallelBeam(even(9), 8))
A, B, C = R.todense(), OTHER.todense(), SMALL.todense()
IMAGE = phantoms.Ellipses([(0.3, 1, 0, 4, 3, 0.5), (0.1, 0, 0, 5, 5, 0)]).image(12)
RINGS = pylops.VStack([pylops.Identity(12)] * 14)
Y = R @ IMAGE + 0.3 * noise(12) + 0.05 * noise(R.dimsd, seed=1)


@pytest.mark.parametrize("scale", [1, 30, 1 / 30])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_an_image_and_its_ring_offsets(scale, dtype):
    both = pylops.HStack([RadonTransform(R.geometry, dtype=dtype), scale * RINGS], dtype=dtype)
    E, seen = scale * RINGS.todense(), []

    def cost(x):
        fit = squares(A @ x[:144] + E @ x[144:] - Y.ravel())
        return fit + 0.2 * tv(x[:144], R.dims) + 3 * scale**2 * squares(x[144:])

    exact = minimiser((156,), cost, np.r_[np.zeros(144), np.full(12, -1e3)])
    prior = [TV(0.2) + Bounds(0), L2(3 * scale**2)]
    solution = proximal(both, Y, prior, callback=seen.append)
    image, offsets = solution.x
    assert error(image, exact[:144].reshape(12, 12)) < 0.01
    assert error(offsets, exact[144:]) < 0.01
    assert (solution.lam, image.dtype, image.min()) == ((0.2, 3 * scale**2), dtype, 0)
    assert [block.shape for block in seen[0]] == [(12, 12), (12,)]
    assert proximal(both, Y, prior, x0=solution.x).iterations < solution.iterations


@pytest.mark.parametrize(("gain", "brightness"), [(1, 1), (1e3, 1), (1, 1e-3)])
def test_each_block_of_a_block_diagonal_is_solved_as_it_would_be_alone(gain, brightness):
    data = [Y, gain * brightness * (SMALL @ IMAGE[2:10, 2:10] + 0.05 * noise(SMALL.dimsd))]
    priors = [TV(0.2) + Bounds(0), TV(0.1 * gain**2 * brightness)]
    together = proximal(pylops.BlockDiag([R, gain * SMALL]), data, priors).x
    for x, Op, y, prior in zip(together, (R, gain * SMALL), data, priors, strict=True):
        assert error(x, proximal(Op, y, prior, rtol=1e-6).x) < 0.01


def test_a_block_may_have_no_prior_or_the_automatic_lam():
    both = pylops.HStack([R, pylops.MatrixMult(np.ones((168, 1)))])
    y = R @ IMAGE + 2 + 0.05 * noise(R.dimsd)
    solution = proximal(both, y, [TV("auto") + Bounds(0), None])
    lam, none = solution.lam

    def cost(x):
        return squares(A @ x[:144] + x[144] - y.ravel()) + lam * tv(x[:144], R.dims)

    exact = minimiser((145,), cost, np.r_[np.zeros(144), -1e3])
    assert none is None
    assert error(solution.x[0].ravel(), exact[:144]) < 0.01
    assert error(solution.x[1], exact[144:]) < 0.01


def test_a_real_block_beside_a_complex_one():
    P = PseudopolarFT(4)
    y, M = noise(P.shape[0], complex), P.todense()
    both = pylops.HStack([P, pylops.Identity(len(y), dtype=complex)])
    image, spikes = proximal(both, y, [L2(1.0) + Bounds(0), L1(1.0)]).x
    x, s = cp.Variable(16, nonneg=True), cp.Variable(len(y), complex=True)
    cp.Problem(cp.Minimize(squares(M @ x + s - y) + squares(x) + cp.norm1(s))).solve("CLARABEL")
    assert (image.dtype, spikes.dtype) == (float, complex)
    assert max(error(image.ravel(), x.value), error(spikes, s.value)) < 0.01


def test_each_block_of_the_data_has_its_own_misfit_and_weights():
    beam = np.linspace(200, 400, 12)
    counts = np.random.default_rng(0).poisson(beam * np.exp(-(R @ IMAGE)))
    logged, w = OTHER @ IMAGE + 0.05 * noise(OTHER.dimsd), np.linspace(100, 900, 15)

    def cost(x):
        first = np.tile(beam, 14) @ cp.exp(-A @ x) + counts.ravel() @ (A @ x)
        second = squares(cp.multiply(np.tile(w, 9) ** 0.5, B @ x - logged.ravel()))
        return first + second + 20 * tv(x, R.dims)

    options = {"misfit": [misfits.Transmission(beam), None], "weights": [None, w]}
    solution = proximal(pylops.VStack([R, OTHER]), [counts, logged], TV(20.0), **options)
    assert error(solution.x, minimiser(R.dims, cost)) < 0.01


def test_a_block_operator_takes_both_kinds_of_list():
    Op = pylops.Block([[R, RINGS], [OTHER, pylops.Zero(135, 12)]])
    second, E = OTHER @ IMAGE + 3 * (noise(OTHER.dimsd) > 2), RINGS.todense()

    def cost(x):
        fit = squares(A @ x[:144] + E @ x[144:] - Y.ravel())
        fit += 0.1 * cp.norm1(B @ x[:144] - second.ravel())
        return fit + 0.2 * tv(x[:144], R.dims) + cp.norm1(x[144:])

    options = {"misfit": [None, misfits.L1()], "weights": [1, 0.1]}
    image, offsets = proximal(Op, [Y, second], [TV(0.2), L1(1.0)], **options).x
    exact = minimiser((156,), cost)
    assert max(error(image, exact[:144].reshape(12, 12)), error(offsets, exact[144:])) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": [TV(1), None, None]}, "prior is a list of 3, but the operator has 2 blocks"),
        ({"misfit": [None]}, "misfit is a list of 1, but the operator has 2 blocks"),
        ({"weights": [1, 2, 3]}, "weights is a list of 3, but the operator has 2 blocks"),
        ({"y": [Y, Y, Y]}, "y is a list of 3, but the operator has 2 blocks"),
        ({"y": [Y, Y]}, r"y\[1\] must have shape \(9, 8\), got \(14, 12\)"),
        ({"x0": [IMAGE]}, "x0 is a list of 1, but the operator has 2 blocks"),
        ({"prior": [TV("auto"), L2("auto")]}, "only one lam may be 'auto'"),
        ({"Op": R, "y": Y}, "prior is a list of 2, but the operator has 1 block of unknowns"),
    ],
)
def test_a_bad_list_is_named(options, message):
    sound = {"Op": pylops.BlockDiag([R, SMALL]), "y": [Y, noise((9, 8))], "prior": [TV(1), None]}
    with pytest.raises(ValueError, match=message):
        proximal(**sound | options)
