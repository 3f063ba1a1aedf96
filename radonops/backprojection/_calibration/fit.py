"""Gauss-Newton steps on a geometry, with the image eliminated (Golub and Pereyra, 1973).

The cost is the minimum over x of ‖W (A(p) x − y)‖² + μ ‖x‖², where A(p) is the projector of the
geometry p, and WᵀW is a ramp filter. An image can imitate most of a change of p. So each derivative
∂A/∂p·x is fitted by an image too, and only what that leaves counts (Kaufman, 1975). Unknowns that
belong to one view are eliminated in closed form, within each step of the image's solver.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..._runtime.checks import Array
from .model import Model
from .unknowns import OF_EACH_VIEW, Values, fixed_patterns
from .view_fit import ViewFit, of_other_views

# μ, over a typical eigenvalue of the normal operator. The views' own unknowns would make up for
# what the penalty takes from the image, so they need a weaker one, which costs more steps.
_PENALTY, _PENALTY_FOR_VIEWS = 0.01, 0.003
_STALLED = 1e-4  # the image's solver stops when a step takes this share of the cost,
_SOLVER_STEPS = 60  # or after this many steps
_ALIASING = 1e-3  # a rise of the misfit that the sampling of sharp edges cannot explain
_ROUND = 3  # views are alike if they differ by less than this many times the cost
_CORRELATED = 3  # rows that share their noise, after the smoothing that goes with binning
_DIFFERENCE = 0.5  # binned pixels to either side, for a derivative
_LONGEST_STEP = 2.0  # binned pixels; beyond this, smoothed data are far from linear in a shift


class Fit:
    """The best image of binned data, and the geometry's `values`, which `step` improves.

    The first image gets up to `solver_steps`, and its `misfit` is the share of the weighted data's
    sum of squares that it leaves. Within this class, unknowns are measured in the model's `unit`.
    """

    def __init__(self, model: Model, values: Values, solver_steps: int) -> None:
        self._model, self.values, self._projector = model, values, model.projector(values)
        data, self._along = model.binned.data, 2 * model.binned.axis
        # The ramp levels off where the views' spectra no longer overlap.
        ramp = np.arange(data.shape[self._along]) + 0.5
        root = np.sqrt(ramp / (1 + ramp / data.shape[1])).astype(np.float32)
        self._root = root if self._along else root[:, None, None]
        self._data = self._weighted(data)
        self._random = np.random.default_rng(0)
        probe = model.support * self._backproject(self._random.standard_normal(data.shape, "f4"))
        projected = self._project(probe)
        eigenvalue = _dot(projected, projected) / (_dot(probe, probe) or 1)
        self._penalty = eigenvalue * (_PENALTY_FOR_VIEWS if model.binned.every_view else _PENALTY)
        self._of_views: ViewFit | None = None
        self._image, self._residual = self._solve(self._data, None, solver_steps)
        self.misfit = _dot(self._residual, self._residual) / (_dot(self._data, self._data) or 1)
        self.reliability: dict[str, float] = {}
        self._far: dict[str, float] = {}  # how far each was moved to measure that
        self._imitations: dict[str, Array] = {}
        self._history: dict[str, tuple[float, float]] = {}

    def step(self, unknowns: list[str], guess: Values) -> float:
        """Improve these unknowns and the image. Returns the size of the step, in binned pixels."""
        self._shared = [name for name in unknowns if name not in OF_EACH_VIEW]
        self._own = [name for name in unknowns if name in OF_EACH_VIEW]
        target, unit = self._data, self._model.unit
        if self._own:
            # Each view's unknowns are drawn towards the first guess, so they are counted from it.
            so_far = np.column_stack([(self.values[k] - guess[k]) / unit(k) for k in self._own])
            slopes = np.array([self._derivative(name, self._image) for name in self._own])
            patterns = fixed_patterns(self.values, unknowns, np.divide(*self._model.sides))
            residual = self._data - self._project(self._image)
            self._of_views = ViewFit(slopes, patterns, residual, so_far)
            target = target + self._of_views.data(so_far)
        self._image, self._residual = self._solve(target, self._image)

        derivatives, self._slopes = [self._derivative(k, self._image) for k in self._shared], []
        for name, derivative in zip(self._shared, derivatives, strict=True):
            self._imitations[name], slope = self._solve(derivative, self._imitations.get(name))
            self._slopes.append(slope)
        gradient = [_dot(slope, self._residual) for slope in self._slopes]
        proposed = np.linalg.pinv(_gram(self._slopes)) @ gradient
        changes: Values = {}
        for name, change, derivative in zip(self._shared, proposed, derivatives, strict=True):
            changes[name] = self._lengthened(name, change)
            self._image -= changes[name] * self._imitations[name]
            target = target - changes[name] * derivative
        if self._of_views:
            own = self._amounts(target - self._project(self._image)) - so_far
            changes |= zip(self._own, own.T / max(2 * _rms(own) / _LONGEST_STEP, 1), strict=True)

        self.values = self._moved(changes)
        self._projector = self._model.projector(self.values)
        self._last_step = {name: _rms(change) for name, change in changes.items()}
        return max(self._last_step.values())

    def _amounts(self, left: Array) -> Array:
        """The unknowns of each view that explain what an image has `left`.

        The penalty makes that image a little too faint, which they must not make up for. So a
        second image takes its share first.
        """
        assert self._of_views
        return self._of_views.amounts(left - self._project(self._solve(left)[0]))

    def _lengthened(self, name: str, change: float) -> float:
        """The step of Gauss-Newton, corrected for its `reliability` and by the secant rule."""
        change /= self.reliability.get(name, 1)
        proposed, taken = self._history.get(name, (change, 0.0))
        factor = 1 / np.clip((proposed - change) / taken, 1 / 2, 2) if taken else 1.0
        step = float(np.clip(factor * change, -_LONGEST_STEP, _LONGEST_STEP))
        self._history[name] = change, step
        return step

    def measure_reliability(self) -> None:
        """After a `step`, move each unknown away, and see how much the cost really rises.

        The image's noise and the projector's errors have derivatives too, though these carry no
        information on the geometry. So Gauss-Newton expects more of a rise than there is. Its steps
        and errors are too small by the same ratio, which is zero for the roll of a ball.
        """
        self._image, residual = self._solve(self._data, self._image)
        cost, inverse = _dot(residual, residual), np.linalg.pinv(_gram(self._slopes))
        aliasing = _ALIASING * _dot(self._data, self._data)
        wanted_rise, moving = max(cost, aliasing), self._data - self._data.mean(1, keepdims=True)
        # All views of a round sample are alike. So they share their aliasing too, whose symmetry
        # must not pass for the sample's. Only the place of the axis is sure to show.
        is_round = _dot(moving, moving) < _ROUND * cost
        across = ("row", "column")[self._model.binned.axis]
        for k, name in enumerate(self._shared):
            self.reliability[name] = 0.0
            if inverse[k, k] > 0:
                # The others follow so as to hide it, but none so far as to leave the detector.
                far, limit = math.sqrt(wanted_rise * inverse[k, k]), len(self._root) / 4
                far = self._far[name] = min(max(far, 1), limit)
                moves = np.clip(far * inverse[k] / inverse[k, k], -limit, limit)
                changes = dict(zip(self._shared, moves, strict=True))
                imitation = sum(changes[each] * self._imitations[each] for each in changes)
                rise = self._cost_around(changes, imitation) - cost
                if not is_round or name == across or rise / far**2 > 10 * aliasing:
                    self.reliability[name] = min(rise * inverse[k, k] / far**2, 1)
        if of_views := self._of_views:
            self._of_views = None  # the views' own unknowns would undo the trial change
            residual = self._solve(self._data, self._image)[1]
            for name, slope in zip(self._own, of_views.slopes, strict=True):
                signs = self._random.choice(np.array([-0.5, 0.5], "f4"), self._data.shape[1])
                imitation, left = self._solve(slope * signs[:, None])
                rise = self._cost_around({name: signs}, imitation) - _dot(residual, residual)
                self.reliability[name] = min(rise / (_dot(left, left) or math.inf), 1)
            self._of_views = of_views
        self._history.clear()

    def _cost_around(self, changes: Values, imitation: Any) -> float:
        """The mean of the costs with these changes, and with their opposites."""
        projector, cost = self._projector, 0.0
        for sign in 1, -1:
            self._projector = self._model.projector(self._moved(changes, sign))
            residual = self._solve(self._data, (self._image - sign * imitation).astype("f4"))[1]
            cost += _dot(residual, residual) / 2
        self._projector = projector
        return cost

    def _moved(self, changes: Values, times: float = 1) -> Values:
        unit, values = self._model.unit, self.values
        return values | {k: values[k] + times * unit(k) * changes[k] for k in changes}

    def errors(self) -> dict[str, float]:
        """The standard error of each unknown, once its `reliability` is known.

        The residual, with the sign of each view drawn at random, serves as a sample of the noise.
        """
        views = self._data.shape[1]
        noise = self._residual * self._random.choice(np.array([-1, 1], "f4"), (views, 1))
        # The residual lacks the part of the noise that an image can fit.
        left = self._solve(noise)[1]
        noise *= math.sqrt(_dot(noise, noise) / (_dot(left, left) or 1))
        scatters: Values = {}
        if self._shared:
            # The scatter of the gradient, from the product of each view with each other one.
            products = np.einsum("krvc,rwc->kvw", np.array(self._slopes), noise, optimize=True)
            scatter = np.einsum("kvw,lvw->kl", products, products, dtype=float) / views
            # What is wrong alike in all views, as a faulty pixel is, does not average out.
            still = (np.sum(self._slopes, axis=2) * self._residual.mean(axis=1)).astype(float)
            scatter += _CORRELATED * np.einsum("krc,lrc->kl", still, still)
            inverse = np.linalg.pinv(_gram(self._slopes))
            deviations = np.sqrt(np.abs(np.diag(inverse @ scatter @ inverse)))
            scatters |= zip(self._shared, deviations, strict=True)
        if self._of_views:
            # A trial with known amounts shows what the noise adds, and what an image can hide.
            known = self._of_views.typical_amounts(self._random)
            trial = self._of_views.data(known) + of_other_views(noise)
            misses = self._amounts(trial - self._project(self._solve(trial)[0])) - known
            scatters |= zip(self._own, map(_rms, misses.T), strict=True)
        errors = {}
        for name, deviation in scatters.items():
            error = math.hypot(deviation / self.reliability[name], self._last_step[name] / 2)
            is_told = error < self._far.get(name, 1) / 2  # else the cost is no parabola over it
            errors[name] = error * float(self._model.unit(name)) if is_told else math.inf
        return errors

    def _weighted(self, data: Array) -> Array:
        """W: the root of the ramp. A cosine transform sees no jump where the sample is cut off."""
        data = data.reshape(self._model.binned.data.shape)
        return scipy.fft.dct(data, axis=self._along, norm="ortho") * self._root

    def _project(self, image: Array) -> Array:
        return self._weighted(self._projector.matvec(image.ravel()))

    def _backproject(self, weighted: Array) -> Array:
        data = scipy.fft.idct(weighted * self._root, axis=self._along, norm="ortho")
        return self._projector.rmatvec(data.ravel()).reshape(self._projector.dims)

    def _derivative(self, name: str, image: Array) -> Array:
        """The derivative of the weighted projections. An unknown of each view changes in all."""
        after, before = (
            self._model.projector(self._moved({name: change})).matvec(image.ravel())
            for change in (_DIFFERENCE, -_DIFFERENCE)
        )
        return self._weighted(after - before) / (2 * _DIFFERENCE)

    def _solve(
        self, target: Array, start: Array | None = None, most_steps: int = _SOLVER_STEPS
    ) -> tuple[Array, Array]:
        """The image that fits the weighted `target`, and the residual, by conjugate gradients."""
        remainder = self._of_views.remainder if self._of_views else np.copy
        image = np.zeros(self._projector.dims, np.float32) if start is None else start.copy()
        residual = remainder(target if start is None else target - self._project(image))
        direction, previous = np.zeros_like(image), math.inf
        for count in range(most_steps):
            gradient = self._model.support * self._backproject(residual) - self._penalty * image
            size = _dot(gradient, gradient)
            direction, previous = gradient + size / previous * direction, size
            change = remainder(projected := self._project(direction))
            norm = _dot(projected, change) + self._penalty * _dot(direction, direction)
            if not norm > 0:
                break
            image += size / norm * direction
            residual -= size / norm * change
            if count > 1 and size**2 / norm < _STALLED * _dot(residual, residual):
                break
        return image, residual


def _dot(a: Array, b: Array) -> float:
    return float(np.sum(a * b, dtype=float))


def _gram(arrays: list[Array]) -> Array:
    return np.reshape([_dot(a, b) for a in arrays for b in arrays], (len(arrays), len(arrays)))


def _rms(values: Array | float) -> float:
    return math.sqrt(np.mean(np.square(values)))
