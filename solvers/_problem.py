"""Checked input for the solvers. They work on arrays with one row for each item of a batch."""

import contextlib
import functools
import math
import numbers
import operator
from typing import Any

import numpy as np
import pylops
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.checks import Array, Shape
from .._runtime.foreign.expressions import as_pylops
from .._runtime.limits import available_cores
from .._runtime.plain.arrays import dtype_of, has_derivative, to_numpy
from ._arrays import consecutive, probe, ratio
from ._device import OnDevice, model_for, put, received, unwrapped
from ._structure import Structure, structure_of

_NEGLIGIBLE = 1e-4  # of the mean weight


def as_operator(name: str, value: Any) -> pylops.LinearOperator:
    """Return a PyLops or SciPy operator, or a matrix, as a PyLops operator."""
    if isinstance(value, pylops.LinearOperator):
        return as_pylops(value)
    is_matrix = scipy.sparse.issparse(value) or (isinstance(value, np.ndarray) and value.ndim == 2)
    if not (is_matrix or isinstance(value, scipy.sparse.linalg.LinearOperator)):
        raise TypeError(f"{name} must be a linear operator or a matrix, got {type(value).__name__}")
    A = scipy.sparse.linalg.aslinearoperator(value)
    return pylops.FunctionOperator(A.matvec, A.rmatvec, *A.shape, dtype=A.dtype)


def as_structure(value: Any, name: str = "the operator") -> Structure:
    """The structure of anything that `as_operator` takes."""
    return value if isinstance(value, Structure) else structure_of(as_operator(name, value))


