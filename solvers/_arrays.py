"""Arithmetic on the solvers' arrays, which have one row for each item of a batch.

A number for each item is a column of doubles, so that it broadcasts against such an array. The
arrays are NumPy's, or else `OnDevice`; the columns are always NumPy's.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pylops

from .._runtime.buffers.complex_parts import by_parts
from .._runtime.checks import Array
from .._runtime.cores.threads import parallel_for, threads_for
from .._runtime.plain.expressions import plain_map
from ._device import OnDevice

Map: TypeAlias = Callable[[Array], Array]
_PIECE = 1 << 16  # values that fit in the processor's cache


def dots(a: Array, b: Array) -> Array:
    """The real inner product of each pair of rows.

    Not through BLAS, whose threads keep spinning afterwards and slow the operator down.
    """
    if isinstance(a, OnDevice) or isinstance(b, OnDevice):
        return _dots_on_device(a, b)
    if a.dtype.kind == "c":
        a, b = real_views(a, b)
    totals = np.empty((len(a), 1))
    for i in range(len(a)):
        totals[i] = total = np.einsum("i,i", a[i], b[i])
        if a.dtype == np.float32 and not 1e-25 < abs(total) < 1e35:
            totals[i] = np.einsum("i,i", a[i], b[i], dtype=float)
    return totals


def _dots_on_device(a: Any, b: Any) -> Array:
    """A device may lack double precision, so very large or small rows are scaled instead."""

    def summed(a: Any, b: Any) -> Array:
        return (a.conj() * b).real.sum(axis=1, keepdims=True, dtype=float)

    totals = summed(a, b)
    if a.real.dtype != np.float32 or np.all((abs(totals) > 1e-25) & (abs(totals) < 1e35)):
        return totals
    first, second = (np.maximum(scale_of(rows), np.float32(2**-120)) for rows in (a, b))
    return summed(a / first, b / second) * first * second


def norms(rows: Array) -> Array:
    """The norm of each row."""
    return np.sqrt(dots(rows, rows))


def times(factors: Array, rows: Array) -> Array:
    """Each row times its real factor, in the precision of the rows."""
    return factors.astype(rows.real.dtype) * rows


def ratio(a: Array, b: Array, where: Any = None, otherwise: float = 0.0) -> Array:
    """a / b where b is positive, or `where` says so; `otherwise` elsewhere."""
    if isinstance(a, OnDevice) or isinstance(b, OnDevice):
        where = b > 0 if where is None else where
        return np.where(where, a / np.where(where, b, 1), otherwise)
    out = np.full(np.broadcast(a, b).shape, otherwise, np.result_type(a, b))
    return np.divide(a, b, out=out, where=b > 0 if where is None else where)


def real_views(*arrays: Array) -> list[Array]:
    """Views of complex rows as real ones, for kernels."""
    return [array.view(array.real.dtype) for array in arrays]


def scale_of(rows: Array) -> Array:
    """For each row, a power of two near its largest value; dividing by it is exact."""
    largest = np.abs(rows).max(axis=1, keepdims=True)
    return np.ldexp(np.ones_like(largest), np.frexp(largest)[1] - 1)


def spread_of(rows: Array) -> Array:
    """The standard deviation of each row."""
    shifted = rows - rows[:, :1]  # so that a constant gives exactly 0
    shifted -= shifted.mean(axis=1, keepdims=True)
    return norms(shifted) / rows.shape[1] ** 0.5


def probe(items: int, size: int, dtype: np.dtype, seed: int = 0) -> Array:
    """Rows of `size` values of seeded white noise of modulus 1, alike for every item."""
    signs = np.random.default_rng(seed).integers(0, 2, size, np.int8) * 2 - 1
    return np.tile(signs.astype(dtype), (items, 1))


def consecutive(sizes: list[int]) -> list[slice]:
    """The places of blocks of these sizes, when they lie end to end."""
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def in_pieces(task: Callable[[int, slice], Any], rows: Array, workers: int) -> Array:
    """Call ``task(row, part)`` on pieces that fit in cache, on threads; sum each row's results.

    With no `workers`, a piece is a whole row.
    """
    items, size = rows.shape
    count = -(-size // _PIECE) if workers else 1
    length, results = -(-size // count), [0.0] * (items * count)

    def run(index: int) -> None:
        first = index % count * length
        results[index] = task(index // count, slice(first, first + length)) or 0.0

    if len(results) == 1:  # the threads' bookkeeping would take longer than a small task
        run(0)
    else:
        parallel_for(run, len(results), threads_for(rows.size, workers or 1))
    return np.array(results).reshape(items, count, -1).sum(axis=1)


def as_map(Op: pylops.LinearOperator, adjoint: bool = False) -> Map:
    """`Op` as a function of rows. It fits all rows together, or is applied to each part of them.

    The result has the precision of the rows, and is complex if they or the operator are.
    """
    product, size = (Op.rmatvec, Op.shape[0]) if adjoint else (Op.matvec, Op.shape[1])
    is_complex = np.dtype(Op.dtype).kind == "c"

    def one(x: Array) -> Array:
        # Many real PyLops operators would drop an imaginary part.
        return by_parts(product, x) if x.dtype.kind == "c" and not is_complex else product(x)

    plain = functools.cache(lambda: plain_map(Op))

    def apply(rows: Array) -> Array:
        if isinstance(rows, OnDevice):
            y = rows.new(plain()(rows.reshape(-1, size).values, adjoint)).reshape(len(rows), -1)
            return y.astype(complex if is_complex else rows.dtype)
        dtype = np.result_type(rows, np.complex64 if is_complex else np.float32)
        parts = np.ascontiguousarray(rows, dtype).reshape(-1, size)
        y = one(parts[0]) if len(parts) == 1 else np.stack([one(part) for part in parts])
        y = np.ascontiguousarray(y, dtype).reshape(len(rows), -1)
        return y.copy() if np.may_share_memory(y, rows) else y  # as from an identity

    return apply


def block_diagonal(maps: list[Map | None], sizes: list[int]) -> Map:
    """One square map on each block of a vector. None stands for the identity."""
    if len(maps) == 1:
        return maps[0] or np.copy
    places = consecutive(sizes)

    def apply(rows: Array) -> Array:
        whole = rows.reshape(-1, sum(sizes))
        blocks = (
            f(whole[:, at]) if f else whole[:, at] for f, at in zip(maps, places, strict=True)
        )
        return np.hstack(list(blocks)).reshape(rows.shape)

    return apply
