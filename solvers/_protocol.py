"""What an operator may offer to the solvers."""

from collections.abc import Callable
from typing import Any, Protocol

import pylops

from .._runtime.checks import Array
from .._runtime.foreign.expressions import is_outdated


class Accelerated(Protocol):
    """Optional methods by which an operator ``Op`` speeds up the solvers, or checks their result.

    Define any of them, and return None where there is nothing to offer. The solvers look for the
    names and never test for a class. Each operator that they return has the dtype and the batch of
    ``Op``. Below, N is ``Op.H @ Q @ Op`` if `weighted`, and ``Op.H @ Op`` if not.

    An attribute ``batch``, a count, says that the leading axis holds independent problems.
    """

    def data_weight(self) -> pylops.LinearOperator | None:
        """Q: positive definite on the data, such that ``Op.H @ Q @ Op`` is near the identity."""

    def normal_operator(self, weighted: bool = False) -> pylops.LinearOperator | None:
        """N, but faster than the product.

        The solvers trust it to rounding, unless it has an attribute ``approximate`` that is true.
        Then `tikhonov` uses it for a first guess.
        """

    def preconditioner(
        self, lam: float = 0.0, weighted: bool = False
    ) -> pylops.LinearOperator | None:
        """A positive definite approximation of (N + lam·I)⁻¹."""

    def solution_check(self) -> Callable[[Array], str | None] | None:
        """A function that returns the text of a warning if a solution is doubtful, or else None.

        It gets what ``Op`` acts on at the solution, up to a factor, and also where ``Op`` is part
        of a composition. That array holds one or more inputs of ``Op``, in any shape.
        """


def offered(Op: pylops.LinearOperator, name: str, **options: Any) -> Any:
    """What the method `name` of `Accelerated` returns, or None if `Op` lacks it.

    A subclass that computes something else keeps only its parent's data weight, as any will do.
    """
    method = getattr(Op, name, None)
    if method is None or (name != "data_weight" and is_outdated(Op, name)):
        return None
    return method(**options)
