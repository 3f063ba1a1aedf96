"""The plain form of any operator, put together from those of its parts."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pylops
import scipy.sparse

from ..checks import Shape
from ..foreign import expressions
from ..foreign.expressions import (
    ADJOINT,
    CONJUGATE,
    FLIPS,
    MULTIPLE,
    POWER,
    PRODUCT,
    STACKS,
    SUM,
    WRAPPER,
)
from .arrays import (
    Form,
    Tensor,
    apply_linear,
    as_complex,
    as_floating,
    as_wide_integers,
    dtype_of,
    full_precision,
    is_autocast,
    like,
    namespace,
    pad,
    to_numpy,
    zeros,
)
from .sparse import Sparse
from .steps import Times

# Applies an operator, or its adjoint if the flag is set, to each row of a matrix.
RowMap: TypeAlias = Callable[[Tensor, bool], Tensor]


class NoPlainForm(TypeError):
    """An operator runs on NumPy arrays alone."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} has no plain form, so it takes NumPy arrays only. to_torch and to_jax can "
            "still run it on the CPU, if they get the operator itself and not a portable one"
        )


def is_portable(op: Any) -> bool:
    """Whether `op` comes from ``radonops.portable``, or holds an operator that does."""
    if hasattr(op, "_is_portable"):  # ours know it
        return op._is_portable
    return any(getattr(part, "_is_portable", False) for part in expressions.walk(op))


def plain_map(op: Any) -> RowMap:
    """`op` on the rows of any library's matrix. The result keeps their device and precision."""
    on_rows = _rows(op)

    def apply(x: Tensor, adjoint: bool) -> Tensor:
        with full_precision(x):
            return on_rows(x, adjoint)

    def on_any_type(x: Tensor, adjoint: bool) -> Tensor:
        is_exact = op.dtype.kind == "i" and dtype_of(x).kind in "biu"
        wide = as_wide_integers(x) if is_exact else as_floating(x, op.dtype)
        if x.shape[0] == 0:  # some libraries' FFTs refuse an empty array
            y = zeros((0, op.shape[adjoint]), wide)
            y = as_complex(y) if op.dtype.kind == "c" else y
        else:
            y = apply_linear(apply, wide, adjoint)
        # Half precision is computed in single. Under autocast it stays so, as sums would overflow.
        is_half = dtype_of(x) == "float16" and dtype_of(y).kind == "f" and not is_autocast(x)
        return namespace(x).astype(y, x.dtype) if is_half else y

    return on_any_type


def plain_form_of(op: Any) -> Form:
    """The plain form of one of our transforms or filters."""
    if not _has_own_form(op):
        raise NoPlainForm(type(op).__name__)
    return op._plain_form


def _has_own_form(op: Any) -> bool:
    """A subclass that computes something else does not inherit its parent's."""
    return hasattr(type(op), "_plain_form") and not expressions.is_outdated(op, "_plain_form")


def _rows(op: Any) -> RowMap:
    if getattr(op, "_is_portable", False) and op._kept_map:
        return op._kept_map
    if _has_own_form(op):
        return _of_ours(op)
    if type(op) in _OF_PYLOPS:
        return _on_items(_OF_PYLOPS[type(op)](op), op.dims, op.dimsd)
    how, given = expressions.parts(op)
    if how is MULTIPLE:
        return _multiple(_rows(given[0]), np.asarray(given[1]).item())
    if how is POWER:
        return _product([_rows(given[0])] * int(given[1]))
    if how in (PRODUCT, WRAPPER):
        return _product([_rows(factor) for factor in given])
    if how in FLIPS:
        return _flipped(how, _rows(given[0]))
    if how is pylops.Kronecker:
        return _kronecker(*given)
    if how is SUM or how in STACKS:
        return _blocks(how, given)
    raise NoPlainForm(type(op).__name__)


def _on_items(form: Form, dims: Shape, dimsd: Shape) -> RowMap:
    """A form for arrays of these shapes. Each row holds one such array, or a batch of them."""

    def apply(x: Tensor, adjoint: bool) -> Tensor:
        xp = namespace(x)
        items = xp.reshape(x, (-1, *map(int, dimsd if adjoint else dims)))
        return xp.reshape(form.adjoint(items) if adjoint else form.forward(items), (x.shape[0], -1))

    return apply


def _of_ours(op: Any) -> RowMap:
    """A real form takes the two parts of a complex array as one batch."""
    form = _on_items(op._plain_form, op._item_dims, op._item_dimsd)

    def apply(x: Tensor, adjoint: bool) -> Tensor:
        if op._working_dtype.kind == "c":
            return form(as_complex(x), adjoint)
        if dtype_of(x).kind != "c":
            return as_complex(form(x, adjoint)) if op.dtype.kind == "c" else form(x, adjoint)
        xp, count = namespace(x), x.shape[0]
        y = as_complex(form(xp.concat([xp.real(x), xp.imag(x)], axis=0), adjoint))
        return y[:count, :] + 1j * y[count:, :]

    return apply


