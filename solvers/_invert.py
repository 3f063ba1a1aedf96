"""Least squares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.checks import Array
from .._runtime.plain.arrays import outside_torch_compile
from ._arrays import as_map
from ._cg import solve
from ._least_squares.normal_equations import NormalEquations
from ._problem import Problem
from ._protocol import offered
from ._solution import Monitor, Solution


@outside_torch_compile
def invert(
    Op: Any,
    y: ArrayLike,
    *,
    weighted: bool = True,
    weights: ArrayLike | None = None,
    rtol: float | None = None,
    maxiter: int = 1000,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """Solve Op x = y in the least-squares sense, by CG on the normal equations.

    Parameters
    ----------
    Op
        A PyLops or SciPy operator, or a matrix. Its dtype sets the precision.
    y
        Shaped as ``Op.dimsd``, or flat.
    weighted
        Whether to use the data weight Q that the operator may offer. It saves most of the steps,
        and minimises (Op x − y)ᴴ Q (Op x − y). That changes the answer only where no x fits the
        data exactly; pass False for the minimiser of ‖Op x − y‖². A product or a stack of operators
        offers no Q here.
    weights
        A weight for each datum, as in `tikhonov`. If they are given, Q is not used.
    rtol, maxiter, x0, callback, progress
        See `cg`. The residual is that of the normal equations.

    Examples
    --------
    >>> invert(np.array([[1.0], [1.0]]), [1, 2]).x.round(6).tolist()
    [1.5]
    """
    problem = Problem(Op, y, weights, separate=True)
    monitor = Monitor("invert", problem, rtol, maxiter, callback, progress)
    start = problem.start(x0)
    Q = offered(problem.Op, "data_weight") if weighted and weights is None else None
    if Q is None:
        problem.absorb_left_factors()
    normal = NormalEquations(problem, None if Q is None else as_map(Q))
    M, _ = normal.aids(None, np.zeros((1, 1)), plain=True)
    return monitor.finish(*solve(normal, normal.right_side(problem.y), M, start, monitor))


def stopped_early(Op: Any, y: ArrayLike, steps: int) -> Array:
    """The solution after at most `steps` steps of plain CG on the normal equations, as in LSQR.

    Stopping early is the regularisation here, so it gives no warning.
    """
    problem = Problem(Op, y, None, separate=True)
    monitor, normal = Monitor("invert", problem, None, steps), NormalEquations(problem, None)
    x, converged = solve(normal, normal.right_side(problem.y), None, None, monitor)
    return monitor.finish(x, converged, quiet=True).x
