"""PyTorch's derivatives of a plain form, by its exact adjoint.

PyTorch could differentiate each step by itself. But it reverses a gather by adding values to
scattered places, which takes longer than the whole adjoint, and is not reproducible on a GPU.
"""

from collections.abc import Callable
from typing import Any

import torch


class Linear(torch.autograd.Function):
    """``apply(x, adjoint)``, which is linear in x."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Any, apply: Callable[[Any, bool], Any], adjoint: bool) -> Any:
        return apply(x, adjoint).clone()  # PyTorch would forbid changing a view in place

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        x, ctx.map, ctx.adjoint = inputs
        ctx.is_real = not x.is_complex()

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> tuple[Any, ...]:
        result = Linear.apply(gradient, ctx.map, not ctx.adjoint)
        return result.real if ctx.is_real else result, None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Any, *_: Any) -> Any:
        return Linear.apply(tangent, ctx.map, ctx.adjoint)
