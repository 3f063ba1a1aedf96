import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

from radonops.adrt import ADRT
from tests.helpers import error, noise


def cg_error(op, steps, lam=0.0, plain=False):
    """The error on a white-noise image after that many steps of SciPy's CG."""
    image = noise(op.shape[1])
    normal = op.H @ op + lam * pylops.Identity(op.shape[1])
    M = None if plain else op.preconditioner(lam)
    result, _ = scipy.sparse.linalg.cg(normal, normal.matvec(image), M=M, rtol=0, maxiter=steps)
    return error(result, image)


def test_white_noise_is_inverted_within_36_steps():
    assert cg_error(ADRT(256), 36) < 2e-6


@pytest.mark.parametrize(
    ("shape", "lam", "steps"),
    [((32, 32), 0, 18), ((130, 130), 0, 28), ((200, 77), 0, 28), ((4, 256), 0, 15), (128, 1e3, 12)],
)
def test_it_helps_on_any_shape_and_with_damping(shape, lam, steps):
    op = ADRT(shape)
    assert cg_error(op, steps, lam) < 2e-6
    assert cg_error(op, steps, lam, plain=True) > 1e-4


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (8, 8), (9, 14)])
@pytest.mark.parametrize("lam", [0, 100])
def test_it_is_positive_definite_and_near_the_inverse(shape, lam):
    op = ADRT(shape)
    A, M = op.todense(), op.preconditioner(lam).todense()
    assert error(M.T, M) < 1e-14
    assert np.linalg.eigvalsh(M).min() > 0
    spectrum = np.linalg.eigvals(M @ (A.T @ A + lam * np.eye(len(M)))).real
    assert 1 / 4 < spectrum.min() <= spectrum.max() < 4


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_it_carries_the_keywords(dtype):
    op = ADRT((5, 8), dtype=dtype, batch=3, workers=5)
    M = op.preconditioner(weighted=True)
    assert (M.dtype, M.batch, M.workers, M.dims, M.dimsd) == (dtype, 3, 5, op.dims, op.dims)


def test_integers_have_none_and_a_negative_lam_is_refused():
    assert ADRT(4, dtype="int64").preconditioner() is None
    with pytest.raises(ValueError, match=r"lam.*-1"):
        ADRT(4).preconditioner(-1)
