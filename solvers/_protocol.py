"""What an operator may offer to the solvers."""

from collections.abc import Callable
from typing import Any, Protocol

import pylops

from .._runtime.checks import Array
from .._runtime.foreign.expressions import is_outdated


class Accelerated(Protocol):
    """Optional methods by which an operator ``Op`` speeds up the solvers, or checks their result.

    Define any of them, and return None where there is nothing to offer. The solvers look the
    methods up by name, so no base class is needed. Each operator that a method returns has the
    dtype and the batch of ``Op``. Below, N is ``Op.H @ Q @ Op`` if `weighted`, and ``Op.H @ Op`` if
    not.

    An integer attribute ``batch`` says that the leading axis holds that many independent problems.
    """

    def data_weight(self) -> pylops.LinearOperator | None:
        """A positive definite Q on the data, such that ``Op.H @ Q @ Op`` is near the identity."""

    def normal_operator(self, weighted: bool = False) -> pylops.LinearOperator | None:
        """An operator that applies N faster than the product of its factors does.

        The solvers take it to be exact up to rounding. If it has an attribute ``approximate`` that
        is true, only `tikhonov` uses it, and only for a first guess.
        """

    def preconditioner(
        self, lam: float = 0.0, weighted: bool = False
    ) -> pylops.LinearOperator | None:
        """A positive definite approximation of (N + lam·I)⁻¹."""

    def solution_check(self) -> Callable[[Array], str | None] | None:
        """A function that returns the text of a warning if a solution is doubtful, or else None.

        The function gets the input of ``Op`` at the solution, up to a constant factor. It is called
        also where ``Op`` is part of a composition. The array holds one or more inputs of ``Op``, in
        any shape.
        """


def offered(Op: pylops.LinearOperator, name: str, **options: Any) -> Any:
    """What the method `name` of `Accelerated` returns, or None if `Op` lacks it.

    If a subclass has overridden the transform, the methods that it inherits no longer describe it
    and are ignored. The data weight is kept, because any positive definite weight is valid.
    """
    method = getattr(Op, name, None)
    if method is None or (name != "data_weight" and is_outdated(Op, name)):
        return None
    return method(**options)
