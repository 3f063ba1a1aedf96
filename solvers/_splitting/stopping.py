"""How long the primal-dual steps should be, and how far x still is from the minimiser."""

import numpy as np

from ..._runtime.checks import Array
from .._arrays import Map, dots, norms, ratio
from .._lanczos import MARGIN
from .._solution import Monitor
from .first_guess import FirstGuess
from .primal_dual import TOLERANCE, PrimalDual

ACCURACY = 0.01  # a converged x is within this share of the minimiser
_MOST_GROWTH = 3  # of the step, at one review
_WINDOW = 0.6  # x is judged by the steps since the count was this share of what it is now
_MARGIN = 1.5  # for the slow parts of the error, which the fast ones hide
_SLOWEST = 0.9  # the slowest decay that `_way_left` assumes
_CONDITIONING = 5  # the error of x is taken to be this many times the residual


def advance(state: PrimalDual, shift: Array | None = None) -> None:
    """One iteration. If its change of p proves the bound on the operator too low, raise that."""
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


class Control:
    """Reviews a loop whenever its count has grown by a fifth: adapts the step, and judges x.

    All moves and residuals are distances in the image, so that they can be compared.
    """

    def __init__(self, state: PrimalDual, guess: FirstGuess, on_data: bool) -> None:
        self._state, self._guess, self._on_data = state, guess, on_data
        self._x, self._gradient = state.x, state.gradient  # at the last review
        self._gaps = 0 * state.fitted  # their sum since then is Q⁻¹ times the move of p
        self._detour = 0 * state.step  # the sum of the residuals since then, if not convex
        self._residual = np.full_like(state.step, np.inf)  # the most that the next review expects
        self._counts = [0]
        # At each count: the predicted data, or else the way that each block of x has travelled.
        self._places = [state.data.predicted(state.fitted) if on_data else 0 * guess.sizes]
        self.distance = np.full(state.step.shape, np.inf)
        """For each item, the estimated relative distance from the minimiser."""

    def advance(self) -> None:
        """Take one step."""
        state, last = self._state, self._counts[-1]
        advance(state)
        self._gaps += state.gap
        if not state.is_convex:
            self._detour = self._detour + self.residual()
        if state.count >= last + max(3, last // 5):
            self._review()
            self._x, self._gradient = state.x, state.gradient
            self._gaps[:] = self._detour[:] = 0

    def residual(self) -> Array:
        """The primal and dual residuals together: by how much the minimiser's conditions fail."""
        state = self._state
        primal = np.hypot(norms(state.x - state.relaxed), state.prior.inner_residual)
        return np.hypot(primal, np.sqrt(state.gap_energy / state.data.bound))

    def _review(self) -> None:
        state, data, guess = self._state, self._state.data, self._guess
        block_norms, steps = state.prior.block_norms, state.count - self._counts[-1]
        rounding = 10 * data.problem.eps * (whole := block_norms(state.x))
        moved = np.maximum(block_norms(state.x - self._x) - rounding, 0)
        gradient = np.maximum(
            state.step * block_norms(state.gradient - self._gradient) - rounding, 0
        )
        dual = np.sqrt(np.abs(dots(self._gaps, data.A.weight(self._gaps))) / data.bound)
        dual = np.maximum(state.relaxation * dual - norms(rounding), 0)
        by_prior = state.step * norms(state.gradient)  # how far the prior moves x in one step
        spreads = state.prior.block_norms(state.x, less_mean=True)
        residual = np.maximum(self.residual() - norms(rounding), 0)
        self._counts.append(state.count)

        if self._on_data:
            self._places.append(predicted := data.predicted(state.fitted))
            size = np.maximum(norms(predicted), 1e-3 * norms(data.problem.y))
            # The misfit holds the data, so their slow errors soon show, and the margin may fall.
            distance = ratio(self._way_left(norms, _MARGIN * 30 / state.count), size)
            distance = np.maximum(distance, residual / guess.size)
        else:
            # Errors count against the image's variation, so that an offset does not hide them.
            sizes = np.clip(whole, 1e-3 * guess.sizes, spreads + 0.1 * guess.sizes)
            # Much of p may drift for long without any effect on x. Only the rest counts.
            self._places.append(self._places[-1] + np.hypot(moved, np.minimum(dual, gradient)))
            distance = (self._way_left(np.abs, _MARGIN) / sizes).max(axis=1, keepdims=True)
            distance = np.maximum(distance, _CONDITIONING * residual / norms(sizes))
            # Where the data do not see x, only the prior holds it. For a squared norm, the relative
            # error there is the speed of x over the prior's move. So that must be small too.
            has_gradient = guess.gradient_norm(state.prior.lams) > 0
            least = data.problem.eps**0.5 * norms(sizes) * state.step / guess.natural_step
            speed = ratio(norms(moved) / steps, np.maximum(by_prior, least * ~has_gradient))
            distance = np.maximum(distance, _MARGIN * speed)
        if not self._counts[-2]:  # the first review only sets a mark
            return
        self.distance = distance
        if guess.fixed_step is not None:
            return
        if state.is_convex:
            room = ratio(norms(np.maximum(guess.sizes, spreads)), by_prior, otherwise=np.inf)
            if self._on_data:  # longer steps hurry x along, but unsettle the data
                room = np.minimum(room, guess.first_step(state.prior.lams) / state.step)
            factor = self._factor(norms(moved), dual, norms(gradient), room)
            state.step = state.step * factor
            # With exact inner loops, the residual never grows. If it does, they must do better.
            usual = TOLERANCE / min(1 + state.count / 50, 9) ** 0.5
            tolerance = state.tolerance * np.where(residual > self._residual, 0.5, 1.2)
            state.tolerance = np.clip(tolerance, TOLERANCE / 50, usual)
            self._residual = residual * np.maximum(factor, 1)
        else:  # it may go in circles; with ever shorter steps, it becomes a descent method
            circles = self._detour > 2 * np.hypot(norms(moved), dual)
            state.step = state.step * np.where(circles, 0.5, 1)

    def _way_left(self, length: Map, margin: float) -> Array:
        """How far the iteration has still to go, by extrapolation.

        Take the way travelled in the last window of steps, and its ratio q to the way in the window
        before. If that decay goes on, q / (1 − q) times that way is left. But fast parts of the
        error hide slow ones, so the numerator is at least `margin`.
        """
        counts, places = self._counts, self._places
        while counts[1] < _WINDOW**2 * counts[-1]:
            del counts[0], places[0]

        def place_at(count: float) -> Array:
            k, share = divmod(float(np.interp(count, counts, range(len(counts)))), 1)
            return places[int(k)] + share * (places[int(k) + 1] - places[int(k)])

        before, then = place_at(_WINDOW**2 * counts[-1]), place_at(_WINDOW * counts[-1])
        way = length(places[-1] - then)
        q = np.minimum(ratio(way, length(then - before), otherwise=1), _SLOWEST)
        return way * np.maximum(q, margin) / (1 - q)

    def _factor(self, primal: Array, dual: Array, gradient: Array, room: Array) -> Array:
        """The factor on the step that makes the `primal` and the `dual` moves equally long.

        A shorter step only helps while x keeps up with the changes of its `gradient`. And it may
        shrink no faster than 1/count², or x freezes. It may grow by `room` at most, where the prior
        would move x by its whole spread.
        """
        keeps_up = np.minimum(ratio(primal, 2 * gradient, otherwise=1), 1)
        balance = np.maximum(ratio(primal, dual, otherwise=1), keeps_up) ** 0.75
        least = (self._counts[-2] / self._counts[-1]) ** 2
        return np.clip(balance, least, np.clip(room, 1, _MOST_GROWTH))


def converge(
    state: PrimalDual, guess: FirstGuess, monitor: Monitor, on_data: bool
) -> tuple[Array, bool, str]:
    """Iterate until each item is near its minimiser. Returns x, whether all are, and the reason.

    An item that has converged keeps its value, whatever the rest of its batch does.
    """
    accuracy, eps = max(monitor.rtol, ACCURACY), state.data.problem.eps
    control = Control(state, guess, on_data)
    slowest = np.inf if monitor.rtol_is_default else max(monitor.rtol, 30 * eps)
    result, active = state.x, np.ones(state.step.shape, bool)
    change = active.astype(float)
    monitor.record(change, result.copy)
    for _ in range(monitor.maxiter):
        control.advance()
        moved = norms(state.x - result)
        if not np.isfinite(moved[active]).all():
            raise ValueError("the operator, the prior or the misfit gave NaN or infinite values")
        if state.count == 1:  # a first guess that a whole step leaves as it is needs no more
            active &= moved + control.residual() > 0
            if not active.any():
                break
        change = np.where(active, moved / np.maximum(norms(state.x), 1e-6 * guess.size), change)
        result = state.x if active.all() else np.where(active, state.x, result)
        monitor.record(change, result.copy)
        active &= (control.distance > accuracy) | (change > slowest)
        if not active.any():
            break

    near = f"came within {100 * accuracy:g}% of" + " the data of" * on_data
    doubt = "a term is not convex, or its prox is inexact"
    if np.any(active & (control.distance > accuracy)):
        advice = "raise maxiter, or pass stop_on='data' if many x fit the data alike"
        hint = doubt if not state.is_convex else "raise maxiter" if on_data else advice
        return result, False, f"stopped at maxiter={monitor.maxiter} with x still changing; {hint}"
    if active.any():
        return result, False, ""  # the monitor names the residual
    if guess.fixed_step is not None:
        return result, True, f"{near} the denoiser's fixed point"
    if not state.is_convex:
        return result, False, f"settled, but perhaps not at the minimiser: {doubt}"
    return result, True, f"{near} the minimiser"
