"""The choice of one λ of a prior, by generalised cross-validation (GCV) or Stein's risk estimate.

Both estimate how far A x is from the noise-free data. That distance is taken in the metric of the
data weight Q, in which it approximates the error of the image. Both need the share of the noise
that a solution fits. A second loop measures that share, on data to which known noise is added
(Ramani, Blu and Unser, 2008).

The added noise follows the local size of the residual of a rough solution. So it is strong where
the true noise is strong, as behind a dense sample, or where no image can fit the data.
"""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from ..._runtime.checks import Array
from ..._runtime.plain.arrays import copied_to
from .._arrays import dots, norms, ratio, scale_of, times
from .._device import OnDevice
from .._solution import Monitor, is_flat, warn_of_unknown_noise
from .control import advance
from .data_term import DataTerm
from .first_guess import FirstGuess
from .primal_dual import PrimalDual
from .stopping import ACCURACY

_ADDED = 0.3  # the added noise over the data's noise: far above the loop's errors, but still small
_SETTLED = 0.08  # a trial ends when three steps move x by this share of its noise
_SHORTER = 0.4  # the factor on the step for a loop that starts near its minimiser, as trials do
_MOST_STEPS, _MOST_TRIALS = 90, 12
_NEIGHBOURS = 15  # the number of data over which a local variance is averaged
_CLEARLY_WORSE = 1.05  # the search lowers λ until a score is this many times the best
_LEAST_FREEDOM = 0.05  # if less of the noise stays unfitted, the residual is too small a sample


class _Trial(NamedTuple):
    """The statistics of the solution at one λ. In a table of trials, each field is an array."""

    variance: Any  # of the residual
    fitted: Any  # the share of the noise that the solution fits
    kurtosis: Any  # of the residual, over that of Gaussian noise
    change: Any  # the image's relative distance from the trial before


def choose(
    data: DataTerm,
    guess: FirstGuess,
    lams: list[Array],
    index: int,
    noise: float | None,
    monitor: Monitor,
) -> Array:
    """For each item, choose the λ of the term that has this `index` in `lams`."""
    first, state = _first_lam(data, guess, lams, index, monitor)
    trials = _Trials(guess, state)
    searches = {item: _search(noise) for item in range(len(first))}
    powers = np.array([[next(search)] for search in searches.values()], float)
    while searches:
        lam = first * 2**powers
        monitor.show(f"choosing lam, step {state.count}, at {lam.mean():.3g}")
        for item, trial in trials.advance(_with(lams, index, lam)).items():
            try:
                powers[item] = searches[item].send(trial) if item in searches else powers[item]
            except StopIteration as end:
                powers[item] = end.value
                del searches[item]
    return first * 2**powers


def _with(lams: list[Array], index: int, lam: Array) -> list[Array]:
    return [*lams[:index], lam, *lams[index + 1 :]]


def _first_lam(
    data: DataTerm, guess: FirstGuess, lams: list[Array], index: int, monitor: Monitor
) -> tuple[Array, PrimalDual]:
    """A λ at which the prior's gradient is about as large as the noise's, and a loop near that λ.

    The residual serves as an estimate of the noise. It shrinks with λ, so λ is lowered in a few
    rounds. The result tends to be too high, which is safer, since trials at a low λ are slow.
    """
    alone = _with([np.zeros((1, 1))] * len(lams), index, np.ones((1, 1)))
    gradient = guess.gradient_norm(alone)
    lam = ratio(guess.size / guess.natural_step / 3, gradient, otherwise=1)
    state = guess.loop(_with(lams, index, lam))
    for _ in range(4):
        monitor.show(f"choosing lam, step {state.count}, at {lam.mean():.3g}")
        state.prior.lams = _with(lams, index, lam)
        state.step = guess.first_step(state.prior.lams)
        for _ in range(4):
            advance(state)
        scattered = data.A.adjoint(state.dual * data.problem.probe(state.dual.size))
        of_noise = norms(scattered[:, state.prior.places[state.prior.owners[index]]])
        lam = np.maximum(ratio(of_noise, gradient), lam / 30)
    return lam, state


