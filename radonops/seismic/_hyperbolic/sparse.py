"""Products of a sparse matrix with many vectors, which lie side by side in the SIMD lanes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import kernel
from ..._runtime.simd import load, splat, store

WIDTH = 32  # columns whose sums stay in registers


class Sparse(NamedTuple):
    """A matrix as compressed sparse rows."""

    starts: Array
    columns: Array
    weights: Array

    @classmethod
    def of(cls, matrix: scipy.sparse.sparray, dtype: np.dtype) -> "Sparse":
        rows = matrix.tocsr()
        return cls(rows.indptr.astype("u4"), rows.indices.astype("u4"), rows.data.astype(dtype))


@kernel
def multiply(matrix: Sparse, first: int, source: Array, count: int, target: Array) -> None:
    """Fill `target` with the rows of ``matrix @ source`` from `first` on.

    Only the first `count` columns take part, which is a multiple of `WIDTH`.
    """
    starts, columns, weights = matrix
    for row in range(len(target)):
        for left in range(0, count, WIDTH):
            total = splat(0, load(source, 0, WIDTH))
            for entry in range(starts[first + row], starts[first + row + 1]):
                values = load(source, columns[entry] * source.shape[1] + left, WIDTH)
                total = total + splat(weights[entry], values) * values
            store(target, row * target.shape[1] + left, total)
