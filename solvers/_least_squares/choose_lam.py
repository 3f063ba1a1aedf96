"""The choice of λ for Tikhonov, by the discrepancy principle: the misfit should equal the noise.

If the noise level is unknown, it is estimated from the misfit at the λ that generalised
cross-validation picks. That λ itself predicts the data best, but leaves too much noise in x.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._runtime.checks import Array
from .._arrays import dots, ratio, scale_of
from .._problem import trust_in
from .._solution import Monitor, is_flat, warn_of_unknown_noise
from .penalised import Penalised

_STEP = 2.5  # the factor between neighbouring trial values of λ
_FARTHEST = 20  # steps from the first trial, to either side


def choose(system: Penalised, noise: float | None, monitor: Monitor) -> Array:
    """λ for each item, as a column."""
    trials = _Trials(system, monitor)
    chosen = []
    for item, scale in enumerate(trials.scale.ravel().tolist()):
        variance = None if noise is None else (noise / scale) ** 2
        chosen.append(trials.first * _STEP ** _steps(trials, item, variance))
    return np.array(chosen)[:, None]


def _steps(trials: "_Trials", item: int, variance: float | None) -> float:
    """The exponent k, which need not be whole, of the chosen λ = first·_STEPᵏ."""

    def misfit(k: int) -> float:
        return float(trials.at(k)[0][item])

    def freedom(k: int) -> float:
        return float(trials.at(k)[1][item])

    if misfit(0) == 0:
        return 0.0
    if variance is None:
        k = _lowest(lambda k: misfit(k) / freedom(k) ** 2)
        variance = misfit(k) / freedom(k)
        misfits, freedoms = np.array([(misfit(j), freedom(j)) for j in (k - 1, k, k + 1)]).T
        if is_flat(misfits / freedoms**2, freedoms / trials.count[item]):
            warn_of_unknown_noise()
    else:  # what the operator cannot fit at any λ counts as noise, too
        k = _lowest(lambda k: max(misfit(k) / freedom(k), variance or 0.0))
        variance = max(misfit(k) / freedom(k), variance)
    target = variance * trials.count[item]
    while misfit(k) > target and k > -_FARTHEST:
        k -= 1
    while misfit(k + 1) < target and k < _FARTHEST:
        k += 1
    return float(np.interp(math.log(target), np.log([misfit(k), misfit(k + 1)]), [k, k + 1]))


def _lowest(score: Callable[[int], float]) -> int:
    """Go downhill on `score` from k = 0, for as long as a step lowers it by half a percent."""
    k = 0
    for step in (-1, 1):
        while abs(k) < _FARTHEST and score(k + step) < 0.995 * score(k):
            k += step
    return k


class _Trials:
    """Rough solutions at λ = first·_STEPᵏ, each starting from the one before."""

    def __init__(self, system: Penalised, monitor: Monitor) -> None:
        self._system, self._monitor, problem = system, monitor, system.problem
        self.scale = scale_of(problem.y)
        weights = problem.weigh(problem.put(np.ones(problem.y.shape, problem.y.real.dtype)))
        trust = trust_in(weights)
        self.count = np.sum(trust**2, axis=1, dtype=float)
        # Each trial solves for the data and for white noise. The part of the noise that stays
        # unfitted gives the residual's degrees of freedom (Hutchinson's trace estimate). Small
        # problems need several samples of noise.
        whiten = ratio(trust, np.sqrt(weights))
        seeds = range(min(math.ceil(4096 / problem.y.shape[1]), 8))
        probes = [problem.probe(problem.y.size, seed) * whiten for seed in seeds]
        self._data = [problem.y / self.scale, *probes]
        self._guesses: list[Array | None] = [None] * len(self._data)
        self._rtol = 1e-5
        # The first trial gives both terms the same mean eigenvalue.
        z = problem.probe(problem.Op.shape[1])
        data, penalty = float(dots(z, system.normal(z)).sum()) / z.size, sum(system.mean_penalties)
        self.first = data / penalty if data > 0 and penalty > 0 else 1.0
        self.at = functools.cache(self._evaluate)

    def _evaluate(self, k: int) -> tuple[Array, Array]:
        """For each item, the squared misfit and its degrees of freedom."""
        system, problem = self._system, self._system.problem
        self._monitor.show(f"choosing lam, at {self.first * _STEP**k:.3g}")
        solve, sums = (
            system.solver([np.full((1, 1), self.first * _STEP**k)] * len(system.mean_penalties)),
            [],
        )
        for i, y in enumerate(self._data):
            monitor = Monitor("", problem, 1e-3 if i else self._rtol, 300)
            x = self._guesses[i] = solve(y, self._guesses[i], monitor)[0]
            residual = y - problem.forward(x)
            sums.append(dots(y if i else residual, problem.weigh(residual))[:, 0])
        # The closer the fit, the more accurate the next solution must be to show its misfit.
        energy = dots(self._data[0], problem.weigh(self._data[0]))[:, 0]
        self._rtol = 1e-3 * float(np.sqrt(sums[0][energy > 0] / energy[energy > 0]).min(initial=1))
        return sums[0], np.maximum(np.mean(sums[1:], axis=0), 1e-30)
