"""The normal equations of least squares, with whatever help the operator offers."""

import numpy as np

from ._problem import Array, Map, Problem
from ._protocol import offered


def normal_map(problem: Problem, weight: Map | None = None, weighted: bool = False) -> Map:
    """x ↦ Opᴴ·weight·Op x. `weighted` says that `weight` is the operator's own data weight."""
    if weighted or weight is None:
        fast = offered(problem.Op, "normal_operator", weighted=weighted)
        if fast is not None and not getattr(fast, "approximate", False):
            return problem.map(fast)
    if weight is None:
        return lambda x: problem.adjoint(problem.forward(x))
    return lambda x: problem.adjoint(weight(problem.forward(x)))


def preconditioner_map(problem: Problem, lam: Array, weighted: bool = False) -> Map | None:
    """The operator's preconditioner, for one λ in each row of `lam`."""
    values = np.unique(lam)
    parts = [offered(problem.Op, "preconditioner", lam=float(v), weighted=weighted) for v in values]
    if any(part is None for part in parts):
        return None
    maps = [problem.map(part) for part in parts]
    if len(maps) == 1:
        return maps[0]
    return lambda r: np.select([lam == v for v in values], [apply(r) for apply in maps])
