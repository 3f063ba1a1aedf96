"""The one way to look inside an expression of operators, be it ours or PyLops'.

`parts` gives the call that made an operator, such as ``(PRODUCT, (A, B))`` for ``A @ B``. All else
here follows from it. Our operators keep that call in their attribute ``_made_from``.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pylops

Call: TypeAlias = tuple[Any, tuple[Any, ...]]  # a function and its arguments

PRODUCT, MULTIPLE, POWER, SUM = operator.matmul, operator.mul, operator.pow, operator.add
ADJOINT, TRANSPOSE = operator.attrgetter("H"), operator.attrgetter("T")
CONJUGATE = operator.methodcaller("conj")
FLIPS = (ADJOINT, TRANSPOSE, CONJUGATE)
STACKS = (pylops.VStack, pylops.HStack, pylops.BlockDiag)
WRAPPER = pylops.LinearOperator

_COMPUTING = ("_forward", "_backward", "_matvec", "_rmatvec")


def _arguments(op: Any) -> tuple[Any, ...]:
    """What one of PyLops' operators holds."""
    for name in "args", "ops":
        if isinstance(held := getattr(op, name, None), list | tuple) and held:
            return tuple(held)
    return (op.Op1, op.Op2) if type(op) is pylops.Kronecker else (getattr(op, "Op", None),)


def _pylops_classes() -> dict[Callable[..., Any], type]:
    """The class of each kind of expression in PyLops.

    These are private, so they are learnt from examples. A kind that does not hold its arguments as
    expected is left out, and then counts as an operator that we cannot look into.
    """
    A, B = pylops.Identity(1), pylops.Identity(1)
    calls: list[Call] = [(PRODUCT, (A, B)), (SUM, (A, B)), (MULTIPLE, (A, 2)), (POWER, (A, 2))]
    calls += [(how, (A,)) for how in (*FLIPS, WRAPPER)]
    return {how: type(op) for how, given in calls if _arguments(op := how(*given)) == given}


PYLOPS_CLASSES = _pylops_classes()
_CALLS = {cls: how for how, cls in PYLOPS_CLASSES.items()} | {cls: cls for cls in STACKS}
_CALLS |= {pylops.Kronecker: pylops.Kronecker, pylops.Block: WRAPPER}  # a Block wraps a VStack


def as_pylops(op: Any) -> pylops.LinearOperator:
    """A PyLops or SciPy operator as one of PyLops, with a tuple for its ``dims``."""
    op = pylops.aslinearoperator(op)
    return op if np.ndim(op.dims) else WRAPPER(op, dims=(op.dims,))  # as from ``apply_columns``


def parts(op: Any) -> Call:
    """The function and the arguments that made `op`; (None, ()) if it is no expression."""
    if type(op) in _CALLS:
        return _CALLS[type(op)], _arguments(op)
    return getattr(op, "_made_from", None) or (None, ())


def walk(op: Any) -> Iterator[Any]:
    """`op`, and every operator that it holds, at any depth."""
    pending, seen = [op], set()
    while pending:
        if isinstance(op := pending.pop(), pylops.LinearOperator) and id(op) not in seen:
            seen.add(id(op))
            yield op
            pending += parts(op)[1] or _arguments(op)


def factors(op: Any) -> list[Any]:
    """The operators and Python numbers whose product is `op`, from left to right."""
    how, given = parts(op)
    if how is PRODUCT:
        return factors(given[0]) + factors(given[1])
    if how is MULTIPLE:
        return [np.asarray(given[1]).item(), *factors(given[0])]
    if how is POWER:
        identity = pylops.Identity(op.dims, inplace=False, dtype=op.dtype)
        return factors(given[0]) * int(given[1]) or [identity]
    if how is TRANSPOSE or (how in FLIPS and parts(given[0])[0] is not None):
        inner = [flipped(how, factor) for factor in factors(given[0])]
        return inner if how is CONJUGATE else inner[::-1]
    return [op]


def flipped(how: Any, factor: Any) -> Any:
    """One of `FLIPS` of a number or an operator. Flips cancel, and a conjugate goes outside."""
    if how is TRANSPOSE:
        return flipped(CONJUGATE, flipped(ADJOINT, factor))
    if np.isscalar(factor):
        return factor.conjugate()  # type: ignore[union-attr]
    last, given = parts(factor)
    if last is how:
        return given[0]
    return flipped(CONJUGATE, flipped(how, given[0])) if last is CONJUGATE else how(factor)


def scaled_factors(op: Any) -> list[tuple[Any, Any]]:
    """The `factors` as pairs of a number and an operator, without the identities.

    A number that has no operator to go with is paired with None. So is a complex one, unless `op`
    is linear over the complex numbers.
    """
    pairs, number = list[tuple[Any, Any]](), 1
    for factor in factors(op):
        if isinstance(factor, complex) and not op.clinear:
            pairs.append((factor, None))
        elif np.isscalar(factor):
            number *= factor  # type: ignore[assignment, operator]
        elif not is_identity(factor):
            pairs.append((number, factor))
            number = 1
    last = pairs.pop() if pairs else (1, None)
    return [*pairs, (number * last[0], last[1])]


def is_identity(op: Any) -> bool:
    return type(op := _unflipped(op)) is pylops.Identity and op.shape[0] == op.shape[1]


def is_elementwise(factor: Any) -> bool:
    """Whether a factor only multiplies each value by a number: a weight, a mask or a support."""
    return np.isscalar(factor) or is_identity(factor) or type(_unflipped(factor)) is pylops.Diagonal


def _unflipped(op: Any) -> Any:
    while (call := parts(op))[0] in (*FLIPS, WRAPPER):
        op = call[1][0]
    return op


def batches(op: Any) -> set[int | None]:
    """The ``batch`` of each operator in an expression. An elementwise one goes with any batch."""
    how, given = parts(op)
    if not hasattr(op, "batch") and how in (PRODUCT, MULTIPLE, POWER, SUM, *FLIPS):
        return set().union(*map(batches, given))
    return set() if is_elementwise(op) else {getattr(op, "batch", None)}


def is_outdated(op: Any, method: str) -> bool:
    """Whether `op` inherits `method` from a class whose computation it has since overridden.

    A shortcut that a class offers describes that class, and not what a subclass makes of it.
    """
    bases = [cls for cls in type(op).__mro__ if cls not in WRAPPER.__mro__]
    levels = [getattr(op, "__dict__", {}), *map(vars, bases)]
    owner = next((k for k, names in enumerate(levels) if method in names), 0)
    for name in _COMPUTING:
        written = [k for k, names in enumerate(levels) if names.get(name, missing) is not missing]
        if len(written) > 1 and written[0] < owner:
            return True
    return False


def missing(op: Any, x: Any) -> Any:
    """What a base class has in the place of a function that its subclasses compute."""
    raise NotImplementedError(f"{type(op).__name__} must define _forward and _backward")
