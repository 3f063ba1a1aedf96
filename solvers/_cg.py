"""Preconditioned conjugate gradients.

SciPy's ``cg`` is not used because it cannot give each item of a batch its own step sizes, and
diverges on singular systems when asked for more than the precision allows.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.checks import Array
from .._runtime.plain.arrays import outside_torch_compile
from ._arrays import Map, as_map, dots, norms, ratio, scale_of, times
from ._problem import Problem, as_operator
from ._solution import Monitor, Solution


@outside_torch_compile
def cg(
    A: Any,
    b: ArrayLike,
    M: Any = None,
    *,
    rtol: float | None = None,
    maxiter: int = 1000,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """Solve A x = b for a Hermitian positive (semi)definite operator.

    Parameters
    ----------
    A
        A PyLops or SciPy operator, or a matrix. Its dtype sets the precision.
    b
        Shaped as ``A.dimsd``, or flat.
    M
        A positive definite approximation of the inverse of `A`.
    rtol
        Stop at ‖b − A x‖ ≤ rtol·‖b‖. By default 1e-10, or 1e-6 in single precision. With 0, the
        solver runs until rounding stops its progress.
    maxiter
        The limit on the number of steps. Reaching it gives a `ConvergenceWarning`.
    x0
        The first guess; zero by default.
    callback
        Called after each step with a copy of x.
    progress
        Whether to show a line of progress on the standard error stream.

    Examples
    --------
    >>> cg(np.diag([2.0, 4.0]), [2, 2]).x.round(6).tolist()
    [1.0, 0.5]
    """
    A = as_operator("A", A)
    M = None if M is None else as_operator("M", M)
    for name, operator in ("A", A), ("M", M):
        if operator is not None and operator.shape != (A.shape[1],) * 2:
            raise ValueError(f"{name} must have shape {(A.shape[1],) * 2}, got {operator.shape}")
    problem = Problem(A, b, name="b")
    monitor = Monitor("cg", problem, rtol, maxiter, callback, progress)
    inverse = None if M is None else as_map(M)
    return monitor.finish(*solve(problem.forward, problem.y, inverse, problem.start(x0), monitor))


class Outcome(NamedTuple):
    """The result of conjugate gradients, with the coefficients of its steps."""

    x: Array
    converged: bool  # for all items
    lengths: list[Array]  # the factor α of each step
    ratios: list[Array]  # the factor β of each step

    def largest_eigenvalue(self) -> Array:
        """A lower bound on the largest eigenvalue of M A, from the Lanczos matrix of the steps."""
        matrix = np.zeros((len(self.x), len(self.lengths) + 1, len(self.lengths) + 1))
        before = np.zeros(len(self.x))
        for k, (length, beta) in enumerate(zip(self.lengths, self.ratios, strict=True)):
            inverse, beta = ratio(np.ones(1), length[:, 0]), beta[:, 0]
            matrix[:, k, k] = inverse + beta * before
            matrix[:, k, k - 1] = np.sqrt(beta) * before
            before = inverse
        return np.linalg.eigvalsh(matrix)[:, -1:]


def solve(
    A: Map, b: Array, M: Map | None, x0: Array | None, monitor: Monitor
) -> tuple[Array, bool]:
    """Run `iterate` with the monitor's settings. Returns x, and whether all items converged."""
    return iterate(A, b, M, x0, monitor.rtol, monitor.maxiter, monitor.record)[:2]


def iterate(
    A: Map,
    b: Array,
    M: Map | None,
    x0: Array | None,
    rtol: float | Array,
    maxiter: int,
    record: Callable[[Array, Callable[[], Array]], None] = lambda residual, x: None,
) -> Outcome:
    """Solve A x = b for each row of `b`, with separate step sizes for each row."""
    scale, real = scale_of(b), b.real.dtype
    eps = np.finfo(real).eps
    r = b / scale  # so that no square overflows or vanishes
    norm_b = norms(r)
    x = np.zeros_like(r) if x0 is None else x0 / scale * (norm_b > 0)
    if x0 is not None:
        r -= A(x)
    norm_b[norm_b == 0] = 1
    residual = norms(r) / norm_b
    current = functools.partial(np.multiply, x, scale)  # x changes in place
    record(residual, current)

    # Near the rounding level, noise in the null space can take over: keep the best iterate there.
    goal, noisy = np.maximum(rtol, eps), 1000 * eps
    best, best_x = np.full_like(residual, np.inf), np.empty_like(x)
    active, lengths, ratios = ~(residual <= goal), [], []
    p, rho, computed = np.zeros_like(r), np.zeros_like(residual), residual.copy()
    for _ in range(maxiter):
        if not active.any():
            break
        z = r if M is None else M(r)
        previous, rho = rho, dots(r, z)
        ratios.append(ratio(rho, previous, active & (previous > 0)))
        p *= ratios[-1].astype(real)
        p += z
        q = A(p)
        curvature = dots(p, q)
        _check(rho[active], curvature[active], residual[active], noisy)
        active &= (curvature > 0) & (rho > 0)
        lengths.append(ratio(rho, curvature, active))
        x += times(lengths[-1], p)
        r -= times(lengths[-1], q)
        residual = norms(r) / norm_b
        # After a poor x0, the recursive residual drifts from the true one, so recompute it.
        stale = ((computed > 1) & (residual < 1e-3 * computed))[:, 0]
        if stale.any():
            r[stale], p[stale] = (b / scale - A(x))[stale], 0
            residual = norms(r) / norm_b
            computed[stale] = residual[stale]
        record(residual, current)

        active &= (residual > goal) & (residual < 100 * best)
        better = (active & (residual < np.minimum(best, noisy)))[:, 0]
        best[better], best_x[better] = residual[better], x[better]

    spoilt = (best < residual)[:, 0]
    x[spoilt] = best_x[spoilt]
    stalled_by_rounding = ~active & (np.minimum(best, residual) < noisy)
    converged = bool(np.all((residual <= goal) | stalled_by_rounding))
    return Outcome(x * scale, converged, lengths, ratios)


def _check(rho: Array, curvature: Array, residual: Array, noisy: float) -> None:
    if not np.isfinite(rho + curvature).all():
        raise ValueError("the operator or its preconditioner gave NaN or infinite values")
    for name, values in ("preconditioner", rho), ("operator", curvature):
        if np.any((values < 0) & (residual > noisy)):
            raise ValueError(
                f"conjugate gradients needs a positive definite {name}, got <p, A p> = "
                f"{values.min():.2g}; check its sign, and its adjoint with dottest"
            )
