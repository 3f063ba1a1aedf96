"""What the solvers return, and how they report on the way."""

import numbers
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._runtime.caller import warn
from ._problem import Array, Problem, nonnegative


class ConvergenceWarning(RuntimeWarning):
    """A solver stopped before it reached its tolerance."""

    __module__ = "radonops.solvers"  # for pickles and tracebacks


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a solver.

    Attributes
    ----------
    x : numpy.ndarray
        The solution, shaped as the operator's ``dims``.
    iterations : int
        The number of steps; for a batch, that of the slowest item.
    converged : bool
        Whether every item reached the tolerance, or the limit of its precision.
    residuals : numpy.ndarray
        The relative residual at the start and after each step; for a batch, the largest.
    lam : float, numpy.ndarray or None
        The λ that was used. An automatic choice gives one for each item of a batch.
    """

    x: Array = field(repr=False)
    iterations: int
    converged: bool
    residuals: Array = field(repr=False)
    lam: Any = None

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
        self._name, self._dims, self._callback = name, problem.dims, callback
        self._progress, self._shown = progress, 0.0
        self._residuals: list[float] = []

    def record(self, residuals: Array, x: Callable[[], Array]) -> None:
        """Note the start or one step. `x` makes a fresh copy of the iterate, if that is needed."""
        self._residuals.append(float(residuals.max()))
        if self._callback is not None and len(self._residuals) > 1:
            self._callback(x().reshape(self._dims))
        if self._progress and time.monotonic() - self._shown > 0.1:
            self._show("")

    def finish(
        self, x: Array, converged: bool, lam: Array | None = None, *, doubt: str | None = ""
    ) -> Solution:
        """The solution, with a warning if it has not converged.

        `doubt` is what the warning says in place of the residual; None gives no warning.
        """
        steps = len(self._residuals) - 1
        if self._progress:
            self._show("\n")
        if not converged and doubt is not None:
            reason = f"at maxiter={steps}" if steps == self.maxiter else f"after {steps} steps"
            doubt = (
                doubt
                or f"a relative residual of {self._residuals[-1]:.1e}, above rtol={self.rtol:g}"
            )
            warn(
                f"{self._name} did not converge: it stopped {reason} with {doubt}",
                ConvergenceWarning,
            )
        used = None if lam is None else lam.item() if lam.size == 1 else lam.squeeze()
        return Solution(x.reshape(self._dims), steps, converged, np.array(self._residuals), used)

    def _show(self, end: str) -> None:
        self._shown = time.monotonic()
        state = f"iteration {len(self._residuals) - 1}, residual {self._residuals[-1]:.1e}"
        print(f"\r{self._name}: {state}", end=end, file=sys.stderr, flush=True)
