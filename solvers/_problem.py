"""Checked input for the solvers. They work on arrays with one row for each item of a batch."""

import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pylops
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.checks import Array, Shape
from .._runtime.complex_parts import by_parts
from .._runtime.expressions import as_pylops
from .._runtime.limits import available_cores
from .._runtime.threads import parallel_for, threads_for
from . import _factors as factors

Map: TypeAlias = Callable[[Array], Array]
_NEGLIGIBLE = 1e-4  # of the mean weight
_PIECE = 1 << 16  # values


def as_operator(name: str, value: Any) -> pylops.LinearOperator:
    """Return a PyLops or SciPy operator, or a matrix, as a PyLops operator."""
    if isinstance(value, pylops.LinearOperator):
        return as_pylops(value)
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


def nonnegative_array(name: str, value: Any, zero: bool = True) -> Array:
    """Return `value` as an array of finite real numbers: positive, or else `zero` if allowed."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, got dtype {array.dtype}")
    check.finite(name, array)
    if np.any(array < 0 if zero else array <= 0):
        rule = "not be negative" if zero else "be positive"
        raise ValueError(f"{name} must {rule}, got {array.min()}")
    return array


def dots(a: Array, b: Array) -> Array:
    """The real inner product of each pair of rows, as a column of doubles.

    Not through BLAS, whose threads keep spinning afterwards and slow the operator down.
    """

    def dot(u: Array, v: Array) -> float:
        total = float(np.einsum("i,i", u, v))
        in_range = u.dtype != np.float32 or 1e-25 < abs(total) < 1e35
        return total if in_range else float(np.einsum("i,i", u, v, dtype=float))

    return np.array([dot(*real_views(u, v)) for u, v in zip(a, b, strict=True)])[:, None]


def norms(rows: Array) -> Array:
    """The norm of each row, as a column of doubles."""
    return np.sqrt(dots(rows, rows))


def ratio(a: Array, b: Array, where: Any = None, otherwise: float = 0.0) -> Array:
    """a / b where b is positive, or `where` says so; `otherwise` elsewhere."""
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
    """The standard deviation of each row, as a column of doubles."""
    shifted = rows - rows[:, :1]  # so that a constant gives exactly 0
    shifted -= shifted.mean(axis=1, keepdims=True)
    return norms(shifted) / rows.shape[1] ** 0.5


def trust_in(weights: Array) -> Array:
    """About 1 for each datum, but falling to 0 as its weight becomes negligible."""
    mean = weights.mean(axis=1, keepdims=True, dtype=float)
    return ratio(weights, weights + (_NEGLIGIBLE * mean).astype(weights.dtype))


def probe(items: int, size: int, dtype: np.dtype, seed: int = 0) -> Array:
    """Rows of `size` values of seeded white noise of modulus 1, alike for every item."""
    signs = np.random.default_rng(seed).integers(0, 2, size, np.int8) * 2 - 1
    return np.tile(signs.astype(dtype), (items, 1))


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

    parallel_for(run, len(results), threads_for(rows.size, workers or 1))
    return np.reshape(results, (items, count, -1)).sum(axis=1)


def as_map(Op: pylops.LinearOperator, dtype: np.dtype, adjoint: bool = False) -> Map:
    """`Op` as a function of rows. It fits all rows together, or is applied to each part of them."""
    product, size = (Op.rmatvec, Op.shape[0]) if adjoint else (Op.matvec, Op.shape[1])
    in_parts = dtype.kind == "c" and np.dtype(Op.dtype).kind != "c"

    def one(x: Array) -> Array:
        # Many real PyLops operators would drop an imaginary part.
        return by_parts(product, x) if in_parts else product(x)

    def apply(rows: Array) -> Array:
        parts = rows.reshape(-1, size)
        y = one(parts[0]) if len(parts) == 1 else np.stack([one(part) for part in parts])
        y = np.ascontiguousarray(y, dtype).reshape(len(rows), -1)
        return y.copy() if np.may_share_memory(y, rows) else y  # as from an identity

    return apply


class Problem:
    """An operator with its data `y` and their `weights`, each with one row for each item.

    Unless `separate`, a batch counts as one item. Data under a zero weight are set to zero.
    """

    def __init__(
        self,
        Op: Any,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        name: str = "y",
        separate: bool = True,
    ) -> None:
        self.Op = Op = as_operator("the operator", Op)
        self.dims: Shape = tuple(Op.dims)
        self.items: int = (separate and factors.batch_of(Op)) or 1
        self.dtype = np.result_type(Op.dtype, np.complex64 if np.iscomplexobj(y) else np.float32)
        self.eps = float(np.finfo(self.dtype).eps)
        self.workers: int = getattr(Op, "workers", None) or available_cores()
        self.data_shape = max(factors.data_shape(Op), np.shape(y), key=len)
        if np.prod(self.data_shape) != Op.shape[0]:  # y has the wrong size, which `rows` says
            self.data_shape = tuple(Op.dimsd)
        self.weights: Array | None = None
        if weights is not None:
            self.weights = self.per_datum("weights", nonnegative_array("weights", weights))
        left, self._core, self._right = factors.split(Op)
        self._left = factors.diagonal(left, Op.shape[0]).reshape(self.items, -1) if left else None
        given = [part for part in (self.weights, self._left) if part is not None]
        ignored = np.any([part == 0 for part in given], axis=0) if given else None
        self.y = self.rows(name, y, tuple(Op.dimsd), ignored)
        self.forward, self.adjoint = self.map(Op), self.map(Op, adjoint=True)

    def take_left_factors(self) -> Array | None:
        """Turn ``W @ A``, with a diagonal W, into A, and return the diagonal if it matters.

        Then the solvers can use what A offers. Entries that are mere rounding come back as zero.
        """
        if self._left is None:
            return None
        left, self._left = self._left, None
        uniform = np.all(left == left.flat[0])  # a mere multiple goes to the right
        if uniform:
            self._right = [*self._right, left.flat[0].item()]
        self.Op = factors.product(self._core + self._right)
        self.forward, self.adjoint = self.map(self.Op), self.map(self.Op, adjoint=True)
        return None if uniform else left * (np.abs(left) > self.eps * np.abs(left).max())

    def absorb_left_factors(self) -> None:
        """`take_left_factors` into the data and the weights. A squared misfit stays the same."""
        if (left := self.take_left_factors()) is not None:
            zeros = np.zeros_like(self.y)
            self.y = np.divide(self.y, left, out=zeros, where=left != 0, casting="unsafe")
            self.weights = self.weigh(np.abs(left) ** 2).astype(self.y.real.dtype)

    def inner_factor(self) -> tuple[Any, Array | None]:
        """A and the diagonal of any D, if the operator is A @ D; or else the operator itself."""
        offers = (
            getattr(self.Op, "preconditioner", None) and len(factors.operators_of(self.Op)) == 1
        )
        if offers or len(self._core) > 1 or not self._right or self._left is not None:
            return self.Op, None
        right = factors.diagonal(self._right, self.Op.shape[1]).astype(self.dtype)
        return self._core[0], None if np.all(right == 1) else right.reshape(self.items, -1)

    def weigh(self, y: Array) -> Array:
        """The data `y` times their weights."""
        return y if self.weights is None else self.weights * y

    def use_image_shape(self, x0: ArrayLike | None) -> None:
        """Give x the shape of the image, from the operator's factors or else from `x0`."""
        self.dims = max(self.dims, factors.image_shape(self.Op), key=len)
        if len(self.dims) == 1 and x0 is not None and np.size(x0) == self.dims[0]:
            self.dims = np.shape(x0) or self.dims

    def rows(self, name: str, value: ArrayLike, dims: Shape, ignored: Array | None = None) -> Array:
        """Check an array of shape `dims`, and return a copy with one row for each item."""
        array = np.asarray(value)
        if array.dtype.kind not in ("biufc" if self.dtype.kind == "c" else "biuf"):
            raise TypeError(f"{name} must hold numbers that fit {self.dtype}, got {array.dtype}")
        # An operator with flat dims, such as a VStack, does not say how its data are shaped.
        flat = len(dims) == 1 or array.ndim == 1
        if array.shape != dims and not (flat and array.size == np.prod(dims)):
            hint = "; it looks transposed" if array.shape[::-1] == dims else ""
            raise ValueError(f"{name} must have shape {dims}, got {array.shape}{hint}")
        array = array.astype(self.dtype, order="C")
        used = np.True_ if ignored is None else ~ignored.reshape(array.shape)
        if np.any(np.ma.getmask(value) & used):
            raise ValueError(f"{name} has masked values; give them weights of 0")
        if ignored is not None:
            array[~used] = 0
        check.finite(name, array)
        return array.reshape(self.items, -1)

    def lams(self, lam: Any, noise: float | None) -> Array | None:
        """The checked λ as a column, with one row or one for each item; None for ``"auto"``."""
        if isinstance(lam, str):
            if lam != "auto":
                raise ValueError(f"lam must be a number or 'auto', got {lam!r}")
            if noise is not None:
                nonnegative("noise", noise)
            return None
        if noise is not None:
            raise ValueError(f"noise is only used with lam='auto', got lam={lam!r}")
        if np.shape(lam) not in ((), (self.items,)):
            raise ValueError(f"lam must be one number, or one for each item, got {lam!r}")
        return np.array([[nonnegative("lam", value)] for value in np.ravel(lam).tolist()])

    def per_datum(self, name: str, array: Array) -> Array:
        """Real numbers that broadcast to the data, as rows."""
        shape = self.data_shape
        try:
            flat = array.shape == (self.Op.shape[0],)
            array = array.reshape(shape) if flat else np.broadcast_to(array, shape)
        except ValueError:
            raise ValueError(f"{name} must broadcast to {shape}, got {array.shape}") from None
        return np.ascontiguousarray(self.rows(name, array, shape).real)

    def start(self, x0: ArrayLike | None) -> Array | None:
        """The checked first guess."""
        return None if x0 is None else self.rows("x0", x0, self.dims)

    def map(self, Op: pylops.LinearOperator, adjoint: bool = False) -> Map:
        """`as_map`, in the problem's precision."""
        return as_map(Op, self.dtype, adjoint)

    def probe(self, size: int, seed: int = 0) -> Array:
        """A `probe` of `size` values in all."""
        return probe(self.items, size // self.items, self.dtype, seed)
