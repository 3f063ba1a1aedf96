"""The PyTorch layer.

A plain form is made of PyTorch's own operations, so the layer simply calls it. The kernels need
three levels. A library operator runs NumPy, and is opaque to ``torch.compile``. An autograd
function around it gives the derivatives, each of which is that function again. The module checks
the input.
"""

import secrets
import weakref
from collections.abc import Callable
from typing import Any

import torch
from torch.autograd import forward_ad

from .._runtime.foreign.torch_dispatch import below_autograd
from .array_map import ArrayMap, wrong_shape, wrong_type

# A graph holds only tensors and numbers, so it knows each map by a number. That is random, or a
# program that was exported in another process could meet the wrong map. The number travels in a
# tensor, the handle, so that one compiled graph serves all layers of the same shapes.
_maps: "weakref.WeakValueDictionary[int, ArrayMap]" = weakref.WeakValueDictionary()

_SCHEMA = (
    "(Tensor x, Tensor handle, bool adjoint, bool complex_result, int[] source, int[] target)"
    " -> Tensor"
)
# A CUDA graph replays the kernels that it has recorded, and would skip the call into Python.
torch.library.define("radonops::apply", _SCHEMA, tags=[torch.Tag.cudagraph_unsafe])


def _map_of(number: int) -> ArrayMap:
    if number not in _maps:
        raise RuntimeError(
            "an exported program that calls radonops' kernels runs only in the process that "
            "exported it; export a layer of radonops.portable(Op), or keep the model by torch.save"
        )
    return _maps[number]


@torch.library.impl("radonops::apply", "CompositeExplicitAutograd")
def _run(x: Any, handle: Any, adjoint: bool, complex_result: bool, *shapes: Any) -> Any:
    array_map = _map_of(int(handle))
    if array_map.takes_plain_form(x.is_cpu):
        y = array_map.in_plain_form(x, adjoint, complex_result)
        return y.resolve_conj().clone(memory_format=torch.contiguous_format)
    return torch.from_numpy(array_map(x.numpy(force=True), adjoint, complex_result)).to(x.device)


@torch.library.register_fake("radonops::apply")
def _trace(
    x: Any, handle: Any, adjoint: bool, complex_result: bool, source: Any, target: Any
) -> Any:
    dtype = x.dtype.to_complex() if complex_result else x.dtype.to_real()
    return x.new_empty((*x.shape[: -len(source)], *target), dtype=dtype)


class _Linear(torch.autograd.Function):
    """It takes the arguments of the library operator."""

    @staticmethod
    def forward(x: Any, handle: Any, *options: Any) -> Any:
        return torch.ops.radonops.apply(x, handle, *options)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        x, handle, *ctx.options = inputs
        ctx.complex_input = x.is_complex()
        ctx.save_for_backward(handle)
        ctx.save_for_forward(handle)

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> tuple[Any, ...]:
        adjoint, _, source, target = ctx.options
        options = not adjoint, ctx.complex_input, target, source
        return _Linear.apply(gradient, *ctx.saved_tensors, *options), *[None] * 5

    @staticmethod
    def jvp(ctx: Any, tangent: Any, *_: Any) -> Any:
        return _Linear.apply(tangent, *ctx.saved_tensors, *ctx.options)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], x: Any, *options: Any) -> tuple[Any, int]:
        return _Linear.apply(x.movedim(in_dims[0], 0), *options), 0


@torch.library.impl("radonops::apply", "Autograd")
def _differentiate(x: Any, *options: Any) -> Any:
    """An exported program calls the library operator itself, without the function around it."""
    primal, tangent = forward_ad.unpack_dual(x)
    if tangent is not None:
        return forward_ad.make_dual(
            *(torch.ops.radonops.apply(v, *options) for v in (primal, tangent))
        )
    if x.requires_grad and torch.is_grad_enabled():
        return _Linear.apply(x, *options)
    with below_autograd():
        return torch.ops.radonops.apply(x, *options)


# The compiler's front end can read neither a function that has a jvp, nor the plain forms' tables.


@torch.compiler.allow_in_graph
def _call_back(x: Any, handle: Any, complex_result: bool, dims: Any, dimsd: Any) -> Any:
    return _Linear.apply(x, handle, False, complex_result, tuple(dims), tuple(dimsd))


@torch.compiler.allow_in_graph
def _call_directly(x: Any, handle: Any, number: int, complex_result: bool) -> Any:
    array_map = _maps[number]
    if array_map.takes_plain_form(x.is_cpu):
        return array_map.in_plain_form(x, False, complex_result)
    return _call_back(x, handle, complex_result, array_map.dims, array_map.dimsd)


class OperatorLayer(torch.nn.Module):
    """What the public function `made_by` returns."""

    def __init__(self, Op: Any, made_by: Callable[..., Any]) -> None:
        super().__init__()
        self._made_by = made_by
        self.operator, self._map, self._number = Op, ArrayMap(Op), secrets.randbits(62)
        _maps[self._number] = self._map
        with torch.inference_mode(False):
            self._handle = torch.tensor(self._number, device="cpu")
        self._handle.array_map = self._map  # a graph or a backward pass may outlive the layer

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        label, dims = self._map.label, self._map.dims
        if not isinstance(x, torch.Tensor):
            raise TypeError(f"{label} expects a torch.Tensor, got {type(x).__name__}")
        if not (x.is_floating_point() or x.is_complex()):
            raise wrong_type(label, x.dtype)
        if tuple(x.shape[-len(dims) :]) != dims:
            raise wrong_shape(label, tuple(x.shape), dims)
        complex_result = self._map.gives_complex[x.is_complex()]
        # Half precision is computed in single. Under autocast it stays so, as sums would overflow.
        wide = x.to(torch.promote_types(x.dtype, torch.float32))
        # The compiler cannot fuse FFTs or complex numbers, so it does not get to see a plain form.
        if torch.compiler.is_compiling() and not torch.compiler.is_exporting():
            y = _call_back(wide, self._handle, complex_result, dims, self._map.dimsd)
        else:
            y = _call_directly(wide, self._handle, self._number, complex_result)
        is_autocast = not x.is_meta and torch.is_autocast_enabled(x.device.type)
        return y if complex_result != x.is_complex() or is_autocast else y.to(x.dtype)

    def extra_repr(self) -> str:
        return f"{self._map.label}: {self._map.dims} -> {self._map.dimsd}"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as the public call, with the state that every module has."""
        ours = ("operator", "_map", "_number", "_handle", "_made_by")
        whole: Any = self.__getstate__()
        state = {key: value for key, value in whole.items() if key not in ours}
        return self._made_by, (self.operator,), state