def _multiple(form: RowMap, number: Any) -> RowMap:
    def apply(x: Tensor, adjoint: bool) -> Tensor:
        y = as_complex(form(x, adjoint)) if isinstance(number, complex) else form(x, adjoint)
        return (number.conjugate() if adjoint else number) * y

    return apply


def _product(factors: list[RowMap]) -> RowMap:
    def apply(x: Tensor, adjoint: bool) -> Tensor:
        for factor in factors if adjoint else reversed(factors):
            x = factor(x, adjoint)
        return x

    return apply


def _flipped(how: Any, form: RowMap) -> RowMap:
    def conj(x: Tensor) -> Tensor:
        return namespace(x).conj(x) if how is not ADJOINT and dtype_of(x).kind == "c" else x

    return lambda x, adjoint: conj(form(conj(x), adjoint == (how is CONJUGATE)))


def _blocks(how: Any, blocks: tuple[Any, ...]) -> RowMap:
    """A sum or a stack. Its blocks share or split the input, and add or join their results."""
    forms = [_rows(block) for block in blocks]

    def apply(x: Tensor, adjoint: bool) -> Tensor:
        splits = how in (pylops.BlockDiag, pylops.VStack if adjoint else pylops.HStack)
        joins = how in (pylops.BlockDiag, pylops.HStack if adjoint else pylops.VStack)
        results, start = [], 0
        for form, block in zip(forms, blocks, strict=True):
            stop = start + int(block.shape[not adjoint])
            results.append(form(x[:, start:stop] if splits else x, adjoint))
            start = stop
        if joins:
            return namespace(x).concat(results, axis=1)
        return functools.reduce(operator.add, results)

    return apply


def _kronecker(first: Any, second: Any) -> RowMap:
    steps = [(_rows(op), op.shape) for op in (second, first)]

    def apply(x: Tensor, adjoint: bool) -> Tensor:
        xp, count = namespace(x), x.shape[0]
        for form, shape in steps:  # along the last axis, which then becomes the first
            y = form(xp.reshape(x, (-1, int(shape[not adjoint]))), adjoint)
            x = xp.matrix_transpose(xp.reshape(y, (count, -1, y.shape[1])))
        return xp.reshape(x, (count, -1))

    return apply


def _snapshot(values: Any) -> Any:
    """A copy of a user's array, which later changes cannot make differ from device to device."""
    values = to_numpy(values)
    return values.astype(np.result_type(values, np.float32))


class _Identity:
    """With unequal shapes, it crops or pads with zeros."""

    def __init__(self, op: Any) -> None:
        self._dims, self._dimsd = op.dims, op.dimsd

    def forward(self, x: Tensor) -> Tensor:
        return self._resized(x, self._dimsd)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._resized(y, self._dims)

    def _resized(self, x: Tensor, shape: Shape) -> Tensor:
        for axis, n in enumerate(shape, 1):
            x = pad(x, 0, max(n - x.shape[axis], 0), axis)
        return 1 * x[:, *map(slice, shape)]  # never the caller's own memory


class _Matrix:
    def __init__(self, op: Any) -> None:
        self._matrix = _snapshot(op.A)

    def forward(self, x: Tensor) -> Tensor:
        return self._times(like(x, self._matrix), x)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._times(namespace(y).conj(like(y, self._matrix)).T, y)

    def _times(self, matrix: Tensor, x: Tensor) -> Tensor:
        xp = namespace(x)
        columns = xp.reshape(x, (x.shape[0], x.shape[1], math.prod(x.shape[2:])))
        return xp.tensordot(columns, matrix, axes=((1,), (1,))).mT


def _restriction(op: Any) -> Form:
    identity = scipy.sparse.eye_array(op.dims[op.axis], format="csr")
    return Sparse(identity[to_numpy(op.iava)], axis=op.axis + 1)


def _matrix(op: Any) -> Form:
    matrix = op.A.get() if type(op.A).__module__.startswith("cupyx") else op.A
    return Sparse(matrix, axis=1) if scipy.sparse.issparse(matrix) else _Matrix(op)


_OF_PYLOPS: dict[type, Callable[[Any], Form]] = {
    pylops.Diagonal: lambda op: Times(_snapshot(op.diag)),
    pylops.Identity: _Identity,
    pylops.Restriction: _restriction,
    pylops.MatrixMult: _matrix,
}