def nonnegative(name: str, value: Any) -> float:
    """Return `value` as a finite float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value}")
    return float(value)


def nonnegative_array(name: str, value: Any, zero: bool = True) -> Array:
    """Return `value` as an array of finite real numbers: positive, or else `zero` if allowed."""
    array = _as_array(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, got dtype {array.dtype}")
    _check_finite(name, array)
    if np.any(array < 0 if zero else array <= 0):
        rule = "not be negative" if zero else "be positive"
        raise ValueError(f"{name} must {rule}, got {array.min()}")
    return array


def one_for_each(name: str, values: Any, blocks: list[Any], of: str) -> None:
    """Refuse a list that does not hold one value for each of the `blocks`."""
    if len(values) != (count := len(blocks) or 1):
        stacks = "HStack" if of == "unknown" else "VStack"
        hint = "" if blocks else f"; a {stacks}, BlockDiag or Block has several"
        raise ValueError(
            f"{name} is a list of {len(values)}, but the operator has {count} block"
            f"{'s' * (count > 1)} of {'unknowns' if of == 'unknown' else of}{hint}"
        )


def broadcast(name: str, array: Array, shape: Shape) -> Array:
    """An array that is flat or broadcasts to `shape`, in that shape."""
    try:
        is_flat = array.shape == (math.prod(shape),)
        return array.reshape(shape) if is_flat else np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} must broadcast to {shape}, got {array.shape}") from None


def trust_in(weights: Array) -> Array:
    """About 1 for each datum, but falling to 0 as its weight becomes negligible."""
    mean = weights.mean(axis=1, keepdims=True, dtype=float)
    return ratio(weights, weights + (_NEGLIGIBLE * mean).astype(weights.dtype))


class Problem:
    """An operator with its data `y` and their `weights`, each with one row for each item.

    With `separate`, each independent part of the operator is an item; by default, only those of a
    true batch are. Data under a zero weight are set to zero.

    If the operator is portable and the data are another library's, all rows are `OnDevice`. They
    carry PyTorch's gradients only with `keep_gradients`.
    """

    def __init__(
        self,
        Op: Any,
        y: Any,
        weights: Any = None,
        *,
        name: str = "y",
        separate: bool | None = None,
        keep_gradients: bool = False,
    ) -> None:
        self.structure = structure = as_structure(Op)
        self._use(structure)
        self.model = model = model_for(self.Op, y)
        """Any real array on the device and in the precision of the problem; None for NumPy."""
        self.has_derivative = model is not None and has_derivative([y, weights])
        y = received(name, y, model, keep_gradients)
        weights = received("weights", weights, model, keep_gradients)
        self.dims: Shape = tuple(self.Op.dims)
        is_split = bool(structure.batch) if separate is None else separate
        self.items = structure.items if is_split else 1
        self.block_shapes = [row.dimsd for row in structure.rows]
        """The shape of each block of the data, if they have blocks."""
        y = self._joined(name, y) if self._is_for_blocks(y, [(self.Op.shape[0],)], True) else y
        self.dtype = np.result_type(
            self.Op.dtype, np.complex64 if np.iscomplexobj(y) else np.float32
        )
        if model is not None:
            real = dtype_of(model)
            self.dtype = check.complex_dtype(real) if self.dtype.kind == "c" else real
        self.eps = float(np.finfo(self.dtype).eps)
        self.workers: int = getattr(self.Op, "workers", None) or available_cores()
        self.data_shape = max(structure.dimsd, np.shape(y), key=len)
        if np.prod(self.data_shape) != self.Op.shape[0]:  # y has the wrong size, which `rows` says
            self.data_shape = tuple(self.Op.dimsd)
        self.weights: Array | None = None
        if weights is not None:
            self.weights = self.per_datum("weights", weights, missing=1)
        gains, self._without_gains = structure.split_left()
        self._gains = None if gains is None else self.put(gains.reshape(self.items, -1))
        given = [part for part in (self.weights, self._gains) if part is not None]
        ignored = functools.reduce(operator.or_, [part == 0 for part in given]) if given else None
        self.y = self.rows(name, y, tuple(self.Op.dimsd), ignored)

    def put(self, array: Array) -> Array:
        """An array on the problem's device."""
        return put(array, self.model)

    def _use(self, structure: Structure) -> None:
        self.core, self.Op = structure, structure.op
        self.forward, self.adjoint = structure.maps()

    def _is_for_blocks(self, value: Any, shapes: list[Shape], is_data: bool = False) -> bool:
        """Whether `value` is a list with an entry for each block, and not simply an array."""
        if not (self.block_shapes and isinstance(value, list | tuple)):
            return False
        if any(isinstance(part, OnDevice) for part in value):
            return True
        with contextlib.suppress(ValueError):
            array = np.asarray(value)
            if is_data:
                return array.size != self.Op.shape[0] and array.ndim > 1
            return broadcast("", array, shapes[0]).dtype == object
        return True

    def _joined(self, name: str, blocks: Any) -> Array:
        """The data of all blocks, end to end."""
        one_for_each(name, blocks, self.block_shapes, "data")
        for k, (block, shape) in enumerate(zip(blocks, self.block_shapes, strict=True)):
            _check_shape(f"{name}[{k}]", np.shape(block), shape)
            self.block_shapes[k] = max(shape, np.shape(block), key=len)
        if self.model is not None:
            return _end_to_end(blocks)
        return np.ma.concatenate([np.ma.ravel(block) for block in blocks])

    def take_left_factors(self) -> Array | None:
        """Turn ``W @ A``, with a diagonal W, into A, and return the diagonal if there is one.

        Then the solvers can use what A offers.
        """
        gains, self._gains = self._gains, None
        if gains is not None:
            self._use(structure_of(self._without_gains))
        return gains

    def absorb_left_factors(self) -> None:
        """`take_left_factors` into the data and the weights. A squared misfit stays the same."""
        if (left := self.take_left_factors()) is not None:
            zeros = np.zeros_like(self.y)
            self.y = np.divide(self.y, left, out=zeros, where=left != 0, casting="unsafe")
            self.weights = self.weigh(np.abs(left) ** 2).astype(self.y.real.dtype)

    def weigh(self, y: Array) -> Array:
        """The data `y` times their weights."""
        return y if self.weights is None else self.weights * y

    def rows(self, name: str, value: ArrayLike, dims: Shape, ignored: Array | None = None) -> Array:
        """Check an array of shape `dims`, and return a copy with one row for each item."""
        array = _as_array(received(name, value, self.model))
        if array.dtype.kind not in ("biufc" if self.dtype.kind == "c" else "biuf"):
            raise TypeError(f"{name} must hold numbers that fit {self.dtype}, got {array.dtype}")
        _check_shape(name, array.shape, dims)
        array = self.put(array.astype(self.dtype, order="C"))
        used = np.True_ if ignored is None else ~ignored.reshape(array.shape)
        if np.ma.is_masked(value) and np.any(np.ma.getmask(value) & used):
            raise ValueError(f"{name} has masked values; give them weights of 0")
        if ignored is not None:
            array = np.where(used, array, 0)
        _check_finite(name, array)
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

    def per_datum(self, name: str, value: Any, missing: float = 0) -> Array:
        """Numbers that are not negative, and broadcast to the data or to each block, as rows.

        In a list for the blocks, None stands for `missing`.
        """
        if self._is_for_blocks(value, [self.data_shape]):
            one_for_each(name, value, self.block_shapes, "data")
            blocks = [nonnegative_array(name, missing if v is None else v) for v in value]
            pairs = enumerate(zip(blocks, self.block_shapes, strict=True))
            value = _end_to_end([broadcast(f"{name}[{k}]", *pair) for k, pair in pairs])
        array = broadcast(name, nonnegative_array(name, value), self.data_shape)
        return np.ravel(self.rows(name, array, self.data_shape).real).reshape(self.items, -1)

    def data_blocks(self) -> list[slice]:
        """The places of the `block_shapes` in a row of the data."""
        return consecutive([math.prod(shape) for shape in self.block_shapes])

    def start(self, x0: ArrayLike | None) -> Array | None:
        """The checked first guess."""
        return None if x0 is None else self.rows("x0", x0, self.dims)

    def probe(self, size: int, seed: int = 0) -> Array:
        """A `probe` of `size` values in all."""
        return self.put(probe(self.items, size // self.items, self.dtype, seed))


def image_shape(structure: Structure, x0: Any, is_needed: bool = False) -> Shape:
    """The shape of x: that of the operator's factors, or else that of `x0`.

    A shape that lies deeper, as inside a Kronecker product, counts only if a prior `is_needed` it.
    Otherwise x stays flat, so that the operator can be applied to it.
    """
    dims = structure.stated_dims
    if len(dims) == 1 and x0 is not None and math.prod(np.shape(x0)) == dims[0]:
        dims = tuple(np.shape(x0)) or dims
    return structure.dims if is_needed and len(dims) == 1 else dims


def _as_array(value: Any) -> Any:
    return value if isinstance(value, OnDevice) else to_numpy(value)


def _end_to_end(blocks: list[Any]) -> Array:
    return np.hstack([np.reshape(block, (1, -1)) for block in blocks]).ravel()


def _check_finite(name: str, array: Array) -> None:
    if not np.isfinite(array).all():
        check.finite(name, to_numpy(unwrapped(array)))


def _check_shape(name: str, shape: Shape, dims: Shape) -> None:
    # An operator with flat dims, such as a VStack, does not say how its data are shaped.
    is_flat = len(dims) == 1 or len(shape) == 1
    if shape != dims and not (is_flat and math.prod(shape) == math.prod(dims)):
        hint = "; it looks transposed" if shape[::-1] == dims else ""
        raise ValueError(f"{name} must have shape {dims}, got {shape}{hint}")
