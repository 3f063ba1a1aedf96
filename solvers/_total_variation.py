"""Least squares with a penalty on the total variation."""

import numbers
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.checks import Array
from .._runtime.plain.arrays import outside_torch_compile
from ._problem import as_structure
from ._proximal import minimise
from ._solution import Solution
from ._structure import Structure
from .priors import TV, Bounds


@outside_torch_compile
def total_variation(
    Op: Any,
    y: ArrayLike,
    lam: ArrayLike | Literal["auto"],
    nonnegative: bool = False,
    *,
    weights: ArrayLike | None = None,
    noise: float | None = None,
    real: bool = False,
    axes: tuple[int, ...] | None = None,
    stop_on: Literal["x", "data"] = "x",
    rtol: float | None = None,
    maxiter: int = 5000,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> Solution:
    """Minimise ``½ Σ weights·|Op x − y|² + lam·TV(x)``.

    This is short for ``proximal(Op, y, priors.TV(lam, axes))``, plus ``priors.Bounds(0)`` if
    `nonnegative`. TV is the sum over pixels of the length of the forward-difference gradient. The
    image's shape is ``Op.dims``. Where that is flat, it comes from the factors of `Op`, or else
    from `x0`.

    Parameters
    ----------
    Op
        A PyLops or SciPy operator, or a matrix. Its dtype sets the precision.
    y
        Shaped as ``Op.dimsd``, or flat.
    lam
        λ ≥ 0, or ``"auto"`` to choose it, at the cost of several solves. The solution's ``lam``
        reports it. A batch may have one for each item.
    nonnegative
        Whether to require a real x ≥ 0.
    weights, noise
        See `tikhonov`.
    real
        Whether to require a real x where the operator or the data are complex.
    axes
        The axes of ``Op.dims`` along which TV acts. By default, all except the batch axis, which is
        axis 0. So (0, 1, 2) couples the images of a stack. With a batch, axes that omit the last
        one are counted within one image; to omit the last axis itself, use `priors.TV`.
    stop_on, rtol, maxiter, x0, callback, progress
        See `proximal`.

    Examples
    --------
    >>> total_variation(np.eye(4), [0, 0, 4, 4], lam=1.0).x.round(2).tolist()
    [0.5, 0.5, 3.5, 3.5]
    """
    if not isinstance(nonnegative, bool | np.bool_ | numbers.Integral | None):
        raise TypeError(
            f"nonnegative must be True or False, got {nonnegative!r}; for other bounds, call "
            "proximal(Op, y, priors.TV(lam) + priors.Bounds(lower, upper))"
        )
    structure = as_structure(Op)
    prior = TV(lam, _numbered_as_dims(structure, axes))
    return minimise(
        "total_variation",
        structure,
        y,
        prior + Bounds(0) if nonnegative else prior,
        weights=weights,
        noise=noise,
        real=real,
        stop_on=stop_on,
        x0=x0,
        rtol=rtol,
        maxiter=maxiter,
        callback=callback,
        progress=progress,
    )


def _numbered_as_dims(structure: Structure, axes: Any) -> Any:
    """Renumber `axes` as axes of ``Op.dims``.

    Earlier releases counted the axes within one item of a batch. That reading is kept unless `axes`
    names an axis that one item does not have.
    """
    ndim, given = len(structure.stated_dims), np.ravel(axes).tolist()
    if axes is None or not structure.is_batched or ndim == 1 or ndim - 1 in given or -ndim in given:
        return axes
    return [axis + (axis >= 0) for axis in given]
