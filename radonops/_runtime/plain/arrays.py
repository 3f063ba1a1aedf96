"""The few operations that the array API lacks, and all that differs between its libraries."""

import contextlib
import functools
import sys
import weakref
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeAlias, TypeVar

import array_api_compat as compat
import numpy as np

from ..buffers.caches import on_clear
from ..checks import Array, complex_dtype, real_dtype

Tensor: TypeAlias = Any  # an array of NumPy, PyTorch, JAX, CuPy or any other such library
namespace = compat.array_namespace
_P = ParamSpec("_P")
_T = TypeVar("_T")

_copies: dict[int, dict[Any, Tensor]] = {}  # of each living table, by its id
on_clear(_copies.clear)


class Form(Protocol):
    """The plain form of an operator."""

    def forward(self, x: Tensor, /) -> Tensor: ...

    def adjoint(self, y: Tensor, /) -> Tensor: ...


def is_foreign(value: Any) -> bool:
    """Whether this is an array of another library than NumPy."""
    return not isinstance(value, np.ndarray | np.generic) and compat.is_array_api_obj(value)


def is_cupy(value: Any) -> bool:
    return compat.is_cupy_array(value)


def is_jax_tracer(value: Any) -> bool:
    """Whether JAX is transforming the function that has got this value."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def dtype_of(x: Tensor) -> np.dtype[Any]:
    """NumPy's name for the type of `x`. Both kinds of half precision count as float16."""
    return np.dtype(str(x.dtype).rpartition(".")[2].replace("bfloat", "float"))


def as_type(x: Tensor, dtype: Any) -> Tensor:
    """`x` in the type that NumPy calls `dtype`."""
    if (dtype := np.dtype(dtype)) == dtype_of(x):
        return x
    xp = namespace(x)
    return xp.astype(x, getattr(xp, dtype.name))


def as_complex(x: Tensor) -> Tensor:
    """`x` as a complex array of the same precision."""
    return as_type(x, complex_dtype(dtype_of(x)))


def as_floating(x: Tensor, wanted: Any) -> Tensor:
    """`x` in single or double precision. Integers get the `wanted` one, if the device has it."""
    if (dtype := dtype_of(x)).kind in "fc":
        return as_type(x, np.result_type(dtype, np.float32))
    return as_type(x, "f8" if real_dtype(wanted) != "f4" and _offers(x, "float64") else "f4")


def as_wide_integers(x: Tensor) -> Tensor:
    """Whole numbers in 64 bits if the device has them, so that their sums do not wrap around."""
    return as_type(x, "int64" if _offers(x, "int64") else "int32")


def _offers(x: Tensor, dtype: str) -> bool:
    return dtype in namespace(x).__array_namespace_info__().dtypes(device=device_of(x))


def device_of(x: Tensor) -> Any:
    """The device for new arrays that go with `x`, or None to let JAX place them."""
    if compat.is_jax_array(x) and (is_jax_tracer(x) or not x.committed or len(x.devices()) > 1):
        return None
    return compat.device(x)


def zeros(shape: tuple[int, ...], x: Tensor) -> Tensor:
    """Zeros of the library, the device and the type of `x`."""
    return namespace(x).zeros(shape, dtype=x.dtype, device=device_of(x))


def pad(x: Tensor, before: int, after: int, axis: int = -1) -> Tensor:
    """`x` with zeros before and after it along one axis."""
    axis %= x.ndim
    first, last = (zeros((*x.shape[:axis], n, *x.shape[axis + 1 :]), x) for n in (before, after))
    parts = [first] * (before > 0) + [x] + [last] * (after > 0)
    return namespace(x).concat(parts, axis=axis) if before or after else x


def moveaxis(x: Tensor, source: int, target: int) -> Tensor:
    """As in NumPy. PyTorch's function of this name does not work under ``torch.vmap``."""
    axes = list(range(x.ndim))
    axes.insert(target % x.ndim, axes.pop(source))
    return namespace(x).permute_dims(x, tuple(axes))


def like(x: Tensor, table: Array) -> Tensor:
    """A constant `table` in the library, on the device and in the precision of `x`.

    It goes to each device once, and stays there for as long as the table itself lives.
    """
    if isinstance(x, np.ndarray) and table.dtype == _type_beside(x, table):
        return table
    if _is_traced_by_torch(x):  # the new tensor is a stand-in, and the graph keeps its values
        return copied_to(x, table)
    if id(table) not in _copies:
        weakref.finalize(table, _copies.pop, id(table), None).atexit = False
    copies = _copies.setdefault(id(table), {})
    key = namespace(x), str(device_of(x)), _type_beside(x, table)
    if key not in copies:
        copies[key] = copied_to(x, table)
    return copies[key]


