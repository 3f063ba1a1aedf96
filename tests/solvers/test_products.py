"""The solvers on weighted, masked and incomplete problems, and on products with foreign factors."""

import warnings

import numpy as np
import pylops
import pyproximal
import pytest

from radonops import ADRT, ParallelBeam, RadonTransform, SlantStack, phantoms
from radonops._runtime.foreign.expressions import is_elementwise
from radonops.solvers import invert, mlem, proximal, sirt, tikhonov, total_variation
from tests.backprojection.scenes import even
from tests.helpers import error, noise

N = 48
FULL = ParallelBeam(even(68), N)
IMAGE = phantoms.shepp_logan(N).image(N)
DISC = np.hypot(*np.ogrid[-23.5:24, -23.5:24]) < 23
COUNTS = np.exp(-4 * phantoms.shepp_logan(N).sinogram(FULL) / 13)


def flat_diagonal(values):
    return pylops.Diagonal(np.ravel(values).astype(float))


def steps_with_and_without_aids(Op, lam, weights=None):
    """To come within 1% of the minimiser."""
    bare = pylops.FunctionOperator(Op.matvec, Op.rmatvec, *Op.shape)
    y, runs = Op.matvec(IMAGE.ravel()), ([], [])
    weights = None if weights is None else np.broadcast_to(weights, Op.dimsd).ravel()
    for A, seen, rtol in zip((Op, bare), runs, (1e-5, 1e-7), strict=True):
        exact = tikhonov(A, y, lam, weights=weights, rtol=rtol, callback=seen.append).x
    return [
        1 + next(i for i, x in enumerate(seen) if error(x.ravel(), exact) < 0.01) for seen in runs
    ]


@pytest.mark.parametrize(
    ("geometry", "weights"),
    [
        (ParallelBeam(even(68), 18, image_shape=N), None),
        (ParallelBeam(even(6), N), None),
        (FULL[:23], None),
        (FULL, np.abs(np.arange(N) - 23.5) < 9),
    ],
    ids=["interior", "few views", "60 degrees", "mask"],
)
@pytest.mark.parametrize("lam", [0.3, 20.0])
def test_the_preconditioner_does_not_slow_hard_problems(geometry, weights, lam):
    ours, plain = steps_with_and_without_aids(RadonTransform(geometry), lam, weights)
    assert ours <= 1.5 * plain


@pytest.mark.parametrize(
    "make",
    [
        lambda R: R,
        lambda R: R @ flat_diagonal(DISC),
        lambda R: flat_diagonal(np.sqrt(COUNTS / COUNTS.mean())) @ R @ flat_diagonal(DISC),
    ],
)
def test_full_scans_keep_their_lead_inside_products(make):
    ours, plain = steps_with_and_without_aids(make(RadonTransform(FULL)), 1.0)
    assert ours <= 0.7 * plain


@pytest.mark.parametrize(
    "inner", [SlantStack(8), ADRT(8), RadonTransform(ParallelBeam(even(9), 8))]
)
def test_diagonals_around_an_operator_give_the_dense_answer(inner):
    left, right = np.exp(noise(inner.shape[0]) / 2), 1 + 0.2 * noise(64, seed=1)
    left[::7] = right[::5] = 0
    y = noise(inner.shape[0], seed=2)
    for Op in (
        pylops.Diagonal(left) @ inner @ pylops.Diagonal(right),
        -2j * inner @ pylops.Diagonal(right),
        pylops.Diagonal(np.full(len(left), 3.0)) @ inner,
    ):
        A = Op.todense()
        expected = np.linalg.solve(A.conj().T @ A + 0.5 * np.eye(64), A.conj().T @ y)
        assert error(tikhonov(Op, y, 0.5, x0=np.ones(64)).x.ravel(), expected) < 1e-7
        if not hasattr(inner, "geometry"):
            assert error(invert(Op, y).x.ravel(), np.linalg.pinv(A) @ y) < 1e-7


