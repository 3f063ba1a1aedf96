"""Checked input for the solvers. They work on arrays with one row for each item of a batch."""

import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pylops
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Map: TypeAlias = Callable[[Array], Array]


def as_operator(name: str, value: Any) -> pylops.LinearOperator:
    """Return a PyLops or SciPy operator, or a matrix, as a PyLops operator."""
    if isinstance(value, pylops.LinearOperator):
        return value
    is_matrix = scipy.sparse.issparse(value) or (isinstance(value, np.ndarray) and value.ndim == 2)
    if not (is_matrix or isinstance(value, scipy.sparse.linalg.LinearOperator)):
        raise TypeError(f"{name} must be a linear operator or a matrix, got {type(value).__name__}")
    A = scipy.sparse.linalg.aslinearoperator(value)
    return pylops.FunctionOperator(A.matvec, A.rmatvec, *A.shape, dtype=A.dtype)


def nonnegative(name: str, value: Any) -> float:
    """Return `value` as a finite float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value}")
    return float(value)


def dots(a: Array, b: Array) -> Array:
    """The real inner product of each pair of rows, as a column of doubles.

    Not through BLAS, whose threads keep spinning afterwards and slow the operator down.
    """
    real = a.real.dtype
    sums = [np.einsum("i,i", u.view(real), v.view(real)) for u, v in zip(a, b, strict=True)]
    return np.array(sums, np.float64)[:, None]


def scale_of(rows: Array) -> Array:
    """For each row, a power of two near its largest value; dividing by it is exact."""
    largest = np.abs(rows).max(axis=1, keepdims=True)
    return np.ldexp(np.ones_like(largest), np.frexp(largest)[1] - 1)


class Problem:
    """An operator with its data `y`. Unless `separate`, a batch counts as one item."""

    def __init__(self, Op: Any, y: ArrayLike, name: str = "y", separate: bool = True) -> None:
        self.Op = Op = as_operator("the operator", Op)
        self.dims: tuple[int, ...] = tuple(Op.dims)
        self.items: int = (separate and getattr(Op, "batch", None)) or 1
        self.dtype = np.result_type(Op.dtype, np.complex64 if np.iscomplexobj(y) else np.float32)
        self.eps = float(np.finfo(self.dtype).eps)
        self.y = self.rows(name, y, tuple(Op.dimsd))
        self.forward, self.adjoint = self.map(Op), self.map(Op, adjoint=True)

    def rows(self, name: str, value: ArrayLike, dims: tuple[int, ...]) -> Array:
        """Check an array of shape `dims`, and return a copy with one row for each item."""
        if np.ma.is_masked(value):
            raise ValueError(f"{name} has masked values; fill them, and give them weights of 0")
        array = np.asarray(value)
        if array.dtype.kind not in ("biufc" if self.dtype.kind == "c" else "biuf"):
            raise TypeError(f"{name} must hold numbers that fit {self.dtype}, got {array.dtype}")
        # An operator with flat dims, such as a VStack, does not say how its data are shaped.
        flat = len(dims) == 1 or array.ndim == 1
        if array.shape != dims and not (flat and array.size == np.prod(dims)):
            hint = "; it looks transposed" if array.shape[::-1] == dims else ""
            raise ValueError(f"{name} must have shape {dims}, got {array.shape}{hint}")
        array = array.astype(self.dtype, order="C")
        bad = ~np.isfinite(array)
        if bad.any():
            index = tuple(map(int, np.unravel_index(np.argmax(bad), bad.shape)))
            raise ValueError(
                f"{name} must be finite, got {np.count_nonzero(bad)} NaN or infinite value(s); "
                f"the first is at index {index}"
            )
        return array.reshape(self.items, -1)

    def start(self, x0: ArrayLike | None) -> Array | None:
        """The checked first guess."""
        return None if x0 is None else self.rows("x0", x0, self.dims)

    def map(self, Op: pylops.LinearOperator, adjoint: bool = False) -> Map:
        """`Op` as a function of rows. It fits all rows together, or is applied to each."""
        product, size = (Op.rmatvec, Op.shape[0]) if adjoint else (Op.matvec, Op.shape[1])
        in_parts = self.dtype.kind == "c" and np.dtype(Op.dtype).kind != "c"

        def one(x: Array) -> Array:
            # Many real PyLops operators would drop an imaginary part.
            return product(x.real.copy()) + 1j * product(x.imag.copy()) if in_parts else product(x)

        def apply(rows: Array) -> Array:
            y = one(rows.ravel()) if rows.size == size else np.stack([one(row) for row in rows])
            return np.ascontiguousarray(y, self.dtype).reshape(self.items, -1)

        return apply

    def probe(self, size: int, seed: int = 0) -> Array:
        """Seeded white noise of `size` values in all, of modulus 1, alike for every item."""
        signs = np.random.default_rng(seed).choice([-1, 1], size // self.items)
        return np.tile(signs.astype(self.dtype), (self.items, 1))
