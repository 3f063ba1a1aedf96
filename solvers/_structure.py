"""What the solvers can learn from the way an operator was composed, whichever library did it.

`structure_of` is the one question. Each kind of expression answers it from the answers of its
operands. Nothing here applies a projector; `_scaling.py` measures what the structure leaves open.
"""

import functools
import math
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pylops

from .._runtime.checks import Array, Shape
from .._runtime.foreign import expressions
from .._runtime.foreign.expressions import ADJOINT, SUM, WRAPPER, is_elementwise
from .._runtime.plain.expressions import is_portable
from ._arrays import Map, as_map, block_diagonal, dots, norms, probe
from ._protocol import offered

_SMALL_FACTOR = 16  # rows or columns of a Kronecker factor that is applied as a dense matrix


class Aid(NamedTuple):
    """A data weight or a normal operator."""

    apply: Map
    is_exact: bool  # whether it describes this very operator, and not just a similar one


def structure_of(op: Any) -> "Structure":
    """Look inside an operator."""
    op = expressions.as_pylops(op)
    how, given = expressions.parts(op)
    wraps_portably = how is WRAPPER and is_portable(op)
    if wraps_portably and (op.dims, op.dimsd) == (given[0].dims, given[0].dimsd):
        structure = structure_of(given[0])  # the same operator, but for the arrays that it takes
        structure.op = op
        return structure
    if how is ADJOINT:  # the adjoint of a stack is a stack of adjoints
        stack, blocks = expressions.parts(given[0])
        if stack in _ADJOINT_STACKS:
            how, given = _ADJOINT_STACKS[stack], tuple(block.H for block in blocks)
    if how in _KINDS:
        return _KINDS[how](op, [structure_of(operand) for operand in given])
    factors = expressions.factors(op)
    if len(factors) > 1 and not all(map(is_elementwise, factors)):
        return _Product(op, factors)
    return Structure(op)


class Structure:
    """The answers for an operator that has no parts. The subclasses are the expressions."""

    def __init__(self, op: Any) -> None:
        self.op = op
        self.stated_dims: Shape = tuple(op.dims)
        """The shape that the solvers give x, unless a prior needs `dims`."""
        self.dims: Shape = tuple(op.dims)
        """The shape of the image, also where the operator itself is flat."""
        self.dimsd: Shape = tuple(op.dimsd)
        self.batch: int | None = getattr(op, "batch", None)
        """The length of the first axis, if priors are to treat it as a batch."""
        self.items: int = self.batch or 1
        """The number of independent problems, each with an equal share of x and of the data."""
        self.stack_axis: int | None = 0 if self.batch else None
        """The axis of `dims` along which separate images lie, be they a batch or not."""
        self.columns: list[Structure] = []
        """The blocks of the unknown, if it has any."""
        self.rows: list[Structure] = []
        """The blocks of the data, if they have any."""
        self.is_block_diagonal = False

    @property
    def is_batched(self) -> bool:
        """Whether the first axis of `dims` is a batch."""
        return len(self.dims) > 1 and self.dims[0] == self.batch

    def maps(self) -> tuple[Map, Map]:
        """The operator and its adjoint, as functions of rows."""
        return as_map(self.op), as_map(self.op, adjoint=True)

    def data_shapes(self) -> list[Shape]:
        """The shapes of the innermost blocks of the data."""
        return [shape for row in self.rows for shape in row.data_shapes()] or [self.dimsd]

    def split_left(self) -> tuple[Array | None, Any]:
        """The diagonal of D and the operator A, if this is D @ A."""
        return None, self.op

    def split_right(self) -> tuple["Structure", Array | None]:
        """The structure of A and the diagonal of D, if this is A @ D."""
        return self, None

    def weight(self) -> Aid | None:
        """A data weight Q, with which Opᴴ Q Op is nearer to a multiple of the identity."""
        Q = offered(self.op, "data_weight")
        return self._weight() if Q is None else Aid(as_map(Q), True)

    def normal(self, weighted: bool = False) -> Aid | None:
        """A faster form of Opᴴ Op; if `weighted`, with the operator's own data weight between."""
        if (N := offered(self.op, "normal_operator", weighted=weighted)) is None:
            return None if weighted else self._normal()
        return Aid(as_map(N), not getattr(N, "approximate", False))

    def preconditioner(self, lam: float, weighted: bool = False) -> Map | None:
        """An approximation of (`normal` + lam·I)⁻¹."""
        if (M := offered(self.op, "preconditioner", lam=lam, weighted=weighted)) is None:
            return None if weighted else self._preconditioner(lam)
        return as_map(M)

    def determines_x(self) -> bool:
        """Whether Op is known to have no null space. Only then is there an inverse for λ = 0."""
        return self.preconditioner(0.0) is not None

    # What the operands give, if the operator offers nothing itself.

    def _weight(self) -> Aid | None:
        return None

    def _normal(self) -> Aid | None:
        return None

    def _preconditioner(self, lam: float) -> Map | None:
        return None

    def _share_image_with(self, parts: list["Structure"]) -> None:
        """Take the shape and the batch of x from operators that all act on that x."""
        best = max(parts, key=lambda part: len(part.dims))
        self.dims = max(self.dims, best.dims, key=len)
        self.batch = self.batch or _common(p.batch for p in parts if not is_elementwise(p.op))
        self.stack_axis = best.stack_axis if self.dims == best.dims else None
        self.columns = next((part.columns for part in parts if part.columns), [])


