"""The extreme eigenvalues of a normal operator, Averbuch et al. 8.2."""

from typing import Any

import numpy as np
import scipy.linalg

from .._runtime.caller import warn
from .._runtime.checks import Array
from ._arrays import as_map
from ._lanczos import lanczos
from ._problem import as_operator, nonnegative
from ._solution import ConvergenceWarning

_LARGEST_DENSE = 256
_MOST_STEPS = 30_000


def extreme_eigenvalues(A: Any, *, rtol: float = 1e-4) -> tuple[float, float]:
    """The smallest and the largest eigenvalue of a Hermitian operator, such as ``Op.H @ Op``.

    Lanczos' method finds both to the relative accuracy `rtol`. If the smallest is below `rtol`
    times the largest, the method stops after about 8/√rtol products, and returns only an upper
    bound for it.

    Examples
    --------
    >>> extreme_eigenvalues(np.diag([3.0, 1.0, 2.0]))
    (1.0, 3.0)
    """
    return _ends(A, rtol)[:2]


def condition_number(A: Any, *, rtol: float = 1e-4) -> float:
    """The ratio κ of the `extreme_eigenvalues` of a normal operator; infinite if it is singular.

    Above 1/`rtol` it may be only a lower bound, and then a warning says so.

    Examples
    --------
    >>> condition_number(np.diag([3.0, 1.0, 2.0]))
    3.0
    """
    smallest, largest, is_bound = _ends(A, rtol)
    if is_bound and smallest > 0:
        message = f"the condition number is at least {largest / smallest:.2g}, and may be infinite"
        warn(f"{message}; a smaller rtol gives a better bound", ConvergenceWarning)
    return largest / smallest if smallest > 0 else np.inf


def _ends(A: Any, rtol: float) -> tuple[float, float, bool]:
    """The `extreme_eigenvalues`, and whether the smallest is only an upper bound."""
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
        return float(values[0]), float(values[-1]), False

    double, rtol = np.result_type(dtype, np.float64), max(rtol, 10 * float(np.finfo(dtype).eps))
    entries: list[tuple[float, float]] = []
    before, next_check = np.full(2, np.nan), 10
    for along, across in lanczos(as_map(A), u.astype(double)[None], "A"):
        entries.append((along.item(), across.item()))
        if (count := len(entries)) < next_check and across.any():
            continue
        ends, residuals = _ritz_ends(np.array(entries))
        # The residual bounds the error. Where eigenvalues cluster it stays large, but the error
        # then falls as 1/count², and so is about the change since the last check.
        is_found = np.fmin(residuals, 3 * np.abs(ends - before)) <= rtol * np.abs(ends)
        is_tiny = (np.abs(ends) <= rtol * np.abs(ends).max()) & (count**2 * rtol >= 64)
        if np.all(is_found | is_tiny):
            break
        if count >= _MOST_STEPS:
            warn(f"the eigenvalues missed rtol={rtol:g} after {count} products", ConvergenceWarning)
            break
        before, next_check = ends, count * 3 // 2
    return float(ends[0]), float(ends[1]), not is_found[0]


def _ritz_ends(entries: Array) -> tuple[Array, Array]:
    """The extreme eigenvalues of the tridiagonal matrix, and the residuals of their vectors."""
    along, across = entries.T
    pairs = [
        scipy.linalg.eigh_tridiagonal(along, across[:-1], select="i", select_range=(k, k))
        for k in (0, len(along) - 1)
    ]
    values, last_entries = np.array([(value[0], vector[-1, 0]) for value, vector in pairs]).T
    return values, across[-1] * np.abs(last_entries)
