"""Tikhonov regularisation, Koshev (6.1) and (6.2)."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from array_api_compat import is_torch_array
from numpy.typing import ArrayLike

from .._runtime.checks import Array
from .._runtime.plain.arrays import is_foreign, outside_torch_compile, to_numpy
from ._least_squares.choose_lam import choose
from ._least_squares.penalised import Penalised
from ._problem import Problem, as_structure
from ._solution import Monitor, Solution


@outside_torch_compile
def tikhonov(
    Op: Any,
    y: ArrayLike,
    lam: ArrayLike | Literal["auto"],
    *,
    regularizer: Any = None,
    weights: ArrayLike | None = None,
    noise: float | None = None,
    rtol: float | None = None,
    maxiter: int = 1000,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """Minimise ‖√weights·(Op x − y)‖² + lam·‖regularizer x‖².

    Parameters
    ----------
    Op
        A PyLops or SciPy operator, or a matrix. Its dtype sets the precision.
    y
        Shaped as ``Op.dimsd``, or flat.
    lam
        λ ≥ 0, or ``"auto"`` to choose it, at the cost of some twenty rough solves. The solution's
        ``lam`` reports it. A batch may have one for each item.
    regularizer
        An operator on x, such as ``pylops.Gradient``; the identity by default. With a batch, one
        that fits a single item is applied to each. A list gives one term for each operator (None
        is the identity), and `lam` is then a list of their λ, or one λ for all.
    weights
        A nonnegative weight for each datum, such as an inverse variance or a mask. They broadcast
        to the shape of the data, and are 1 by default. Data under a weight of 0 are ignored, and
        may be NaN.
    noise
        For ``lam="auto"``: the root mean square of the noise in √weights·y, if it is known.
    rtol, maxiter, x0, callback, progress
        See `cg`. The residual is that of the normal equations.

    Notes
    -----
    With a `radonops.portable` operator and PyTorch's tensors, x has first derivatives in `y`, `lam`
    and `weights`. The backward pass solves the equations once more, so no step is stored. An
    automatic λ counts as a constant.

    Examples
    --------
    >>> tikhonov(np.eye(2), [2, 4], lam=1.0).x.round(6).tolist()
    [1.0, 2.0]
    """
    several = isinstance(regularizer, list | tuple)
    regularizers = list(regularizer) if several else [regularizer]
    shared = not several or isinstance(lam, str) or not np.iterable(lam)
    each: list[Any] = [lam] * len(regularizers) if shared else list(lam)  # type: ignore[arg-type]
    if (
        len(each) != len(regularizers)
        or not each
        or (not shared and any(isinstance(v, str) for v in each))
    ):
        raise ValueError(
            f"lam must hold a number for each of {len(regularizers)} regularisers, got {lam!r}"
        )
    structure = as_structure(Op)
    # Only a true batch gets an automatic λ for each item; the blocks of a BlockDiag share one.
    separate = bool(structure.batch) or not isinstance(lam, str)
    system = Penalised(structure, y, regularizers, weights, separate)
    problem = system.problem
    checked = [problem.lams(_on_host(value, problem), noise) for value in each]
    monitor = Monitor("tikhonov", problem, rtol, maxiter, callback, progress)
    start = problem.start(x0)
    lams = [value for value in checked if value is not None]
    lams = lams or [choose(system, noise, monitor)] * len(each)
    inverse = system.inverse(lams)
    x, converged = inverse(system.normal.right_side(problem.y), start, monitor)
    if is_torch_array(problem.model):
        from ._least_squares.torch_gradients import with_derivatives

        monitoring = functools.partial(Monitor, "tikhonov's derivative", problem, rtol, maxiter)
        pairs = list(zip(each, lams, strict=True))
        x = with_derivatives(x, system, y, weights, pairs, inverse, monitoring)
    return monitor.finish(x, converged, lams[0] if shared else np.stack(np.broadcast_arrays(*lams)))


def _on_host(lam: Any, problem: Problem) -> Any:
    return to_numpy(lam) if problem.model is not None and is_foreign(lam) else lam
