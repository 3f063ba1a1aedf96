"""What the solvers return, and how they report on the way."""

import numbers
import operator
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._runtime.caller import warn
from .._runtime.checks import Array
from .._runtime.plain.arrays import has_derivative
from ._device import unwrapped
from ._doubts import solution_checks
from ._problem import Problem, nonnegative


class ConvergenceWarning(RuntimeWarning):
    """A solver stopped before it reached its tolerance."""

    __module__ = "radonops.solvers"  # for pickles and tracebacks


def is_flat(scores: Array, freedoms: Array) -> bool:
    """Whether the cross-validation scores are nearly equal, although the trials' fits differ."""
    return bool(np.max(scores) < (1 + 0.03 * np.ptp(freedoms)) * np.min(scores))


def warn_of_unknown_noise() -> None:
    warn("these data do not show how much of them is noise, so lam='auto' is a guess: give `noise`")


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a solver.

    Attributes
    ----------
    x : numpy.ndarray
        The solution, shaped as the operator's ``dims``. With a list of priors, it is a tuple that
        holds each block of the unknown. With a `radonops.portable` operator, it is an array of the
        same library, device and precision as the data.
    iterations : int
        The number of steps. For a batch, it is the number that the slowest item took.
    converged : bool
        Whether every item reached the tolerance, or the limit of its precision.
    residuals : numpy.ndarray
        The relative residual at the start and after each step; for a batch, the largest.
    lam : float, numpy.ndarray or None
        The λ that was used. An automatic choice gives one for each item of a batch. With a list
        of priors, it is a tuple that holds the λ of each.
    reason : str
        Why the solver stopped, in a few words.
    """

    x: Any = field(repr=False)
    iterations: int
    converged: bool
    residuals: Array = field(repr=False)
    lam: Any = None
    reason: str = ""

    __module__ = "radonops.solvers"  # for pickles


class Monitor:
    """A solver's stopping rule, history, callback and progress line."""

    def __init__(
        self,
        name: str,
        problem: Problem,
        rtol: float | None,
        maxiter: Any,
        callback: Callable[[Array], object] | None = None,
        progress: bool = False,
    ) -> None:
        if isinstance(maxiter, bool) or not isinstance(maxiter, numbers.Integral):
            raise TypeError(f"maxiter must be an integer, got {maxiter!r}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of x, got {callback!r}")
        default = 1e-6 if problem.eps > 1e-10 else 1e-10
        self.rtol = default if rtol is None else nonnegative("rtol", rtol)
        self.rtol_is_default = rtol is None
        self.maxiter = int(nonnegative("maxiter", maxiter))
        self._name, self._callback, self._op = name, callback, problem.structure.op
        self.shaped: Callable[[Any], Any] = operator.methodcaller("reshape", problem.dims)
        """Turns the solver's x into what the user gets."""
        self._progress, self._shown, self._state = progress, 0.0, ""
        self._residuals: list[float] = []
        self._expects_derivative = problem.has_derivative

    def record(self, residuals: Array, x: Callable[[], Any]) -> None:
        """Record the start or one step. `x` returns a copy of the iterate, for the callback."""
        self._residuals.append(float(residuals.max()))
        if self._callback is not None and len(self._residuals) > 1:
            self._callback(unwrapped(self.shaped(x())))
        self.show(f"iteration {len(self._residuals) - 1}, residual {self._residuals[-1]:.1e}")

    def show(self, state: str) -> None:
        """Put `state` on the progress line, if there is one and it is due."""
        self._state = state.ljust(len(self._state))
        if self._progress and time.monotonic() - self._shown > 0.1:
            self._print("")

    def finish(
        self,
        x: Any,
        converged: bool,
        lam: Any = None,
        *,
        reason: str = "",
        quiet: bool = False,
    ) -> Solution:
        """Build the `Solution`. Unless `quiet`, warn if the solver has not converged.

        If no `reason` is given, it is written from the last residual. The operators' solution
        checks are run too, and may give warnings.
        """
        steps = len(self._residuals) - 1
        if self._progress:
            self._print("\n")
        if not reason:
            residual = f"a relative residual of {self._residuals[-1]:.1e}"
            where = f"at maxiter={steps}" if steps == self.maxiter else f"after {steps} steps"
            reason = f"stopped {where} with {residual}, above rtol={self.rtol:g}"
            if converged:
                met = self._residuals[-1] <= self.rtol
                reason = f"reached rtol={self.rtol:g}" if met else "reached the limit of rounding"
        if not converged and not quiet:
            warn(f"{self._name} did not converge: it {reason}", ConvergenceWarning)
        x = unwrapped(self.shaped(x))
        if self._expects_derivative and not has_derivative(x):
            warn(
                f"the data carry a gradient, but the result of {self._name} does not; use "
                "tikhonov, which is differentiable, or detach the data"
            )
        if checks := solution_checks(self._op):
            row = (np.concatenate(x, axis=None) if isinstance(x, tuple) else x).reshape(1, -1)
            for doubt in dict.fromkeys(filter(None, (check(row) for check in checks))):
                warn(doubt)
        used = tuple(map(_plain, lam)) if isinstance(lam, tuple) else _plain(lam)
        residuals = np.array(self._residuals)
        return Solution(x, steps, converged, residuals, used, reason)

    def _print(self, end: str) -> None:
        self._shown = time.monotonic()
        print(f"\r{self._name}: {self._state}", end=end, file=sys.stderr, flush=True)


def _plain(lam: Array | None) -> Any:
    """A column of λ as a number, or as a flat array if each item has its own."""
    return None if lam is None else lam.item() if lam.size == 1 else lam.squeeze()