class _Trials:
    """Two loops, on the data and on noisier data. Each item starts its next trial independently."""

    def __init__(self, guess: FirstGuess, state: PrimalDual) -> None:
        self._guess, self._data = guess, (data := state.data)
        self._target, weights, self._trust = data.as_gaussian(state.fitted)
        whitened = np.sqrt(weights) * (state.fitted - self._target)
        self._trust = self._trust * (data.outlier_excess(whitened, self._trust) == 1)
        self._whiten = self._trust * np.sqrt(weights)
        noise = data.problem.probe(state.fitted.size)
        if noise.dtype.kind == "c":
            noise = (noise + 1j * data.problem.probe(noise.size, 1)) / 2**0.5
        noise *= _local_size(self._trust * whitened, self._trust)
        self._noise = ratio(self._trust * noise, np.sqrt(weights))  # of mean variance 1, if trusted
        self._seen = self._trust * data.A.weight(self._trust * self._noise)
        self._unit = dots(self._seen, self._noise)
        self._loops = state, guess.loop(state.prior.lams)
        self._loops[1].approach(state, np.zeros((1, 1)))
        self._amount = _ADDED * np.sqrt(self._variance(state.fitted))
        self._start, self._started = state.x, np.full(self._unit.shape, state.count)

    def advance(self, lams: list[Array]) -> dict[int, _Trial]:
        """Take three steps, and return the trials that they have completed, by item."""
        (plain, noisier), guess = self._loops, self._guess
        before, added = plain.x, times(self._amount, self._noise)
        growth = ratio(
            guess.gradient_norm(lams), guess.gradient_norm(plain.prior.lams), otherwise=1
        )
        for loop, shift in (plain, None), (noisier, added):
            # p balances the prior's gradient, so it grows with λ.
            loop.dual, loop.gradient = times(growth, loop.dual), times(growth, loop.gradient)
            loop.prior.lams, loop.step = lams, _SHORTER * guess.first_step(lams)
            for _ in range(3):
                advance(loop, shift)
        steps = plain.count - self._started
        noise_in_x = norms(noisier.x - plain.x) / _ADDED
        done = (steps > 3) & (norms(plain.x - before) <= _SETTLED * noise_in_x)
        done |= steps >= _MOST_STEPS
        if not done.any():
            return {}
        variance = self._variance(plain.fitted)
        fitted = ratio(dots(self._seen, noisier.fitted - plain.fitted), self._unit * self._amount)
        change = ratio(norms(plain.x - self._start), norms(plain.x))
        table = np.hstack([variance, fitted, self._kurtosis(plain.fitted), change])

        # Adapt the added noise to this trial's estimate, and scale the second loop to match.
        amount = _ADDED * np.sqrt(variance / np.maximum(1 - fitted, _LEAST_FREEDOM))
        share = ratio(amount, self._amount, done & (self._amount > 0), otherwise=1)
        noisier.approach(plain, share)
        self._amount = share * self._amount
        self._start = np.where(done, plain.x, self._start)
        self._started[done] = plain.count
        return {int(item): _Trial(*table[item]) for item in np.flatnonzero(done)}

    def _variance(self, fitted: Array) -> Array:
        residual = self._trust * (fitted - self._target)
        return ratio(dots(residual, self._data.A.weight(residual)), self._unit)

    def _kurtosis(self, fitted: Array) -> Array:
        squares = np.abs(self._whiten * (fitted - self._target)).astype(float) ** 2
        count = np.sum(np.broadcast_to(self._trust, squares.shape) ** 2, axis=1, keepdims=True)
        kurtosis = ratio(count * dots(squares, squares), squares.sum(axis=1, keepdims=True) ** 2)
        return kurtosis / (2 if fitted.dtype.kind == "c" else 3)


