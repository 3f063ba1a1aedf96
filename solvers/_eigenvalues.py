"""The ends of a normal operator's spectrum, Averbuch et al. 8.2."""

from typing import Any

import numpy as np
import scipy.sparse.linalg

from ._problem import Array, as_operator, nonnegative

_LARGEST_DENSE = 256


def extreme_eigenvalues(A: Any, *, rtol: float = 1e-4) -> tuple[float, float]:
    """The smallest and the largest eigenvalue of a Hermitian operator, such as ``Op.H @ Op``.

    Lanczos' method finds them, through SciPy's ``eigsh``. The largest is right to `rtol` of itself.
    So is the smallest, down to `rtol` times the largest; below that it is only an upper bound.

    Examples
    --------
    >>> extreme_eigenvalues(np.diag([3.0, 1.0, 2.0]))
    (1.0, 3.0)
    """
    A, rtol = as_operator("A", A), nonnegative("rtol", rtol)
    size, dtype = A.shape[1], np.result_type(A.dtype, np.float32)
    if A.shape[0] != size:
        raise ValueError(f"A must be square, such as Op.H @ Op, got shape {A.shape}")
    u, v = np.random.default_rng(0).standard_normal((2, size)).astype(dtype)
    Au, Av = A.matvec(u), A.matvec(v)
    if not abs(np.vdot(v, Au) - np.vdot(Av, u)) <= 1e-3 * np.linalg.norm(Au):
        raise ValueError("A must be Hermitian, such as Op.H @ Op, but <v, A u> is not <A v, u>")
    if size <= _LARGEST_DENSE or not Au.any():
        values = np.linalg.eigvalsh(A.todense()) if Au.any() else [0.0]
        return float(values[0]), float(values[-1])

    # Lanczos' method wants a real matrix: a complex one acts on pairs of real numbers.
    double = np.result_type(dtype, np.float64)
    start = u.astype(double).view(np.float64)

    def end(which: str, shift: float) -> float:
        def product(x: Array) -> Array:
            y = A.matvec(np.ascontiguousarray(x).view(double))
            return np.ascontiguousarray(y, double).view(np.float64) + shift * x

        shifted = scipy.sparse.linalg.LinearOperator((start.size,) * 2, product, dtype=np.float64)
        options = {"tol": rtol, "ncv": 40, "v0": start, "return_eigenvectors": False}
        return float(scipy.sparse.linalg.eigsh(shifted, 1, which=which, **options)[0]) - shift

    largest = end("LA", 0.0)
    # The tolerance is relative, so an eigenvalue of zero would never meet it without the shift.
    return end("SA", rtol * abs(largest)), largest


def condition_number(A: Any, *, rtol: float = 1e-4) -> float:
    """κ: the ratio of the `extreme_eigenvalues` of a normal operator; infinite if it is singular.

    Examples
    --------
    >>> condition_number(np.diag([3.0, 1.0, 2.0]))
    3.0
    """
    smallest, largest = extreme_eigenvalues(A, rtol=rtol)
    return largest / smallest if smallest > 0 else np.inf
