"""Rebuild an operator for a stack of inputs and for their precision.

Expressions are rebuilt operand by operand. Our operators then take the whole stack as a batch, and
neighbouring factors merge as they do in the original.
"""

import inspect
from typing import Any

import numpy as np
import pylops

from .._runtime import checks as check
from .._runtime.buffers.complex_parts import by_parts
from .._runtime.checks import Array
from .._runtime.foreign import expressions
from .._runtime.foreign.expressions import FLIPS, MULTIPLE, POWER, PRODUCT, STACKS, SUM
from ..core import Operator
from ..core._algebra import Algebra


def stacked(op: Any, count: int, single: bool) -> Algebra:
    """`op` for `count` inputs, end to end in a flat array, in single or double precision."""
    real = np.dtype(np.float32 if single else np.float64)
    dtype = check.complex_dtype(real) if op.dtype.kind == "c" else real
    how, given = expressions.parts(op)
    if expressions.is_identity(op):  # wrapped, so that our algebra builds what follows
        return _Identity(pylops.Identity(count * int(op.shape[0]), dtype=real))
    if how in STACKS:
        return _Blocks(op, count, dtype)
    is_aid = isinstance(op, Operator) and given and _is_public(given[0])  # its owner is asked again
    if is_aid or how in (PRODUCT, MULTIPLE, POWER, SUM, *FLIPS):
        return how(*(a if np.isscalar(a) else stacked(a, count, single) for a in given))
    if isinstance(op, Operator):
        batch = op.batch if count == 1 else count * (op.batch or 1)
        if _is_public(op):
            same = (op.batch, op.dtype) == (batch, dtype)
            return op if same else op._rebuilt(dtype=dtype, batch=batch)
        if count > 1 and _takes_any_batch(op):
            return _Foreign(_with_batch(op, count), 1, dtype)
    return (_Diagonal if type(op) is pylops.Diagonal else _Foreign)(op, count, dtype)


def _is_public(op: Any) -> bool:
    return getattr(op, "_public_class", None) is type(op)


def _takes_any_batch(op: Operator) -> bool:
    """Whether a user's operator could have been built with a batch, and was not."""
    parameters = inspect.signature(type(op).__init__).parameters.values()
    offered = any(p.name == "batch" or p.kind is p.VAR_KEYWORD for p in parameters)
    return offered and op.batch is None and op._public_class is None


def _with_batch(op: Operator, batch: int) -> Operator:
    shapes = {"_dims": (batch, *op._item_dims), "_dimsd": (batch, *op._item_dimsd)}
    return type(op)._blank_with(op._state_without_plans() | shapes | {"batch": batch})


class _Identity(Algebra):
    """An identity, in our class."""

    def __init__(self, identity: pylops.Identity) -> None:
        super().__init__(dtype=identity.dtype, dims=identity.dims, dimsd=identity.dimsd)
        self._made_from = expressions.WRAPPER, (identity,)

    def _matvec(self, x: Array) -> Array:
        return x

    _rmatvec = _matvec


class _Rows(Algebra):
    """An operator that is applied to each row of a matrix."""

    def __init__(self, op: Any, count: int, dtype: np.dtype[Any]) -> None:
        self._op, self._count, self._real = op, count, check.real_dtype(dtype)
        dimsd, dims = ((count, size) for size in op.shape)
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, clinear=op.clinear)

    def _matvec(self, x: Array) -> Array:
        return self._in_precision(self._rows(x.reshape(self._count, -1), False)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._in_precision(self._rows(x.reshape(self._count, -1), True)).ravel()

    def _in_precision(self, y: Array) -> Array:
        dtype = check.complex_dtype(self._real) if np.iscomplexobj(y) else self._real
        return np.asarray(y, dtype)

    def _rows(self, x: Array, adjoint: bool) -> Array:
        raise NotImplementedError


class _Foreign(_Rows):
    """Any operator, through its ``matmat`` and in no less than its own precision."""

    def _rows(self, x: Array, adjoint: bool) -> Array:
        op = self._op
        if op.clinear and op.dtype.kind != "c" and x.dtype.kind == "c":
            # Many real PyLops operators would drop an imaginary part.
            return by_parts(lambda part: self._rows(part, adjoint), x)
        least = op.dtype if op.clinear else check.real_dtype(op.dtype)
        columns = x.astype(np.result_type(x, least), order="C").T  # a copy, which it may change
        return (op.rmatmat(columns) if adjoint else op.matmat(columns)).T


class _Diagonal(_Rows):
    """Weights and masks, for all rows at once."""

    def _rows(self, x: Array, adjoint: bool) -> Array:
        diagonal = self._in_precision(self._op.diag)
        return x.reshape(-1, *self._op.dims) * (diagonal.conj() if adjoint else diagonal)


class _Blocks(_Rows):
    """A `VStack`, `HStack` or `BlockDiag`, each of whose blocks takes all the rows at once."""

    def __init__(self, op: Any, count: int, dtype: np.dtype[Any]) -> None:
        super().__init__(op, count, dtype)
        self._blocks = [stacked(block, count, self._real == "f4") for block in op.ops]

    def _rows(self, x: Array, adjoint: bool) -> Array:
        shares_input = isinstance(self._op, pylops.HStack if adjoint else pylops.VStack)
        shares_output = isinstance(self._op, pylops.VStack if adjoint else pylops.HStack)
        ends = np.cumsum([block.shape[0 if adjoint else 1] for block in self._op.ops])
        parts = [x] * len(ends) if shares_input else np.split(x, ends[:-1], axis=1)
        results = [
            (block._rmatvec if adjoint else block._matvec)(part.ravel()).reshape(len(x), -1)
            for block, part in zip(self._blocks, parts, strict=True)
        ]
        return sum(results[1:], results[0]) if shares_output else np.hstack(results)
