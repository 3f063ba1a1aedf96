"""The equations (Opᴴ W Op + Σ λₖ Lₖᴴ Lₖ) x = Opᴴ W y, for any λ and y."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..._runtime.checks import Array
from .._arrays import Map, as_map, dots
from .._cg import iterate, solve
from .._problem import Problem, as_operator, as_structure
from .._solution import Monitor
from .normal_equations import NormalEquations

_ROUGH_STEPS = 30  # on an approximate normal operator, for a first guess
Solver: TypeAlias = Callable[[Array, Array | None, Monitor], tuple[Array, bool]]


class Penalised:
    """The parts of a Tikhonov problem that do not depend on λ. A regulariser of None means I."""

    def __init__(
        self, Op: Any, y: Any, regularizers: list[Any], weights: Any, separate: bool
    ) -> None:
        structure = as_structure(Op)
        size, items = structure.op.shape[1], structure.items
        given = [None if L is None else as_operator("regularizer", L) for L in regularizers]
        one_image = size // (structure.batch or items)
        for L in (L for L in given if L is not None):
            if L.shape[1] not in (size, one_image):
                raise ValueError(f"regularizer must take {size} values, got shape {L.shape}")
            # A regulariser that acts across the batch couples its items.
            separate &= L.shape[1] < size or as_structure(L).items == items
        self.problem = problem = Problem(structure, y, weights, separate=separate)
        problem.absorb_left_factors()
        self.normal = NormalEquations(problem)
        self._plain = all(L is None for L in given)
        self._penalties = [self._normal_of(L) for L in given]
        z = problem.probe(size)
        self.mean_penalties = [float(dots(z, LL(z)).sum()) / size for LL in self._penalties]

    def solver(self, lams: list[Array]) -> Solver:
        """A solver that takes y, x0 and a monitor. Each λ has one row, or one for each item."""
        inverse = self.inverse(lams)
        return lambda y, x0, monitor: inverse(self.normal.right_side(y), x0, monitor)

    def inverse(self, lams: list[Array]) -> Solver:
        """Like `solver`, but the function takes the right side Opᴴ W y in place of y."""
        penalty = self.penalty([lam.astype(self.problem.y.real.dtype) for lam in lams])
        strength = sum(lam * mean for lam, mean in zip(lams, self.mean_penalties, strict=True))
        M, model = self.normal.aids(penalty, np.asarray(strength), self._plain)

        def solve_for(b: Array, x0: Array | None, monitor: Monitor) -> tuple[Array, bool]:
            if x0 is None and model is not None:
                rtol = max(monitor.rtol, 1e-5)
                x0 = iterate(lambda x: model(x) + penalty(x), b, M, None, rtol, _ROUGH_STEPS).x
            return solve(lambda x: self.normal(x) + penalty(x), b, M, x0, monitor)

        return solve_for

    def penalty(self, lams: list[Array]) -> Map:
        """x ↦ Σ λₖ Lₖᴴ Lₖ x."""

        def apply(x: Array) -> Array:
            first, *others = (lam * LL(x) for lam, LL in zip(lams, self._penalties, strict=True))
            return sum(others, first)

        return apply

    def _normal_of(self, L: Any) -> Map:
        if L is None:
            return lambda x: x
        forward, adjoint = as_map(L), as_map(L, adjoint=True)
        if np.dtype(L.dtype).kind == "c" and self.problem.dtype.kind != "c":
            return lambda x: adjoint(forward(x)).real.copy()
        return lambda x: adjoint(forward(x))
