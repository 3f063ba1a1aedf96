import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

from radonops.solvers import (
    ConvergenceWarning,
    cg,
    condition_number,
    dottest,
    extreme_eigenvalues,
    invert,
    tikhonov,
    total_variation,
)
from tests.helpers import error, noise


def positive_definite(n, dtype="float64"):
    a = noise((2 * n, n), dtype)
    return a.conj().T @ a


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_steps_equal_scipys(dtype):
    A, b, x0 = positive_definite(30, dtype), noise(30, dtype, 1), noise(30, dtype, 2)
    M, ours, theirs = np.diag(1 / np.diag(A).real), [], []
    solution = cg(A, b, M, x0=x0, callback=ours.append)
    scipy.sparse.linalg.cg(A, b, x0, M=M, callback=lambda x: theirs.append(x.copy()))
    assert error(np.array(ours[:10]), np.array(theirs[:10])) < 1e-10
    assert error(solution.x, np.linalg.solve(A, b)) < 1e-9
    assert solution.converged
    assert solution.iterations == len(ours) == len(solution.residuals) - 1
    assert solution.residuals[3] == pytest.approx(error(A @ ours[2], b))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("seed", range(5))
def test_iterating_past_convergence_spoils_nothing_on_a_singular_system(dtype, seed):
    A = noise((60, 20), seed=seed) @ noise((20, 50), seed=9)
    y = noise(60, seed=7)
    solution = invert(pylops.MatrixMult(A.astype(dtype), dtype=dtype), y, rtol=0, maxiter=5000)
    assert solution.x.dtype == dtype
    assert solution.converged
    assert error(solution.x, np.linalg.pinv(A, 1e-9) @ y) < 200 * np.finfo(dtype).eps


SOLVERS = [
    cg,
    invert,
    lambda *a, **k: tikhonov(*a, 1, **k),
    lambda *a, **k: total_variation(*a, 1, **k),
]


@pytest.mark.parametrize("solve", SOLVERS)
class TestEverySolver:
    A = pylops.Diagonal(np.arange(1.0, 13).reshape(3, 4))

    def test_zero_data_give_zero(self, solve):
        for x0 in (None, np.ones((3, 4))):
            solution = solve(self.A, np.zeros((3, 4)), x0=x0)
            assert (solution.iterations, solution.converged) == (0, True)
            np.testing.assert_array_equal(solution.x, np.zeros((3, 4)))

    def test_stopping_at_maxiter_warns(self, solve, capsys):
        y, x0, seen = noise((3, 4)), np.ones(12), []
        with pytest.warns(ConvergenceWarning, match="maxiter=2") as caught:
            solution = solve(self.A, y, maxiter=2, x0=x0, callback=seen.append, progress=True)
        assert caught[0].filename == __file__
        assert (solution.iterations, solution.converged, len(seen)) == (2, False, 2)
        np.testing.assert_array_equal(seen[-1], solution.x)
        np.testing.assert_array_equal([y.ravel(), x0], [noise(12), np.ones(12)])
        assert "iteration 2" in capsys.readouterr().err

    def test_bad_input_is_named(self, solve):
        y = np.ones((3, 4))
        with pytest.raises(ValueError, match=r"\(3, 4\), got \(4, 3\).*transposed"):
            solve(self.A, y.T)
        with pytest.raises(ValueError, match=r"x0.*\(5,\)"):
            solve(self.A, y, x0=np.ones(5))
        with pytest.raises(ValueError, match=r"rtol.*-1"):
            solve(self.A, y, rtol=-1)
        with pytest.raises(TypeError, match="linear operator"):
            solve("A", y)
        y[1, 2] = np.nan
        with pytest.raises(ValueError, match=r"NaN.*\(1, 2\)"):
            solve(self.A, y)


@pytest.mark.parametrize("solve", [tikhonov, total_variation])
@pytest.mark.parametrize("lam", [-1.0, np.nan, "best"])
def test_a_bad_lam_is_named(solve, lam):
    with pytest.raises((ValueError, TypeError), match=f"lam.*{lam}"):
        solve(np.eye(2), [1, 2], lam)


def test_an_indefinite_or_broken_operator_is_refused():
    with pytest.raises(ValueError, match="positive definite operator"):
        cg(-np.eye(2), [1, 2])
    with pytest.raises(ValueError, match="NaN"):
        cg(np.full((2, 2), np.nan), [1, 2])


@pytest.mark.parametrize(("n", "dtype"), [(5, "float64"), (300, "float32"), (300, "complex128")])
def test_extreme_eigenvalues_equal_the_dense_ones(n, dtype):
    A = positive_definite(n, dtype)
    np.testing.assert_allclose(extreme_eigenvalues(A), np.linalg.eigvalsh(A)[[0, -1]], rtol=1e-4)
    assert condition_number(A) == pytest.approx(np.linalg.cond(A), rel=2e-4)


def test_eigenvalues_of_awkward_operators():
    assert extreme_eigenvalues(pylops.Identity(400)) == pytest.approx((1, 1))
    assert condition_number(pylops.Diagonal(np.arange(400.0))) > 1e4
    with pytest.raises(ValueError, match="Hermitian"):
        extreme_eigenvalues(noise((9, 9)))


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64"])
def test_dottest_catches_an_adjoint_that_is_slightly_wrong(dtype):
    A = noise((200, 300), dtype)
    assert dottest(pylops.MatrixMult(A, dtype=dtype))
    wrong = pylops.FunctionOperator(A.dot, (1.01 * A.conj().T).dot, 200, 300, dtype=dtype)
    with pytest.raises(AssertionError, match="dot test failed"):
        dottest(wrong)


def test_the_eigenvalues_of_a_singular_operator_take_fewer_products_than_its_matrix():
    A = noise((300, 1000)) / np.arange(1, 1001)
    normal, (*_, top) = pylops.MatrixMult(A.T @ A), np.linalg.eigvalsh(A @ A.T)
    smallest, largest = extreme_eigenvalues(normal)
    assert normal.matvec_count < 1000
    assert largest == pytest.approx(top, rel=1e-4)
    assert abs(smallest) < 1e-4 * top
