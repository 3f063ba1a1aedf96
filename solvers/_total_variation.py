"""Total variation, by PyProximal's primal-dual method of Chambolle and Pock."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike

from ._problem import Array, Map, Problem, dots, scale_of
from ._problem import nonnegative as checked_number
from ._solution import Monitor, Solution

_DUAL = 0.1  # the size of TV's dual variables, for x of about 1, at which trials converged fastest


def total_variation(
    Op: Any,
    y: ArrayLike,
    lam: float,
    nonnegative: bool = False,
    *,
    axes: tuple[int, ...] | None = None,
    rtol: float = 1e-5,
    maxiter: int = 5000,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """Minimise ½‖Op x − y‖² + lam·TV(x). Needs PyProximal, from the ``tv`` extra.

    TV is the sum over pixels of the length of the forward-difference gradient, on an x of shape
    ``Op.dims``. Give a flat operator its shape with ``pylops.LinearOperator(Op, dims=shape)``.

    Parameters
    ----------
    Op
        A PyLops or SciPy operator, or a matrix. Its dtype sets the precision.
    y
        Shaped as ``Op.dimsd``, or flat.
    lam
        λ ≥ 0.
    nonnegative
        Whether to require x ≥ 0.
    axes
        The axes of x, after any batch axis, along which TV acts; by default all.
    rtol
        Stop when one step changes x and the dual variables by less than this fraction of x. That
        change is what ``residuals`` holds.
    maxiter, x0, callback, progress
        See `cg`.

    Examples
    --------
    >>> total_variation(np.eye(4), [0, 0, 4, 4], lam=1.0).x.round(2).tolist()
    [0.5, 0.5, 3.5, 3.5]
    """
    try:
        import pyproximal
        from pyproximal.optimization.cls_primaldual import PrimalDual
    except ModuleNotFoundError as error:
        raise ImportError(
            "total_variation needs pyproximal, from the 'tv' extra of radonops: "
            'run pip install ".[tv]" in your clone (that is, radonops[tv])'
        ) from error
    lam, problem = checked_number("lam", lam), Problem(Op, y)
    monitor = Monitor("total_variation", problem, rtol, maxiter, callback, progress)
    if nonnegative and problem.dtype.kind == "c":
        raise ValueError(f"nonnegative needs a real problem, got dtype {problem.dtype}")
    shape = problem.dims[1:] if getattr(problem.Op, "batch", None) else problem.dims
    if axes is None:
        axes = tuple(range(len(shape)))
    axes = np.lib.array_utils.normalize_axis_tuple(axes, len(shape), "axes")
    if not axes:
        raise ValueError("axes must name at least one axis, got none")

    # Scale Op to the norm of the gradient, and each item's x to about 1.
    gradient_norm = 2 * len(axes) ** 0.5
    norm = _norm(problem) or 1.0
    gain = gradient_norm / norm
    scale = scale_of(problem.adjoint(problem.y) * (gain / gradient_norm) ** 2)
    data, radii = problem.y / scale * gain, lam * gain**2 / scale.ravel().astype(float)
    terms = []
    for item, radius in zip(data, radii.tolist(), strict=True):
        # Scaling the objective balances the primal and the dual steps.
        weight = float(np.clip(_DUAL / max(radius, 1e-30), 0.02, 1e4))
        terms += [pyproximal.L2(b=item, sigma=weight)]
        terms += [pyproximal.L21(len(axes), max(weight * radius, 1e-30))]
    sizes = [data.shape[1], len(axes) * int(np.prod(shape))] * problem.items
    dual = pyproximal.VStack(terms, nn=sizes)
    primal = pyproximal.Box(lower=0.0) if nonnegative else pyproximal.Quadratic()

    start = problem.start(x0)
    start = _best_constant(problem, norm) if start is None else start
    x = (start / scale * data.any(axis=1, keepdims=True)).ravel()
    step = 0.98 / (2**0.5 * gradient_norm)
    solver = PrimalDual()
    state = solver.setup(primal, dual, _stacked(problem, shape, axes, gain), x, step, step)

    result = x.reshape(problem.items, -1).copy()
    active = data.any(axis=1)
    change = active.astype(float)
    monitor.record(change, lambda: result * scale)
    for _ in range(monitor.maxiter):
        if not active.any():
            break
        previous, state = state, solver.step(*state)
        rows = [a.reshape(problem.items, -1) for a in (state[0], *_changes(state, previous))]
        size, *moves = (dots(a, a)[:, 0] for a in rows)
        change[active] = np.sqrt(sum(moves) / np.maximum(size, problem.eps))[active]
        result[active] = rows[0][active]
        monitor.record(change, lambda: result * scale)
        active &= change > max(monitor.rtol, problem.eps)
    return monitor.finish(result * scale, not active.any(), lam)


def _changes(state: tuple[Array, ...], previous: tuple[Array, ...]) -> tuple[Array, Array]:
    return state[0] - previous[0], state[2] - previous[2]


def _best_constant(problem: Problem, norm: float) -> Array:
    """The constant x that fits the data best: the answer for a large λ, as TV cannot see it."""
    ones = np.ones((problem.items, problem.Op.shape[1] // problem.items), problem.dtype)
    response = problem.forward(ones).astype(np.result_type(problem.dtype, np.float64))
    energy = dots(response, response)
    energy[energy < problem.eps * norm**2 * ones.shape[1]] = np.inf  # Op cannot see it either
    level = np.sum(response.conj() * problem.y, axis=1, keepdims=True) / energy
    return ones * level.astype(problem.dtype)


def _norm(problem: Problem) -> float:
    """‖Op‖ by the power method, with a margin, as that approaches it from below."""
    x, norm = problem.probe(problem.Op.shape[1]) + 0.5, 0.0
    for _ in range(20):
        y = problem.forward(x)
        norm = float(np.sqrt(dots(y, y)[0, 0] / dots(x, x)[0, 0]))
        if norm == 0:
            break
        x = problem.adjoint(y / norm) / norm
    return 1.05 * norm


def _stacked(
    problem: Problem, shape: tuple[int, ...], axes: tuple[int, ...], gain: float
) -> pylops.LinearOperator:
    """x ↦ (gain·Op x, ∇x), item after item."""
    options = {"kind": "forward", "dtype": problem.dtype}
    G = pylops.VStack([pylops.FirstDerivative(shape, axis, **options) for axis in axes])
    gradient: Map = problem.map(G)
    divergence, count = problem.map(G, adjoint=True), problem.y.shape[1]

    def forward(flat: Array) -> Array:
        x = flat.reshape(problem.items, -1)
        return np.hstack([gain * problem.forward(x), gradient(x)]).ravel()

    def adjoint(flat: Array) -> Array:
        y = flat.reshape(problem.items, -1)
        return (gain * problem.adjoint(y[:, :count]) + divergence(y[:, count:])).ravel()

    rows = problem.items * (count + G.shape[0])
    return pylops.FunctionOperator(forward, adjoint, rows, problem.Op.shape[1], dtype=problem.dtype)