class _Product(Structure):
    """Diagonal factors and numbers on the left and on the right, with a core between them."""

    def __init__(self, op: Any, factors: list[Any]) -> None:
        super().__init__(op)
        inner = [k for k, factor in enumerate(factors) if not is_elementwise(factor)]
        self._left, self._right = factors[: inner[0]], factors[inner[-1] + 1 :]
        self._core = factors[inner[0] : inner[-1] + 1]
        self._parts = [structure_of(factor) for factor in factors if not np.isscalar(factor)]
        self._mixing = [part for part in self._parts if not is_elementwise(part.op)]
        first, last = self._mixing[0], self._mixing[-1]
        for part in reversed(self._parts):  # a flat, square factor leaves an image an image
            self.stated_dims = _if_flat(self.stated_dims, part.op.dims)
            self.dims = _if_flat(self.dims, part.dims)
            if self.stack_axis is None and self.dims == part.dims:
                self.stack_axis = part.stack_axis
            if part.op.shape[0] != part.op.shape[1]:
                break
        self.dimsd = max(self.dimsd, first.dimsd, key=len)
        self.batch = self.batch or _common(part.batch for part in self._mixing)
        self.items = _common(part.items for part in self._mixing) or 1
        self.columns, self.rows = last.columns, first.rows

    def split_left(self) -> tuple[Array | None, Any]:
        gains, first = self._mixing[0].split_left()
        outer = _diagonal(self._left, self.op.shape[0])
        rest = [first, *self._core[1:], *self._right]
        if np.all(outer == outer[0]):  # a mere multiple stays with the operator
            return gains, self.op if gains is None else _product([*rest, outer[0].item()])
        is_rounding = np.abs(outer) <= np.finfo(self._dtype).eps * np.abs(outer).max()
        return np.where(is_rounding, 0, outer) * (1 if gains is None else gains), _product(rest)

    def split_right(self) -> tuple[Structure, Array | None]:
        right = _diagonal(self._right, self.op.shape[1])
        if np.all(right == right[0]):
            return self, None
        return structure_of(_product([*self._core, *self._left_as_number()])), right

    def _left_as_number(self) -> list[Any]:
        return [_diagonal(self._left, self.op.shape[0])[0].item()]

    @property
    def _dtype(self) -> np.dtype:
        return np.result_type(self.op.dtype, np.float32)

    def _weight(self) -> Aid | None:
        """That of the first factor that has one, carried through the factors on its left."""
        found = ((k, part.weight()) for k, part in enumerate(self._parts))
        k, aid = next(((k, aid) for k, aid in found if aid), (0, None))
        if aid is None:
            return None
        Q, is_exact = aid
        for F in (part.op for part in reversed(self._parts[:k])):
            gain, keeps_all = _isometry(F)
            if gain:
                Q = _carried(Q, F, gain)
            elif F.shape[0] != F.shape[1]:
                return None
            is_exact &= keeps_all
        # A support or an orthogonal transform on the right leaves Op Opᴴ much as it was.
        right = (part.op for part in self._parts[k + 1 :] if not is_elementwise(part.op))
        return Aid(Q, is_exact and all(_isometry(F.H)[1] for F in right))

    @functools.cached_property
    def _multiple_of(self) -> tuple[Structure, float] | None:
        """The last factor A and a number c, if Opᴴ Op = c·Aᴴ A."""
        *others, last = self._parts
        if not (last.normal() or last.preconditioner(1.0)):
            return None
        numbers: Any = [f for f in (*self._left, *self._core, *self._right) if np.isscalar(f)]
        gains = [math.prod(_isometry(part.op)) for part in others]
        gain = math.prod(gains) * abs(math.prod(numbers)) ** 2
        return (last, gain) if gain else None

    def _normal(self) -> Aid | None:
        if self._multiple_of is None or (N := self._multiple_of[0].normal()) is None:
            return None
        gain = self._multiple_of[1]
        return Aid(lambda x: gain * N.apply(x), N.is_exact)

    def _preconditioner(self, lam: float) -> Map | None:
        if self._multiple_of is None:
            return None
        last, gain = self._multiple_of
        if (M := last.preconditioner(lam / gain)) is None:
            return None
        return lambda x: M(x) / gain


