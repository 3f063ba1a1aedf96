"""Adapt the step of the primal-dual loop, and the tolerance of its inner loops."""

from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from .._arrays import dots, norms, ratio
from .._lanczos import MARGIN
from .first_guess import FirstGuess
from .primal_dual import TOLERANCE, PrimalDual

_MOST_GROWTH = 3  # the largest factor on the step at one review


class Progress(NamedTuple):
    """The changes since the last review, as distances in the image, minus the rounding error.

    The fields for blocks have one column for each block of the unknown.
    """

    steps: int
    primal: Array  # the move of each block of x
    dual: Array  # the move of p
    gradient: Array  # the step times the change of Aᴴ p in each block: p's effect on x
    by_prior: Array  # how far the prior now moves x in one step
    residual: Array  # the primal and dual residuals now
    spread: Array  # the norm of each block of x now, after its mean is subtracted


def advance(state: PrimalDual, shift: Array | None = None) -> None:
    """Take one step. If the change of p shows that the bound on ‖Aᴴ Q A‖ is too low, raise it."""
    data, before = state.data, state.gradient
    state.advance(shift)
    if state.count > 6 and state.count % 3:  # by now, the bound seldom changes
        return
    rate = state.relaxation / (state.step * data.bound)
    change = norms(state.gradient - before)
    # A change as small as the rounding of Aᴴ p says nothing about the operator.
    is_telling = change > 1e3 * data.problem.eps * norms(before)
    quotient = ratio((change * is_telling / rate) ** 2, state.gap_energy)
    data.bound = np.where(quotient > data.bound, MARGIN * quotient, data.bound)


def residual(state: PrimalDual) -> Array:
    """The combined norm of the primal and dual residuals, which is zero at the minimiser."""
    primal = np.hypot(norms(state.x - state.relaxed), state.prior.inner_residual)
    return np.hypot(primal, np.sqrt(state.gap_energy / state.data.bound))


class Control:
    """Reviews the step whenever the iteration count has grown by a fifth. `longest` limits it."""

    def __init__(self, state: PrimalDual, guess: FirstGuess, longest: Array | float) -> None:
        self._state, self._guess, self._longest = state, guess, longest
        self._count, self._x, self._gradient = 0, state.x, state.gradient  # at the last review
        self._gaps = 0 * state.fitted  # their sum since then is Q⁻¹ times the move of p
        self._detour = 0 * state.step  # the sum of the residuals since then, if not convex
        self._expected = np.full_like(state.step, np.inf)  # the residual should stay below this

    def advance(self) -> Progress | None:
        """Take one step, and return the progress if a review is due."""
        state = self._state
        advance(state)
        self._gaps += state.gap
        if not state.is_convex:
            self._detour = self._detour + residual(state)
        if state.count < self._count + max(3, self._count // 5):
            return None
        return self._progress()

    def adapt(self, progress: Progress) -> None:
        """Adapt the step and the inner tolerance, except at the untypical first review."""
        state = self._state
        if self._count and self._guess.fixed_step is None:
            factor = self._balance(progress) if state.is_convex else self._damping(progress)
            state.step = state.step * factor
            # With exact inner loops, the residual never grows. If it does, tighten their tolerance.
            has_grown = state.is_convex & (progress.residual > self._expected)
            usual = TOLERANCE / min(1 + state.count / 50, 9) ** 0.5
            tolerance = state.tolerance * np.where(has_grown, 0.5, 1.2)
            state.tolerance = np.clip(tolerance, TOLERANCE / 50, usual)
            self._expected = progress.residual * np.maximum(factor, 1)
        self._count, self._x, self._gradient = state.count, state.x, state.gradient
        self._gaps[:] = self._detour[:] = 0

    def _progress(self) -> Progress:
        state, data, block_norms = self._state, self._state.data, self._state.prior.block_norms
        rounding = 10 * data.problem.eps * block_norms(state.x)
        gradient = state.step * block_norms(state.gradient - self._gradient)
        dual = np.sqrt(np.abs(dots(self._gaps, data.A.weight(self._gaps))) / data.bound)
        return Progress(
            steps=state.count - self._count,
            primal=np.maximum(block_norms(state.x - self._x) - rounding, 0),
            dual=np.maximum(state.relaxation * dual - norms(rounding), 0),
            gradient=np.maximum(gradient - rounding, 0),
            by_prior=state.step * norms(state.gradient),
            residual=np.maximum(residual(state) - norms(rounding), 0),
            spread=block_norms(state.x, less_mean=True),
        )

    def _balance(self, progress: Progress) -> Array:
        """The factor on the step that makes x and p move equally far.

        A shorter step helps only while x moves at least as far as the changes of its gradient push
        it. The step may shrink no faster than 1/count², or x would stall. It may grow until the
        prior moves x by its whole spread in one step.
        """
        state, primal = self._state, norms(progress.primal)
        keeps_up = np.minimum(ratio(primal, 2 * norms(progress.gradient), otherwise=1), 1)
        balance = np.maximum(ratio(primal, progress.dual, otherwise=1), keeps_up) ** 0.75
        spread = norms(np.maximum(self._guess.sizes, progress.spread))
        room = ratio(spread, progress.by_prior, otherwise=np.inf)
        most = np.clip(np.minimum(room, self._longest / state.step), 1, _MOST_GROWTH)
        return np.clip(balance, (self._count / state.count) ** 2, most)

    def _damping(self, progress: Progress) -> Array:
        """The factor on the step of a nonconvex problem: 1/2 if the iterates go in circles."""
        circles = self._detour > 2 * np.hypot(norms(progress.primal), progress.dual)
        return np.where(circles, 0.5, 1)
