"""Composed operators keep the speed of their parts, and the minimiser of their dense matrix."""

import functools
import warnings

import numpy as np
import pylops
import pytest

from benchmarks.compositions import MIXING, cases, counted, distance
from radonops import ParallelBeam, RadonTransform, SlantStack, phantoms
from radonops.solvers import cg, invert, priors, proximal, tikhonov, total_variation
from tests.backprojection.scenes import even
from tests.helpers import error, noise, opaque
from tests.solvers.convex import minimiser, squares, tv

R = RadonTransform(ParallelBeam(even(12), 10))
OTHER = RadonTransform(ParallelBeam(even(7) + 0.1, 13, image_shape=10))
BOTH = RadonTransform(R.geometry, batch=2)
BLUR = pylops.signalprocessing.Convolve1D(R.dimsd, np.array([0.25, 0.5, 0.25]), offset=1, axis=1)
IMAGE = phantoms.Ellipses([(1, 1, 0, 3, 2, 0.5), (0.3, 0, 0, 4, 4, 0)]).image(10)
COMPOSITIONS = {
    "VStack": pylops.VStack([R, 30 * OTHER]),
    "VStack of twins": pylops.VStack([R, R]),
    "BlockDiag": pylops.BlockDiag([R, 0.2 * OTHER]),
    "Block": pylops.Block([[R, 3 * R], [OTHER, -OTHER]]),
    "sum": R + 0.5 * BLUR @ R,
    "blur": pylops.Diagonal(np.exp(noise(R.dimsd))) @ BLUR @ R,
    "transpose": pylops.Transpose(R.dimsd, (1, 0)) @ R,
    "selection": pylops.Restriction(R.dimsd, [0, 3, 4, 7, 8, 11], axis=0) @ R,
    "Kronecker": pylops.Kronecker(pylops.MatrixMult(MIXING), R),
    "Kronecker of a diagonal": pylops.Kronecker(pylops.Diagonal(np.array([1.0, 4])), R),
    "mixed data": pylops.MatrixMult(MIXING, otherdims=R.dimsd) @ BOTH,
    "mixed images": BOTH @ pylops.MatrixMult(MIXING, otherdims=R.dims),
    "opaque": opaque(R),
}


def dense(Op):
    return np.column_stack([Op.matvec(column) for column in np.eye(Op.shape[1])])


@pytest.mark.parametrize("name", COMPOSITIONS)
def test_the_minimisers_are_those_of_the_dense_matrix(name):
    Op = COMPOSITIONS[name]
    A, shape = dense(Op), (Op.shape[1] // 100, 10, 10)
    y = A @ np.ravel([IMAGE, IMAGE.T][: shape[0]]) + 0.1 * noise(len(A))
    exact = minimiser(shape, lambda x: squares(A @ x - y) + 0.3 * tv(x, shape, [1, 2]), 0)
    x0 = np.zeros(shape) if name == "Block" else None
    solution = total_variation(Op, y, 0.3, True, axes=(1, 2) if shape[0] > 1 else None, x0=x0)
    assert solution.converged
    assert error(solution.x.reshape(shape), exact) < 0.01
    ridge = np.linalg.solve(A.T @ A + 2 * np.eye(A.shape[1]), A.T @ y)
    assert error(tikhonov(Op, y, 2.0).x.ravel(), ridge) < 1e-6


@functools.cache
def applications(name):
    """To come within 1% of the solver's own result, which lies far closer than that."""
    case = cases(48, "coins")[name]()
    final, count, far = case.solve().x, counted(case), [0]
    case.solve(callback=lambda x: distance(x, final) < 0.01 or far.append(count()))
    return far[-1] + 1


@pytest.mark.parametrize(
    "name",
    [
        "VStack of two halves",
        "The same, one half times 1000",
        "BlockDiag of two frames",
        "Transposed data",
        "A unitary FFT of the data",
        "A sum",
        "A wrapper",
    ],
)
def test_a_rearranged_scan_is_as_fast_as_the_scan(name):
    assert applications(name) <= 1.5 * applications("R alone")


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("A sparse matrix", 30),
        ("A detector's blur", 40),
        ("Two materials, M @ R", 40),
        ("Two materials, R @ M", 40),
        ("Image and rings", 60),
        ("The same, rings times 30", 60),
        ("The same, rings over 30", 60),
        ("PET", 1000),
    ],
)
def test_other_models_need_few_applications(name, most):
    assert applications(name) <= most


