"""The PyTorch layer.

There are three levels. A library operator runs NumPy, and is opaque to ``torch.compile``. An
autograd function around it gives the derivatives, each of which is that function again. The module
checks the input.
"""

import secrets
import weakref
from collections.abc import Callable
from typing import Any

import torch

from .array_map import ArrayMap, wrong_shape, wrong_type

# A compiled graph holds only tensors and numbers, so it knows each map by a number. That is
# random, or a program that was exported in another process could meet the wrong map.
_maps: "weakref.WeakValueDictionary[int, ArrayMap]" = weakref.WeakValueDictionary()
_traced: set[ArrayMap] = set()  # kept alive, as a graph may outlive the layer

torch.library.define(
    "radonops::apply",
    "(Tensor x, int number, bool adjoint, bool complex_result, int[] source, int[] target)"
    " -> Tensor",
)


def _map_of(number: int) -> ArrayMap:
    if number not in _maps:
        raise RuntimeError(
            "an exported program with a radonops layer runs only in the process that exported it; "
            "to keep a model, use torch.save"
        )
    return _maps[number]


@torch.library.impl("radonops::apply", "CompositeExplicitAutograd")
def _run(x: Any, number: int, adjoint: bool, complex_result: bool, source: Any, target: Any) -> Any:
    y = _map_of(number)(x.numpy(force=True), adjoint, complex_result)
    return torch.from_numpy(y).to(x.device)


@torch.library.register_fake("radonops::apply")
def _trace(
    x: Any, number: int, adjoint: bool, complex_result: bool, source: Any, target: Any
) -> Any:
    _traced.add(_map_of(number))
    dtype = x.dtype.to_complex() if complex_result else x.dtype.to_real()
    return x.new_empty((*x.shape[: -len(source)], *target), dtype=dtype)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(x: Any, number: int, adjoint: bool, complex_result: bool) -> Any:
        shapes = _maps[number].dims, _maps[number].dimsd
        source, target = reversed(shapes) if adjoint else shapes
        return torch.ops.radonops.apply(x, number, adjoint, complex_result, source, target)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        x, ctx.number, ctx.adjoint, ctx.complex_result = inputs
        ctx.complex_input = x.is_complex()
        ctx.array_map = _map_of(ctx.number)  # the backward pass may outlive the layer

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> tuple[Any, ...]:
        result = _Linear.apply(gradient, ctx.number, not ctx.adjoint, ctx.complex_input)
        return result, None, None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Any, *_: Any) -> Any:
        return _Linear.apply(tangent, ctx.number, ctx.adjoint, ctx.complex_result)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], x: Any, *options: Any) -> tuple[Any, int]:
        return _Linear.apply(x.movedim(in_dims[0], 0), *options), 0


def _gradient(ctx: Any, gradient: Any) -> tuple[Any, ...]:
    return *_Linear.backward(ctx, gradient), None, None


# An exported program calls the library operator itself, without the autograd function around it.
torch.library.register_autograd(
    "radonops::apply",
    _gradient,
    setup_context=lambda ctx, inputs, output: _Linear.setup_context(ctx, inputs[:4], output),
)


@torch.compiler.allow_in_graph  # the compiler's front end cannot read a function that has a jvp
def _apply(x: Any, number: int, complex_result: bool) -> Any:
    return _Linear.apply(x, number, False, complex_result)


class OperatorLayer(torch.nn.Module):
    """What the public function `made_by` returns."""

    def __init__(self, Op: Any, made_by: Callable[..., Any]) -> None:
        super().__init__()
        self._made_by = made_by
        self.operator, self._map, self._number = Op, ArrayMap(Op), secrets.randbits(62)
        _maps[self._number] = self._map

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        label, dims = self._map.label, self._map.dims
        if not isinstance(x, torch.Tensor):
            raise TypeError(f"{label} expects a torch.Tensor, got {type(x).__name__}")
        if not (x.is_floating_point() or x.is_complex()):
            raise wrong_type(label, x.dtype)
        if tuple(x.shape[-len(dims) :]) != dims:
            raise wrong_shape(label, tuple(x.shape), dims)
        complex_result = self._map.gives_complex[x.is_complex()]
        # Half precision is computed in single precision.
        y = _apply(x.to(torch.promote_types(x.dtype, torch.float32)), self._number, complex_result)
        return y.to(x.dtype) if complex_result == x.is_complex() else y

    def extra_repr(self) -> str:
        return f"{self._map.label}: {self._map.dims} -> {self._map.dimsd}"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as the public call, with the state that every module has."""
        ours = ("operator", "_map", "_number", "_made_by")
        whole: Any = self.__getstate__()
        state = {key: value for key, value in whole.items() if key not in ours}
        return self._made_by, (self.operator,), state
