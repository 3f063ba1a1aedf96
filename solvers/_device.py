"""The solvers' arrays on another library's device.

The solvers are written once, in NumPy's notation. An `OnDevice` lets that notation act on an array
of PyTorch, JAX or CuPy, through NumPy's dispatch protocols (NEP 13 and NEP 18). The rules are:

- Arithmetic stays on the device and in its precision. A NumPy array that takes part is sent there.
  If it has several columns, it counts as a constant and is sent once.
- A reduction gives a NumPy array, since it is one number for each item. Nothing else comes back:
  ``np.asarray`` raises an error.
- No array of the other library is ever changed. An assignment replaces the whole array, and so it
  does not reach other slices or reshapes of it, as it would in NumPy.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.checks import Array, Shape, complex_dtype
from .._runtime.plain import Tensor, dtype_of, like, namespace
from .._runtime.plain.arrays import (
    as_floating,
    as_type,
    copied_to,
    device_of,
    full_precision,
    is_cupy,
    is_foreign,
    is_jax_tracer,
    to_numpy,
    without_gradient,
    zeros,
)
from .._runtime.plain.expressions import is_portable

_RENAMED = {"absolute": "abs", "conjugate": "conj", "power": "pow", "invert": "logical_not"}
_RENAMED |= {"bitwise_and": "logical_and", "bitwise_or": "logical_or"}


class OnDevice(np.lib.mixins.NDArrayOperatorsMixin):
    """The array `values`, with as much of NumPy's interface as the solvers use.

    `model` is any real array on that device, in the precision of the problem.
    """

    def __init__(self, values: Tensor, model: Tensor) -> None:
        self.values, self.model, self.xp = values, model, namespace(values)

    def new(self, values: Tensor) -> Any:
        """Wrap `values` as another `OnDevice` of the same problem."""
        return OnDevice(values, self.model)

    def tensor(self, value: Any) -> Tensor:
        """Convert an operand to an array of the other library."""
        if isinstance(value, OnDevice):
            return value.values
        value = np.asarray(value)
        value = value.astype(float) if value.dtype.kind in "iu" else value
        if value.size == 1:  # this spares a copy, for which the device would have to wait
            dtype = getattr(self.xp, self._in_precision(value.dtype).name)
            return self.xp.full(value.shape, value.item(), dtype=dtype, device=self._device)
        return (like if value.shape[-1] > 1 else copied_to)(self.model, value)

    @property
    def _device(self) -> Any:
        return device_of(self.model)

    def _in_precision(self, dtype: Any) -> np.dtype:
        real, kind = dtype_of(self.model), np.dtype(dtype).kind
        return np.dtype(bool) if kind == "b" else complex_dtype(real) if kind == "c" else real

    def alike(self, *operands: Any) -> list[Tensor]:
        """The operands as arrays of one type."""
        tensors = [self.tensor(operand) for operand in operands]
        dtype = np.result_type(*map(dtype_of, tensors))
        return [as_type(tensor, dtype) for tensor in tensors]

    # NumPy's protocols.

    def __array__(self, *args: Any, **kwargs: Any) -> Array:
        raise TypeError("an array of a solver must stay on its device")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,), name = options.get("out", [None]), _RENAMED.get(ufunc.__name__, ufunc.__name__)
        if method != "__call__" or isinstance(out, np.ndarray):
            return NotImplemented
        operands = [self.tensor(value) for value in inputs]
        if not name.startswith("logical"):  # masks count as 0 and 1
            real = dtype_of(self.model)
            operands = [as_type(x, real) if dtype_of(x).kind == "b" else x for x in operands]
        with full_precision(self.model):
            result = self.new(getattr(self.xp, name)(*operands))
        if out is None:
            return result
        out[:] = np.where(options["where"], result, out) if "where" in options else result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in _FUNCTIONS:
            return _FUNCTIONS[function.__name__](self, *args, **options)
        if args[0] is self and hasattr(self, function.__name__):
            member = getattr(self, function.__name__)
            return member(*args[1:], **options) if callable(member) else member
        return NotImplemented

    # Attributes and methods.

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(self.values)

    @property
    def shape(self) -> Shape:
        return tuple(self.values.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def real(self) -> Any:
        return self.new(self.xp.real(self.values) if self.dtype.kind == "c" else self.values)

    def __len__(self) -> int:
        return self.shape[0]

    def copy(self) -> Any:
        return self.new(self.values)

    def conj(self) -> Any:
        return np.conj(self) if self.dtype.kind == "c" else self.copy()

    def astype(self, dtype: Any, **options: Any) -> Any:
        """Convert between real and complex. The precision stays that of the problem."""
        dtype = self._in_precision(dtype)
        return self.new(as_type((self if dtype.kind == "c" else self.real).values, dtype))

    def reshape(self, *shape: Any) -> Any:
        shape = shape[0] if isinstance(shape[0], tuple) else shape
        return self.new(self.xp.reshape(self.values, tuple(map(int, shape))))

    def ravel(self) -> Any:
        return self.reshape(-1)

    def swapaxes(self, first: int, second: int) -> Any:
        return self.new(self.xp.moveaxis(self.values, (first, second), (second, first)))

    def clip(self, lower: Any, upper: Any, out: Any = None) -> Any:
        return np.minimum(np.maximum(self, lower), upper, out=out)

    def roll(self, shift: int, axis: int) -> Any:
        return self.new(self.xp.roll(self.values, shift, axis=axis))

    def broadcast_to(self, shape: Shape) -> Any:
        np.broadcast_to(np.broadcast_to(0, self.shape), shape)  # raises NumPy's error, if any
        return self.new(self.xp.broadcast_to(self.values, shape))

    def zeros_like(self) -> Any:
        return self.new(self.xp.zeros_like(self.values))

    empty_like = zeros_like

    def __getitem__(self, index: Any) -> Any:
        """A slice, or the rows that a NumPy mask selects."""
        if isinstance(index, np.ndarray):
            rows = copied_to(self.model, np.flatnonzero(index))
            return self.new(self.xp.take(self.values, rows, axis=0))
        return self.new(self.values[*np.index_exp[index], ...])

    def __setitem__(self, index: Any, value: Any) -> None:
        """Assign to the whole array, to ``[:, columns]``, or to the rows of a NumPy mask."""
        if isinstance(index, np.ndarray):
            if not index.any():
                return
            if isinstance(value, OnDevice):  # move each row of `value` to the row that it replaces
                rows = copied_to(self.model, np.maximum(np.cumsum(index) - 1, 0))
                value = self.new(self.xp.take(value.values, rows, axis=0))
            value = np.where(index[:, None], value, self)
        elif isinstance(index, tuple):
            start, stop, _ = index[1].indices(self.shape[1])
            value = np.hstack([self[:, :start], value, self[:, stop:]])
        values = self.new(self.tensor(value)).astype(self.dtype).values
        self.values = (
            values if values.shape == self.shape else self.xp.broadcast_to(values, self.shape)
        )

    def _reduced(
        self, name: str, axis: Any = None, keepdims: bool = False, dtype: Any = None
    ) -> Any:
        result = to_numpy(getattr(self.xp, name)(self.values, axis=axis, keepdims=keepdims))
        return np.array(result, dtype)[()]

    any, all = (functools.partialmethod(_reduced, "any"), functools.partialmethod(_reduced, "all"))
    min, max = (functools.partialmethod(_reduced, "min"), functools.partialmethod(_reduced, "max"))
    sum, mean = (
        functools.partialmethod(_reduced, "sum"),
        functools.partialmethod(_reduced, "mean"),
    )

    def quantile(self, share: float, axis: int, keepdims: bool) -> Array:
        """The quantile `share` of each row, as a NumPy column."""
        below, weight = divmod(share * (self.shape[1] - 1), 1)
        ordered = self.xp.sort(self.values, axis=1)
        pair = to_numpy(ordered[:, int(below) : min(int(below) + 2, self.shape[1])])
        return pair[:, :1] + weight * (pair[:, -1:] - pair[:, :1])


def _where(x: OnDevice, condition: Any, a: Any, b: Any) -> OnDevice:
    return x.new(x.xp.where(x.tensor(condition), *x.alike(a, b)))


def _select(x: OnDevice, conditions: list[Any], choices: list[Any]) -> Any:
    result: Any = 0
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        result = _where(x, condition, choice, result)
    return result


def _fft(name: str) -> Callable[..., OnDevice]:
    def transform(x: OnDevice, _: Any, s: Shape | None = None, axes: Shape = ()) -> OnDevice:
        sizes = tuple(s or (x.shape[axis] for axis in axes))
        return x.new(getattr(x.xp.fft, name)(x.values, s=sizes, axes=axes))

    return transform


# NumPy functions that are not methods. Each also gets the first `OnDevice` among its arguments.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": _where,
    "select": _select,
    "hstack": lambda x, parts: x.new(x.xp.concat(x.alike(*parts), axis=1)),
    "iscomplexobj": lambda x, _: x.dtype.kind == "c",
    **{name: _fft(name) for name in ("fftn", "ifftn", "rfftn", "irfftn")},
}


def put(value: Any, model: Tensor | None) -> Any:
    """Copy a NumPy array to the device of `model`, if that is given. Return anything else as is."""
    if model is None or not isinstance(value, np.ndarray):
        return value
    return OnDevice(copied_to(model, value), model)


def model_for(Op: Any, y: Any) -> Tensor | None:
    """The `model` of a problem with the data `y`, or None if it is solved in NumPy.

    Integer data are solved in the precision of the operator, and all other data in their own.
    """
    belongs = is_foreign if is_portable(Op) else is_cupy
    for data in filter(belongs, y if isinstance(y, list | tuple) else [y]):
        if is_jax_tracer(data):
            raise TypeError(
                "a solver needs concrete values to know when to stop, so it cannot run under "
                "jax.jit, grad or vmap; inside those, use jax.scipy.sparse.linalg.cg with to_jax"
            )
        sample = as_floating(zeros((1,), data), Op.dtype)
        return namespace(data).abs(sample)
    return None


def received(name: str, value: Any, model: Tensor | None, keep_gradient: bool = False) -> Any:
    """Wrap each array of the `model`'s library in a user's argument as an `OnDevice`."""
    if model is None:
        return value
    if isinstance(value, list | tuple):
        return [received(name, part, model, keep_gradient) for part in value]
    if not is_foreign(value):
        return value
    if namespace(value) is not namespace(model) or device_of(value) not in (None, device_of(model)):
        raise TypeError(
            f"{name} must be a NumPy array, or of the library and on the device of the data "
            f"({model.device}), got a {type(value).__name__} on {value.device}"
        )
    array = OnDevice(value if keep_gradient else without_gradient(value), model)
    return array.astype(complex if array.dtype.kind == "c" else float)


def unwrapped(x: Any) -> Any:
    """A solver's result, or each block of it, in the library that the data came from."""
    if isinstance(x, tuple):
        return tuple(map(unwrapped, x))
    return x.values if isinstance(x, OnDevice) else x