class _Wrapper(Structure):
    """``pylops.LinearOperator(A)``, which may give A other shapes; also ``pylops.Block``."""

    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op)
        (self._inner,) = parts
        self._share_image_with(parts)
        self.dimsd, self.rows = _if_flat(self.dimsd, self._inner.dimsd), self._inner.rows
        self.items, self.is_block_diagonal = self._inner.items, self._inner.is_block_diagonal

    def split_left(self) -> tuple[Array | None, Any]:
        return self._inner.split_left()

    def split_right(self) -> tuple[Structure, Array | None]:
        return self._inner.split_right()

    def determines_x(self) -> bool:
        return self._inner.determines_x()

    def _weight(self) -> Aid | None:
        return self._inner.weight()

    def _normal(self) -> Aid | None:
        return self._inner.normal()

    def _preconditioner(self, lam: float) -> Map | None:
        return self._inner.preconditioner(lam)


class _Combination(Structure):
    """Operators whose data are added. The first weight among them is a guess for the whole."""

    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op)
        self._parts = parts
        self.dimsd = max([self.dimsd, *(part.dimsd for part in parts)], key=len)
        if _common(tuple(row.op.shape[0] for row in part.rows) for part in parts):
            self.rows = parts[0].rows

    def _weight(self) -> Aid | None:
        weights = (aid for part in self._parts if (aid := part.weight()))
        return next((Aid(aid.apply, False) for aid in weights), None)


class _Sum(_Combination):
    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op, parts)
        self._share_image_with(parts)
        self.items = _common(part.items for part in parts if not is_elementwise(part.op)) or 1


class _HStack(_Combination):
    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op, parts)
        self.columns = parts
        if len(shape := _common(part.dims for part in parts) or ()) > 1:
            self.dims, self.stack_axis = (len(parts), *shape), 0


class _RowStack(Structure):
    """Operators whose data lie end to end. Each block of the data keeps its own weight."""

    _stack: Any

    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op)
        self.rows = parts

    def split_left(self) -> tuple[Array | None, Any]:
        splits = [part.split_left() for part in self.rows]
        if all(gains is None for gains, _ in splits):
            return None, self.op
        gains = [np.ones(A.shape[0]) if gains is None else gains for gains, A in splits]
        return np.concatenate(gains), self._stack([A for _, A in splits], dtype=self.op.dtype)

    def _weight(self) -> Aid | None:
        aids = [part.weight() for part in self.rows]
        if not any(aids):
            return None
        sizes = [part.op.shape[0] for part in self.rows]
        return Aid(block_diagonal([aid and aid.apply for aid in aids], sizes), False)


class _VStack(_RowStack):
    _stack = pylops.VStack

    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op, parts)
        self._share_image_with(parts)

    def determines_x(self) -> bool:
        return any(part.determines_x() for part in self.rows)

    def _normal(self) -> Aid | None:
        aids = [aid for part in self.rows if (aid := part.normal())]
        if len(aids) < len(self.rows):
            return None
        return Aid(lambda x: _total(aid.apply(x) for aid in aids), all(a.is_exact for a in aids))


class _BlockDiag(_RowStack):
    _stack = pylops.BlockDiag

    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op, parts)
        self.columns, self.is_block_diagonal = parts, True
        if shape := _common(part.dims for part in parts):
            self.dims, self.stack_axis = (len(parts), *shape), 0
        if _common(tuple(part.op.shape) for part in parts):
            self.items = len(parts)

    def _each(self, maps: list[Any]) -> Map | None:
        sizes = [part.op.shape[1] for part in self.columns]
        return block_diagonal(maps, sizes) if all(maps) else None

    def _normal(self) -> Aid | None:
        aids = [part.normal() for part in self.columns]
        N = self._each([aid and aid.apply for aid in aids])
        return N and Aid(N, all(aid and aid.is_exact for aid in aids))

    def _preconditioner(self, lam: float) -> Map | None:
        return self._each([part.preconditioner(lam) for part in self.columns])