def _local_size(residual: Array, trust: Array) -> Array:
    """The residual's root mean square around each datum, divided by that of all the data."""
    if isinstance(residual, OnDevice):
        squares = np.abs(residual / scale_of(residual)) ** 2, (trust + 0 * residual.real) ** 2
        local = ratio(*map(_sum_of_neighbours, squares))
        whole = ratio(*(each.sum(axis=1, keepdims=True) for each in squares))
        return np.sqrt(ratio(local, whole, otherwise=1))
    sums = np.array(np.broadcast_arrays(np.abs(residual), trust), float) ** 2
    local = ratio(*scipy.ndimage.uniform_filter1d(sums, _NEIGHBOURS).clip(0))
    whole = ratio(*sums.sum(axis=2, keepdims=True))
    return np.sqrt(ratio(local, whole, otherwise=1)).astype(residual.real.dtype)


def _sum_of_neighbours(rows: Any) -> Array:
    """``uniform_filter1d`` for an array on a device, without the division by the width."""
    n, half = rows.shape[1], _NEIGHBOURS // 2
    mirrored = copied_to(rows.values, np.pad(np.arange(n), half, "symmetric"))
    padded = rows.new(rows.xp.take(rows.values, mirrored, axis=1))
    return sum((padded[:, k : k + n] for k in range(1, _NEIGHBOURS)), padded[:, :n])


def _search(noise: float | None) -> Generator[int, _Trial, float]:
    """Yield each k to try in λ = first·2ᵏ, receive its trial, and return the best k.

    A score may have a shallow local minimum where fine detail is mistaken for noise. So the search
    lowers λ until the score is clearly worse than the best, or nearly all of the noise is fitted.
    """
    trials = {1: (yield 1), 0: (yield 0)}
    while True:
        powers = sorted(trials)
        table = _Trial(*np.array([trials[k] for k in powers]).T)
        scores = _scores(table, noise)
        best = int(scores.argmin())
        untried = [k for k in (powers[best] - 1, powers[best] + 1) if k not in trials]
        plain = _scores(table._replace(kurtosis=0), noise)  # detail can raise the kurtosis too
        if not plain[0] >= _CLEARLY_WORSE * plain.min():
            untried.append(powers[0] - 2)
        if not untried or len(powers) == _MOST_TRIALS:
            break
        trials[untried[0]] = yield untried[0]
    is_inside = {powers[best] - 1, powers[best] + 1} <= set(trials) and scores[best - 1] < np.inf
    runs_out = not is_inside and table.fitted[best] > 0.5 and table.change[best] > ACCURACY
    if noise is None and (runs_out or is_flat(scores, table.fitted)):
        warn_of_unknown_noise()
    return powers[best] + (_vertex(*scores[best - 1 : best + 2]) if is_inside else 0)


def _scores(trials: _Trial, noise: float | None) -> Array:
    """Each trial's score: Stein's if the noise is known and explains the residual, or else GCV's.

    Data that no image can fit, as at edges that are sharper than a pixel, leave spikes in the
    residual at every λ. A solution fits more of such errors than of noise, so the fitted share is
    multiplied by a factor that grows with the kurtosis, up to 1.8.
    """
    fitted = trials.fitted * np.sqrt(np.clip(np.min(trials.kurtosis) / 1.5, 1, 3.3))
    freedom = 1 - fitted
    variance = np.min(trials.variance / np.maximum(1 - trials.fitted, _LEAST_FREEDOM))
    if noise is not None and noise**2 > variance / 2:
        return trials.variance + 2 * noise**2 * fitted
    is_sound = freedom >= min(_LEAST_FREEDOM, freedom.max())
    return ratio(trials.variance, freedom**2, is_sound & (freedom != 0), otherwise=np.inf)


def _vertex(left: float, middle: float, right: float) -> float:
    """Where a parabola through three scores has its minimum, relative to the middle score."""
    bend = left - 2 * middle + right
    return (left - right) / (2 * bend) if 0 < bend < np.inf else 0.0
