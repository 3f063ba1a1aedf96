"""What the operators within an expression have to say against a solution."""

from collections.abc import Callable
from typing import Any

import pylops

from .._runtime.checks import Array
from .._runtime.foreign import expressions
from ._arrays import as_map, consecutive
from ._protocol import offered

Check = Callable[[Array], str | None]


def solution_checks(op: Any) -> list[Check]:
    """Each `Accelerated.solution_check` within `op`, as a function of the rows of its unknown."""
    if not isinstance(op, pylops.LinearOperator):
        return []
    if own := offered(op, "solution_check"):
        return [own]
    if len(factors := expressions.factors(op)) > 1:
        inner = [(f, _through(factors[k + 1 :])) for k, f in enumerate(factors)]
    else:
        how, parts = expressions.parts(op)
        if how in (pylops.HStack, pylops.BlockDiag):
            places = consecutive([part.shape[1] for part in parts])
            inner = [(part, _block(op, at)) for part, at in zip(parts, places, strict=True)]
        elif how in (expressions.SUM, expressions.WRAPPER, pylops.VStack, pylops.Kronecker):
            inner = [(part, _through([])) for part in parts[how is pylops.Kronecker :]]
        else:
            inner = []
    return [_after(check, given) for part, given in inner for check in solution_checks(part)]


def _after(check: Check, given: Callable[[Array], Array]) -> Check:
    return lambda x: check(given(x))


def _block(op: Any, place: slice) -> Callable[[Array], Array]:
    return lambda x: x.reshape(-1, op.shape[1])[:, place]


def _through(factors: list[Any]) -> Callable[[Array], Array]:
    """The product of the operators among `factors`. A check does not depend on the scale."""

    def apply(x: Array) -> Array:
        for factor in reversed(factors):
            x = as_map(factor)(x) if isinstance(factor, pylops.LinearOperator) else x
        return x

    return apply