@pytest.mark.parametrize("views", [6, 16])
def test_few_views_keep_their_weight_in_a_stack_and_in_a_foreign_operator(views):
    geometry = ParallelBeam(even(views), 48)
    whole, halves = RadonTransform(geometry), [geometry[: views // 2], geometry[views // 2 :]]
    y = whole @ phantoms.shepp_logan(48).image(48) + 0.2 * noise(whole.dimsd)
    alone = total_variation(whole, y, 0.5, True).iterations
    for Op in pylops.VStack([RadonTransform(half) for half in halves]), opaque(whole):
        assert total_variation(Op, y, 0.5, True).iterations <= 1.5 * alone


def test_tikhonov_gains_on_stacks_and_on_foreign_operators():
    geometry = ParallelBeam(even(64), 40)
    whole, halves = RadonTransform(geometry), [geometry[:32], geometry[32:]]
    y = (whole @ phantoms.shepp_logan(40).image(40)).ravel()
    flat = pylops.FunctionOperator(whole.matvec, whole.rmatvec, *whole.shape)
    plain = tikhonov(flat, y, 10.0, rtol=1e-6)
    for Op in pylops.VStack([RadonTransform(half) for half in halves]), opaque(whole):
        solution = tikhonov(Op, y, 10.0, rtol=1e-6)
        assert solution.iterations <= 0.7 * plain.iterations
        assert error(solution.x.ravel(), plain.x) < 1e-3


def test_invert_gains_but_keeps_the_plain_minimiser():
    S = SlantStack(8)
    for Op in pylops.LinearOperator(S), pylops.VStack([S, 2 * S]), pylops.BlockDiag([S, S]):
        A, y = dense(Op), noise(Op.shape[0])
        assert error((solution := invert(Op, y)).x.ravel(), np.linalg.pinv(A) @ y) < 1e-8
        assert solution.iterations < invert(A, y).iterations
    singular, y = pylops.HStack([S, S]), noise(S.shape[0])
    assert error(invert(singular, y).x.ravel(), np.linalg.pinv(dense(singular)) @ y) < 1e-8


def test_a_kronecker_with_the_identity_is_a_batch():
    y = np.stack([R @ IMAGE, 5 * R @ IMAGE.T])
    for prior in priors.TV(0.5), priors.L2(0.5, pylops.Gradient(R.dims)):
        x = proximal(pylops.Kronecker(pylops.Identity(2), R), y.ravel(), prior).x
        assert error(x, proximal(BOTH, y, prior).x) < 0.01


def test_cg_on_a_block_diagonal_takes_a_preconditioner_that_links_the_blocks():
    blocks, root = [noise((9, 6), seed=seed) for seed in (1, 2)], noise((30, 12))
    A, b = pylops.BlockDiag([pylops.MatrixMult(B.T @ B) for B in blocks]), noise(12)
    assert error(cg(A, b, root.T @ root).x.ravel(), np.linalg.solve(dense(A), b)) < 1e-8


def test_tv_across_the_blocks_of_a_block_diagonal_warns_unless_it_was_asked_for():
    frames, y = pylops.BlockDiag([R, R]), np.stack([R @ IMAGE, R @ IMAGE.T])
    with pytest.warns(UserWarning, match=r"between its 2 blocks: pass axes=\(1, 2\)"):
        unasked = total_variation(frames, y, 0.5).x
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(total_variation(frames, y, 0.5, axes=(0, 1, 2)).x, unasked)
