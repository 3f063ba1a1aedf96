"""Any misfit plus any sum of priors."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.checks import Array
from .._runtime.plain.arrays import outside_torch_compile
from . import misfits
from ._problem import Problem, as_structure, nonnegative, one_for_each
from ._solution import Monitor, Solution
from ._splitting.choose_lam import choose
from ._splitting.data_term import DataTerm
from ._splitting.first_guess import FirstGuess
from ._splitting.prior_term import places_of
from ._splitting.stopping import converge
from ._unknown import Unknown


@outside_torch_compile
def proximal(
    Op: Any,
    y: ArrayLike,
    prior: Any = None,
    *,
    misfit: Any = None,
    weights: ArrayLike | None = None,
    noise: float | None = None,
    real: bool = False,
    step: float | None = None,
    stop_on: Literal["x", "data"] = "x",
    rtol: float | None = None,
    maxiter: int = 5000,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """Minimise ``misfit(Op x) + prior(x)``.

    Each step applies `Op` and its adjoint once. The solver chooses its step sizes.

    Parameters
    ----------
    Op
        A PyLops or SciPy operator, or a matrix. Its dtype sets the precision.
    y
        Shaped as ``Op.dimsd``, or flat. For a ``VStack``, ``BlockDiag`` or ``Block``, it may be a
        list with the data of each block. `misfit` and `weights` may then be such lists too.
    prior
        A term from `radonops.solvers.priors`, a PyProximal operator, or a denoiser ``f(x, step)``
        that stands for the prox of step·prior; or a sum of them. A denoiser gets and returns an
        array of shape ``Op.dims``. A PyProximal operator or a denoiser gets a whole batch at once.

        For an ``HStack``, ``BlockDiag`` or ``Block``, it may be a list with a prior or None for
        each block of the unknown. Then x, `x0` and the callback's argument are tuples of blocks.
    misfit
        A misfit from `radonops.solvers.misfits`, or a PyProximal operator, which is applied to
        ``Op x − y``. By default, ``½ Σ |Op x − y|²``.
    weights
        A factor on each datum's term of the misfit. See `tikhonov`.
    noise
        For a prior with ``lam="auto"``: the standard deviation of the noise in √weights·y, if
        known. With a misfit for counts, pass 1 if y is a number of photons.
    real
        Whether to require a real x where the operator or the data are complex. Bounds imply it.
    step
        The initial step size of the prior's prox. It changes the answer only for a denoiser that is
        not a true prox. A shorter step then gives the denoiser more weight, unless the denoiser's
        strength is proportional to the step.
    stop_on
        With ``"data"``, the stopping test looks at ``Op x`` in place of x. The solver then stops
        far sooner if many x fit the data equally well. Use it if you want only the predicted data.
    rtol
        By default, the solver stops when it estimates that x is within 1% of the minimiser. With
        `rtol`, it goes on until a step also changes x by less than this fraction. The solution's
        ``residuals`` hold these relative changes. An `rtol` above 0.01 replaces the 1%.
    maxiter, x0, callback, progress
        See `cg`.

    Returns
    -------
    Solution
        Its ``lam`` is the λ that was chosen for ``"auto"``, or else the λ of the first term that
        has one. A list of priors gives a tuple, with such a λ for each block.

    Examples
    --------
    >>> from radonops.solvers import priors
    >>> prior = priors.L1(1.0) + priors.Bounds(upper=1.5)
    >>> proximal(np.eye(3), [3, 0.5, -2], prior).x.round(2).tolist()
    [1.5, 0.0, -1.0]
    """
    return minimise(
        "proximal",
        Op,
        y,
        prior,
        misfit=misfit,
        weights=weights,
        noise=noise,
        real=real,
        step=step,
        stop_on=stop_on,
        x0=x0,
        rtol=rtol,
        maxiter=maxiter,
        callback=callback,
        progress=progress,
    )


def minimise(
    name: str,
    Op: Any,
    y: Any,
    prior: Any,
    *,
    misfit: Any = None,
    weights: Any,
    noise: float | None,
    real: bool,
    step: float | None = None,
    stop_on: str,
    x0: Any,
    **monitoring: Any,
) -> Solution:
    """`proximal`, under the `name` that its messages use. `monitoring` goes to the `Monitor`."""
    if stop_on not in ("x", "data"):
        raise ValueError(f"stop_on must be 'x' or 'data', got {stop_on!r}")
    structure = as_structure(Op)
    unknown = Unknown(structure, prior, x0)
    if is_list := isinstance(misfit, list | tuple):
        one_for_each("misfit", misfit, structure.rows, "data")
    each_misfit = [misfits._checked(each) for each in (misfit if is_list else [misfit])]
    is_separable = len(each_misfit) == 1 and each_misfit[0]._pointwise
    problem = Problem(structure, y, weights, separate=is_separable and unknown.is_separable)

    terms = [term for terms in unknown.terms for term in terms]
    lams: list[Any] = [problem.lams(term.lam, None) for term in terms]
    automatic = [k for k, lam in enumerate(lams) if lam is None]
    if len(automatic) > 1:
        raise ValueError(f"only one lam may be 'auto', got {prior!r}")
    if noise is not None and not automatic:
        raise ValueError(f"noise is only used with lam='auto', got the prior {prior!r}")
    noise = None if noise is None else nonnegative("noise", noise)
    step = None if step is None else check.positive("step", step)
    monitor = Monitor(name, problem, **monitoring)
    start = unknown.start(problem, x0)

    blocks = unknown.blocks(problem, real)
    dtype = np.result_type(*(block.space.dtype for block in blocks))
    data = DataTerm(problem, each_misfit, dtype, places_of(blocks))
    monitor.shaped = lambda x: unknown.shaped(data.A.unscaled(x), blocks)
    guess = FirstGuess(data, blocks)
    for k in automatic:
        lams[k] = choose(data, guess, lams, k, noise, monitor)
    guess.give_blocks_their_steps(lams)
    state = guess.loop(lams, start)
    guess.forget_image()
    if step is not None:
        state.step = np.full_like(state.step, step)
    x, converged, reason = converge(state, guess, monitor, stop_on == "data")
    return monitor.finish(x, converged, unknown.reported(lams), reason=reason)