class _Kronecker(Structure):
    """The first operator acts along the leading axes, and the second along the others."""

    def __init__(self, op: Any, parts: list[Structure]) -> None:
        super().__init__(op)
        self._first, self._second = first, second = parts
        self.dims, self.dimsd = first.dims + second.dims, first.dimsd + second.dimsd
        if is_elementwise(first.op):
            self.items = first.op.shape[1]
        if len(first.dims) == 1 < len(second.dims):
            self.stack_axis, self.batch = 0, self.items if is_elementwise(first.op) else None
        elif len(second.dims) == 1 < len(first.dims):
            self.stack_axis = len(first.dims)

    def maps(self) -> tuple[Map, Map]:
        """PyLops would apply a small first factor to one pixel at a time."""
        first, second = self._first.op, self._second.op
        if max(first.shape) > _SMALL_FACTOR:
            return super().maps()
        M = as_map(first)(np.eye(first.shape[1])).T

        def with_matrix(matrix: Array, apply: Map) -> Map:
            def product(rows: Array) -> Array:
                y = apply(rows.reshape(matrix.shape[1], -1))
                least = np.complex64 if matrix.dtype.kind == "c" else np.float32
                dtype = np.result_type(y.dtype, least)
                return (matrix.astype(dtype) @ y).reshape(len(rows), -1)

            return product

        return with_matrix(M, as_map(second)), with_matrix(M.conj().T, as_map(second, True))

    def determines_x(self) -> bool:
        parts = self._first, self._second
        return all(expressions.is_identity(part.op) or part.determines_x() for part in parts)

    def _weight(self) -> Aid | None:
        first, second = (part.weight() for part in (self._first, self._second))
        if not (first or second):
            return None
        shape = self._first.op.shape[0], self._second.op.shape[0]
        return Aid(_kronecker(first and first.apply, second and second.apply, shape), False)

    def _normal(self) -> Aid | None:
        if (N := self._second.normal()) is None:
            return None
        M, shape = self._first.op, (self._first.op.shape[1], self._second.op.shape[1])
        return Aid(_kronecker(as_map(M.H @ M), N.apply, shape), N.is_exact)

    def _preconditioner(self, lam: float) -> Map | None:
        is_batch = expressions.is_identity(self._first.op)
        return self._second.preconditioner(lam) if is_batch else None


_KINDS: dict[Any, Any] = {
    WRAPPER: _Wrapper,
    SUM: _Sum,
    pylops.HStack: _HStack,
    pylops.VStack: _VStack,
    pylops.BlockDiag: _BlockDiag,
    pylops.Kronecker: _Kronecker,
}
_ADJOINT_STACKS = {
    pylops.HStack: pylops.VStack,
    pylops.VStack: pylops.HStack,
    pylops.BlockDiag: pylops.BlockDiag,
}


def _common(values: Iterable[Any]) -> Any:
    """The value that all share, or None."""
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _if_flat(shape: Shape, other: Shape) -> Shape:
    """`shape`, or the `other` shape of the same values if this one is flat."""
    return tuple(other) if len(shape) == 1 and math.prod(other) == shape[0] else shape


def _total(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def _product(factors: list[Any]) -> Any:
    """The product of operators and numbers; the first is an operator."""
    return functools.reduce(operator.mul, [f for f in factors if not (np.isscalar(f) and f == 1)])


def _diagonal(factors: list[Any], size: int) -> Array:
    """The diagonal of a product of elementwise factors."""
    values: Any = np.ones(size)
    for factor in factors:
        values = values * (factor if np.isscalar(factor) else factor.matvec(np.ones(size)))
    return values


def _isometry(F: Any) -> tuple[float, bool]:
    """c if all nonzero eigenvalues of Fᴴ F equal c, or else 0; and whether none of them is zero.

    Transposes, FFTs and paddings pass with True. Selections and binnings pass with False.
    """
    forward, adjoint = as_map(F), as_map(F, adjoint=True)
    z = probe(1, F.shape[1], np.result_type(F.dtype, np.float32))
    back = adjoint(u := forward(z))
    gain = (dots(back, back) / np.maximum(dots(u, u), np.finfo(float).tiny)).item()
    tolerance = 100 * np.finfo(z.dtype).eps

    def is_multiple(a: Array, b: Array) -> bool:
        return bool(norms(a - gain * b) < tolerance * norms(a))

    if is_multiple(back, z):
        return gain, True
    return gain if is_multiple(forward(back), u) else 0.0, False


def _carried(Q: Map, F: Any, gain: float) -> Map:
    """F Q Fᴴ for an `_isometry`. Data that F cannot produce get Q's mean, to keep it definite."""
    forward, adjoint = as_map(F), as_map(F, adjoint=True)
    z = probe(1, F.shape[1], np.result_type(F.dtype, np.float32))
    mean = dots(z, Q(z)).item() / z.size

    def apply(y: Array) -> Array:
        inner = adjoint(y)
        return forward(Q(inner) - mean * inner) / gain + mean * y

    return apply


def _kronecker(first: Map | None, second: Map | None, shape: Shape) -> Map:
    """The Kronecker product of two square maps. None stands for the identity."""

    def apply(rows: Array) -> Array:
        x = second(rows) if second else rows
        if first:
            columns = x.reshape(-1, *shape).swapaxes(1, 2)
            x = first(columns.reshape(-1, shape[0])).reshape(columns.shape).swapaxes(1, 2)
        return np.ravel(x).reshape(rows.shape)

    return apply
