"""PyTorch's derivatives of a Tikhonov solution, by implicit differentiation.

The solution x is where the residual r = Opᴴ W (y − Op x) − Σ λₖ Lₖᴴ Lₖ x of the normal equations
vanishes. If y, W or λ change, then x moves by N⁻¹ dr, where N is the matrix of these equations and
dr is the change of r at a fixed x. PyTorch finds dr itself, so only N⁻¹ is left to supply.
"""

from collections.abc import Callable
from typing import Any

import torch

from ..._runtime.checks import Array
from ..._runtime.plain.arrays import has_derivative
from .._device import unwrapped
from .._problem import Problem
from .._solution import Monitor
from .penalised import Penalised, Solver


def with_derivatives(
    x: Any,
    system: Penalised,
    y: Any,
    weights: Any,
    lams: list[tuple[Any, Array]],
    inverse: Solver,
    new_monitor: Callable[[], Monitor],
) -> Array:
    """Link `x` to the user's tensors for autograd. `lams` pairs each given λ with the used one."""
    if not has_derivative([y, weights, lams]):
        return x

    def solve(b: torch.Tensor) -> torch.Tensor:
        # Pass on an overflow, which a gradient scaler must be able to see.
        if not b.isfinite().all():
            return torch.full_like(b, torch.nan)
        monitor = new_monitor()
        return monitor.finish(*inverse(x.new(b), None, monitor)).x.reshape(b.shape)

    problem = system.problem
    problem.has_derivative = False  # so that `solve` does not warn that its results have none
    given = Problem(problem.structure, y, weights, separate=problem.items > 1, keep_gradients=True)
    factors = [
        x.new(lam.to(problem.model).reshape(-1, 1)) if isinstance(lam, torch.Tensor) else used
        for lam, used in lams
    ]
    residual = given.adjoint(given.weigh(given.y - given.forward(x))) - system.penalty(factors)(x)
    return x.new(_Solved.apply(unwrapped(residual), x.values, solve))


class _Solved(torch.autograd.Function):
    """The solution `x` as a function of its `residual`. The Hermitian map `solve` is N⁻¹."""

    @staticmethod
    def forward(residual: Any, x: Any, solve: Callable[[Any], Any]) -> Any:
        return x.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.solve = inputs[2]
        ctx.save_for_backward(inputs[0])

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> tuple[Any, ...]:
        return _Gradient.apply(gradient, *ctx.saved_tensors, ctx.solve), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Any, *_: Any) -> Any:
        return ctx.solve(tangent.detach())


class _Gradient(torch.autograd.Function):
    """N⁻¹ in the backward pass. Differentiating it again would ignore that N and x change too.

    It takes the residual as an input, so that every second derivative reaches `backward` or `jvp`,
    which raise an error.
    """

    @staticmethod
    def forward(gradient: Any, residual: Any, solve: Callable[[Any], Any]) -> Any:
        return solve(gradient.detach())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *_: Any) -> Any:
        raise RuntimeError("tikhonov has first derivatives only")

    jvp = backward
