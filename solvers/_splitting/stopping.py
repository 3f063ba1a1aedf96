"""Run the primal-dual loop until x, or else A x, is estimated to be near its limit."""

import numpy as np

from ..._runtime.checks import Array
from .._arrays import Map, norms, ratio
from .._solution import Monitor
from .control import Control, Progress, residual
from .first_guess import FirstGuess
from .primal_dual import PrimalDual

ACCURACY = 0.01  # the estimated relative error at which x counts as converged
_MARGIN = 2  # a safety factor for slowly decaying errors, which the faster ones hide
_SLOWEST = 0.9  # the slowest decay that is extrapolated
_CONDITIONING = 5  # the error of x is taken to be this many times the residual


class _History:
    """The values of a quantity at each review. `length` is the norm for their differences.

    A window of steps that ends at the count n begins at the count `window`·n.
    """

    def __init__(self, start: Array, length: Map, window: float) -> None:
        self._counts, self.places, self._length, self._window = [0], [start], length, window

    def way_left(self, count: int, place: Array, margin: float) -> Array:
        """Record a new value, and extrapolate its distance from the limit.

        Take the distance moved in the last window of steps, and its ratio q to the distance in the
        window before. If that geometric decay goes on, q / (1 − q) times the last distance is left.
        But fast parts of the error hide slow ones, so the numerator is at least `margin`.
        """
        self._counts.append(count)
        self.places.append(place)
        while self._counts[1] < self._window**2 * count:
            del self._counts[0], self.places[0]
        before, then = self._at(self._window**2 * count), self._at(self._window * count)
        way = self._length(place - then)
        q = np.minimum(ratio(way, self._length(then - before), otherwise=1), _SLOWEST)
        return way * np.maximum(q, margin) / (1 - q)

    def _at(self, count: float) -> Array:
        k, share = divmod(float(np.interp(count, self._counts, range(len(self._counts)))), 1)
        return self.places[int(k)] + share * (self.places[int(k) + 1] - self.places[int(k)])


def _error_of_x(state: PrimalDual, guess: FirstGuess, now: Progress, history: _History) -> Array:
    """The estimated relative error of the worst block. `history` holds each block's path length."""
    # Errors are relative to the image's variation, so that an offset does not hide them.
    whole = state.prior.block_norms(state.x)
    sizes = np.clip(whole, 1e-3 * guess.sizes, now.spread + 0.1 * guess.sizes)
    path = history.places[-1] + now.primal
    from_path = (history.way_left(state.count, path, _MARGIN) / sizes).max(axis=1, keepdims=True)
    from_residual = _CONDITIONING * now.residual / norms(sizes)
    # In the operator's null space, only the prior acts on x. For a squared norm, the relative error
    # there is x's move per step, divided by the move that the prior causes. Without a prior, the
    # rounding error is the divisor.
    least = state.data.problem.eps**0.5 * norms(sizes) * state.step / guess.natural_step
    held_by = np.maximum(now.by_prior, least * (guess.gradient_norm(state.prior.lams) == 0))
    from_speed = 1.5 * ratio(norms(now.primal) / now.steps, held_by)
    return np.max([from_path, from_residual, from_speed], axis=0)


def _error_of_data(state: PrimalDual, guess: FirstGuess, now: Progress, history: _History) -> Array:
    """The estimated relative error of the predicted data, whose past values `history` holds."""
    predicted = state.data.predicted(state.fitted)
    size = np.maximum(norms(predicted), 1e-3 * norms(state.data.problem.y))
    # The misfit constrains the data directly, so slow errors show early and the margin may fall.
    left = history.way_left(state.count, predicted, 45 / state.count)
    return np.maximum(ratio(left, size), now.residual / guess.size)


def converge(
    state: PrimalDual, guess: FirstGuess, monitor: Monitor, on_data: bool
) -> tuple[Array, bool, str]:
    """Iterate until each item is near its minimiser. Returns x, whether all are, and the reason.

    An item that has converged keeps its value, whatever the rest of its batch does.
    """
    accuracy, eps = max(monitor.rtol, ACCURACY), state.data.problem.eps
    if on_data:  # steps longer than the first would speed x up, but make A x converge later
        control = Control(state, guess, guess.first_step(state.prior.lams))
        error_of, history = _error_of_data, _History(state.data.predicted(state.fitted), norms, 0.6)
    else:
        control = Control(state, guess, np.inf)
        error_of, history = _error_of_x, _History(0 * guess.sizes, np.abs, 0.8)
    slowest = np.inf if monitor.rtol_is_default else max(monitor.rtol, 30 * eps)
    result, active = state.x, np.ones(state.step.shape, bool)
    change, is_far = active.astype(float), active.copy()
    monitor.record(change, result.copy)
    for _ in range(monitor.maxiter):
        if progress := control.advance():
            error = error_of(state, guess, progress, history)
            # The first review never stops the loop.
            is_far = ~(error <= accuracy) | (progress.steps == state.count)
            control.adapt(progress)
        moved = norms(state.x - result)
        if not np.isfinite(moved[active]).all():
            raise ValueError("the operator, the prior or the misfit gave NaN or infinite values")
        if state.count == 1:  # stop at once if the first guess is a fixed point
            active &= moved + residual(state) > 0
            if not active.any():
                break
        change = np.where(active, moved / np.maximum(norms(state.x), 1e-6 * guess.size), change)
        result = state.x if active.all() else np.where(active, state.x, result)
        monitor.record(change, result.copy)
        active &= is_far | (change > slowest)
        if not active.any():
            break

    near = f"came within {100 * accuracy:g}% of" + " the data of" * on_data
    doubt = "a term is not convex, or its prox is inexact"
    if np.any(active & is_far):
        advice = "raise maxiter, or pass stop_on='data' if many x fit the data alike"
        hint = doubt if not state.is_convex else "raise maxiter" if on_data else advice
        return result, False, f"stopped at maxiter={monitor.maxiter} with x still changing; {hint}"
    if active.any():
        return result, False, ""  # the monitor then reports the residual
    if guess.fixed_step is not None:
        return result, True, f"{near} the denoiser's fixed point"
    if not state.is_convex:
        return result, False, f"settled, but perhaps not at the minimiser: {doubt}"
    return result, True, f"{near} the minimiser"
