"""Sparse matrices, for interpolation and for selection."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ..checks import Array, Shape
from .arrays import Tensor, like, moveaxis, namespace, pad


class Sparse:
    """The product of a sparse `matrix` with each line of an array along one `axis`.

    The array API can gather values but not scatter them, so the adjoint has its own table.
    """

    def __init__(self, matrix: Any, axis: int = -1) -> None:
        self._rows, self._axis = _Rows(matrix), axis
        self._columns = _Rows(matrix.T.conj())

    def forward(self, x: Tensor) -> Tensor:
        return self._rows.times(x, self._axis)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._columns.times(y, self._axis)


class Interpolation:
    """Weighted sums of a few values each, from arrays of this `shape`.

    The last axis of `places` and of `weights` runs over the terms of one sum, and the other axes
    are those of the result. The `places` are indices into the flattened input.
    """

    def __init__(self, places: Array, weights: Array, shape: Shape) -> None:
        self._shapes = shape, places.shape[:-1]
        starts = np.arange(0, places.size + 1, places.shape[-1])
        entries = np.broadcast_to(weights, places.shape).flatten(), places.flatten(), starts
        matrix = scipy.sparse.csr_array(entries, shape=(len(starts) - 1, math.prod(shape)))
        matrix.eliminate_zeros()
        self._matrix = Sparse(matrix)

    def forward(self, x: Tensor) -> Tensor:
        reshape, count = namespace(x).reshape, x.shape[0]
        return reshape(self._matrix.forward(reshape(x, (count, -1))), (count, *self._shapes[1]))

    def adjoint(self, y: Tensor) -> Tensor:
        reshape, count = namespace(y).reshape, y.shape[0]
        return reshape(self._matrix.adjoint(reshape(y, (count, -1))), (count, *self._shapes[0]))


class _Rows:
    """The rows of a matrix, sorted into a few rectangular blocks of about equally long rows.

    A block has at most twice as many entries as the matrix has rows or columns. So the memory that
    a product takes does not grow with the length of the rows.
    """

    def __init__(self, matrix: Any) -> None:
        matrix = scipy.sparse.csr_array(matrix, dtype=np.result_type(matrix.dtype, float))
        lengths = np.diff(matrix.indptr)
        order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
        index = np.int32 if max(matrix.shape) < 2**31 - 1 else np.int64
        # The position of each row's sum among the results. Empty rows read a zero after the last.
        self._places = np.full(len(lengths), len(order), index)
        self._places[order] = np.arange(len(order))
        self._blocks: list[tuple[Array, Array]] = []
        while len(order):
            width = int(lengths[order[0]])
            rows = order[: max(2 * max(matrix.shape) // width, 1)]
            rows = rows[2 * lengths[rows] > width]
            taps, last = np.arange(width)[:, None], lengths[rows] - 1
            entries = matrix.indptr[rows] + np.minimum(taps, last)
            weights = matrix.data[entries] * (taps <= last)
            self._blocks.append((matrix.indices[entries].astype(index).ravel(), weights[..., None]))
            order = order[len(rows) :]

    def times(self, x: Tensor, axis: int) -> Tensor:
        xp = namespace(x)
        x = moveaxis(x, axis, 0)
        # With the other axes last and in one piece, each entry of the matrix reads a run of values.
        lines = xp.reshape(xp.reshape(x, (-1,)), (x.shape[0], -1))
        sums = []
        for columns, weights in self._blocks:
            values = xp.take(lines, like(x, columns), axis=0)
            values = xp.reshape(values, (*weights.shape[:2], -1))
            sums.append(xp.sum(values * like(x, weights), axis=0))
        sums = pad(xp.concat(sums, axis=0) if sums else lines[:0, :], 0, 1, axis=0)
        y = xp.take(sums, like(x, self._places), axis=0)
        return moveaxis(xp.reshape(y, (-1, *x.shape[1:])), 0, axis)