def copied_to(x: Tensor, values: Array) -> Tensor:
    """As `like`, but a fresh copy that is not kept."""
    values = np.array(values, _type_beside(x, values), order="C")
    if compat.is_torch_array(x):
        torch = sys.modules["torch"]
        # A tensor that belonged to inference, or to one call of torch.func, would fail later on.
        with torch.inference_mode(False):
            return torch.func.debug_unwrap(torch.tensor(values, device=x.device))
    if compat.is_jax_array(x):
        with sys.modules["jax"].ensure_compile_time_eval():
            return sys.modules["jax"].device_put(values, device_of(x))
    with x.device if is_cupy(x) else contextlib.nullcontext():
        return namespace(x).asarray(values, device=device_of(x))


def to_numpy(x: Any) -> Array:
    """The values of any array, on the host and without a gradient."""
    if not is_foreign(x) or compat.is_jax_array(x):
        return np.asarray(x)
    if compat.is_torch_array(x):
        try:
            return (x.float() if dtype_of(x) == "float16" else x).numpy(force=True)
        except RuntimeError:  # inside torch.func, a tensor has no memory of its own to share
            return np.array(x.tolist(), dtype_of(x))
    if is_cupy(x):
        return x.get()
    # The standard has no other way to the host than through single numbers.
    xp, dtype = namespace(x), dtype_of(x)
    number = {"b": bool, "f": float, "c": complex}.get(dtype.kind, int)
    return np.array([number(v) for v in xp.unstack(xp.reshape(x, (-1,)))], dtype).reshape(x.shape)


def without_gradient(x: Tensor) -> Tensor:
    """`x`, cut off from PyTorch's record of how it was computed."""
    return x.detach() if compat.is_torch_array(x) else x


def has_derivative(value: Any) -> bool:
    """Whether PyTorch is following the derivatives of this value, or of any in this list."""
    if isinstance(value, list | tuple):
        return any(map(has_derivative, value))
    if not compat.is_torch_array(value):
        return False
    torch = sys.modules["torch"]
    is_recorded = value.requires_grad and torch.is_grad_enabled()
    return is_recorded or torch.autograd.forward_ad.unpack_dual(value).tangent is not None


def apply_linear(apply: Callable[[Tensor, bool], Tensor], x: Tensor, adjoint: bool) -> Tensor:
    """``apply(x, adjoint)``. PyTorch's backward pass calls it again, with the opposite flag."""
    if compat.is_torch_array(x) and x.requires_grad and not _is_traced_by_torch(x):
        from .torch_linear import Linear

        return Linear.apply(x, apply, adjoint)
    return apply(x, adjoint)


def outside_torch_compile(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """``torch.compile`` calls this function as it is. It would misread the NumPy code in it."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if "torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_compiling():
            return sys.modules["torch"].compiler.disable(function)(*args, **kwargs)
        return function(*args, **kwargs)

    return call


def is_autocast(x: Tensor) -> bool:
    """Whether PyTorch is choosing the precision of each operation on the device of `x`."""
    if not compat.is_torch_array(x):
        return False
    torch, kind = sys.modules["torch"], x.device.type
    return kind != "meta" and torch.is_autocast_enabled(kind)


def full_precision(x: Tensor) -> contextlib.AbstractContextManager[Any]:
    """A context in which the library of `x` does not round the factors of a matrix product."""
    if is_autocast(x):
        return sys.modules["torch"].autocast(x.device.type, enabled=False)
    if compat.is_jax_array(x):
        return sys.modules["jax"].default_matmul_precision("highest")
    return contextlib.nullcontext()


def _type_beside(x: Tensor, table: Array) -> np.dtype[Any]:
    """Indices and masks keep their type, and other numbers take the precision of `x`."""
    if table.dtype.kind not in "fc" or (dtype := dtype_of(x)).kind not in "fc":
        return table.dtype
    return complex_dtype(dtype) if table.dtype.kind == "c" else real_dtype(dtype)


def _is_traced_by_torch(x: Tensor) -> bool:
    """While PyTorch records a graph, even a new tensor is of another class."""
    if not compat.is_torch_array(x):
        return False
    torch = sys.modules["torch"]
    return type(torch.empty(0)) is not torch.Tensor