@pytest.mark.parametrize("unevenness", [0, 0.25])
def test_any_bracketing_keeps_the_image_and_the_speed(unevenness):
    R = RadonTransform(ParallelBeam(even(12), N))
    w = np.exp(unevenness * noise(R.dimsd))
    W, M, y = flat_diagonal(w), flat_diagonal(DISC), R @ IMAGE
    expected = total_variation(R @ pylops.Diagonal(DISC * 1.0), y, 0.2, weights=w**2)
    for Op in W @ R @ M, W @ (R @ M):
        solution = total_variation(Op, w * y, 0.2)
        assert error(solution.x, expected.x) < 1e-8
        assert solution.iterations == expected.iterations


def test_a_selection_of_views_keeps_the_speed():
    R, kept = RadonTransform(FULL), np.arange(0, 68, 2)
    y = (R @ IMAGE)[kept]
    selected = total_variation(pylops.Restriction(R.dimsd, kept, axis=0) @ R, y, 0.3)
    alone = total_variation(RadonTransform(FULL[kept]), y, 0.3)
    assert error(selected.x, alone.x) < 5e-3
    assert selected.iterations <= 1.6 * alone.iterations


def test_a_lost_shape_comes_from_x0_or_warns():
    R = RadonTransform(ParallelBeam(even(8), 16))
    bare, y = pylops.MatrixMult(R.todense()), (R @ phantoms.disc(5).image(16)).ravel()
    x = total_variation(bare, y, 0.5, x0=np.zeros((16, 16))).x
    assert error(x, total_variation(R, y, 0.5).x) < 0.01
    with pytest.warns(UserWarning, match="one line of 256.*x0"):
        total_variation(bare, y, 0.5, rtol=0.1)
    with warnings.catch_warnings(action="error"):
        total_variation(bare, y, 0.5, axes=(0,), rtol=0.1)
        total_variation(pylops.Identity(256), noise(256), 0.5, rtol=0.1)


@pytest.mark.parametrize(
    "solve",
    [
        invert,
        sirt,
        mlem,
        lambda *a, **k: tikhonov(*a, "auto", **k),
        lambda *a, **k: total_variation(*a, 0.1, **k),
        lambda *a, **k: proximal(*a, pyproximal.L1(sigma=0.1), **k),
    ],
)
def test_data_under_a_zero_weight_do_not_count(solve):
    A = noise((30, 8)) ** 2
    y, kept = A @ noise(8, seed=1) ** 2 + 0.1 * noise(30, seed=2), np.arange(30) % 4 > 0
    x = solve(A, np.where(kept, y, np.nan), weights=kept).x
    np.testing.assert_array_equal(solve(A, np.ma.array(y, mask=~kept), weights=kept).x, x)
    assert error(x, solve(A[kept], y[kept]).x) < 5e-3
    with pytest.raises(ValueError, match="NaN"):
        solve(A, np.where(kept, np.nan, y), weights=kept)


def test_tikhonov_takes_several_regularisers():
    R, y = RadonTransform(ParallelBeam(even(9), 8)), noise((9, 8))
    G, S = pylops.Gradient(R.dims, kind="forward"), pylops.Laplacian(R.dims)
    A, g, s = R.todense(), G.todense(), S.todense()
    normal = A.T @ A + 0.1 * np.eye(64) + 2 * g.T @ g + 0.5 * s.T @ s
    solution = tikhonov(R, y, [0.1, 2, 0.5], regularizer=[None, G, S])
    assert error(solution.x.ravel(), np.linalg.solve(normal, A.T @ y.ravel())) < 1e-7
    assert solution.lam.tolist() == [0.1, 2, 0.5]
    with pytest.raises(ValueError, match=r"each of 2.*\[1\]"):
        tikhonov(R, y, [1], regularizer=[G, S])


def test_only_wrappers_that_keep_a_diagonal_count_as_elementwise():
    D = pylops.Diagonal(noise(8, "complex128"), dtype="complex128")
    assert all(map(is_elementwise, (D, D.H, D.T, D.conj(), pylops.LinearOperator(D))))
    assert not any(map(is_elementwise, (D.toreal(), D.toimag(), D.apply_columns(np.arange(5)))))
