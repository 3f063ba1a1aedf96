"""Gauss-Newton steps on a geometry, with the image eliminated (Golub and Pereyra, 1973).

The cost is the minimum over x of ‖W (A(p) x − y)‖² + μ ‖x‖², where A(p) is the projector of the
geometry p, and WᵀW is a ramp filter. An image can imitate most of a change of p. So each derivative
∂A/∂p·x is fitted by an image too, and only what that leaves counts (Kaufman, 1975). Unknowns that
belong to one view are eliminated in closed form, within each step of the image's solver.
"""

import math
import os

import numpy as np
import scipy.fft

from ..._runtime.checks import Array
from .model import Model
from .unknowns import OF_EACH_VIEW, Values, fixed_patterns
from .view_fit import ViewFit, of_other_views

P = lambda k, d: float(os.environ.get(k, d))
_PENALTY = P("MU", 0.003)  # μ, over a typical eigenvalue of the normal operator
_STALLED = P("ST", 1e-3)  # the image's solver stops when a step takes this share of the cost
_SOLVER_STEPS = int(P("MS", 30))  # or after this many steps
_DIFFERENCE = 0.25  # binned pixels to either side, for a derivative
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
        self._penalty = _PENALTY * _dot(projected, projected) / (_dot(probe, probe) or 1)
        self._of_views: ViewFit | None = None
        self._image, self._residual = self._solve(self._data, None, solver_steps)
        self.misfit = _dot(self._residual, self._residual) / (_dot(self._data, self._data) or 1)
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

        self.values = self.values | {k: self.values[k] + changes[k] * unit(k) for k in changes}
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
        """The step by the secant rule. Noise in the image makes that of Gauss-Newton too short."""
        proposed, taken = self._history.get(name, (change, 0.0))
        factor = 1 / np.clip((proposed - change) / taken, 1 / 2, 2) if taken else 1.0
        step = float(np.clip(factor * change, -_LONGEST_STEP, _LONGEST_STEP))
        self._history[name] = change, step
        return step

    def errors(self) -> dict[str, float]:
        """The standard error of each unknown after a `step`; infinite if the data cannot tell it.

        The residual, with the sign of each view drawn at random, serves as a second sample of the
        noise. The image of the noise has derivatives too, but they tell nothing of the geometry.
        An unknown counts as undetermined if they make up most of the curvature of the cost.
        """
        views = self._data.shape[1]
        noise = self._residual * self._random.choice(np.float32([-1, 1]), (views, 1))
        image, left = self._solve(noise)
        # The residual lacks the part of the noise that an image can fit.
        gain = _dot(noise, noise) / (_dot(left, left) or 1)
        errors = {}
        if self._shared:
            false = [self._solve(self._derivative(name, image))[1] for name in self._shared]
            # The scatter of the gradient, from the product of each view with each other one.
            products = np.einsum("krvc,rwc->kvw", np.array(self._slopes), noise, optimize=True)
            scatter = gain * np.einsum("kvw,lvw->kl", products, products, dtype=float) / views
            inverse = np.linalg.pinv(_gram(self._slopes))
            variances = np.diag(inverse @ scatter @ inverse)
            of_noise = gain * np.diag(inverse @ _gram(false) @ inverse)
            for k, name in enumerate(self._shared):
                share = of_noise[k] / inverse[k, k] if inverse[k, k] > 0 else 1
                errors[name] = self._error(name, math.sqrt(abs(variances[k])), share)
        if views_fit := self._of_views:
            # A trial with known amounts shows what the noise adds, and what an image can hide.
            known = views_fit.typical_amounts(self._random)
            trial = views_fit.data(known) + math.sqrt(gain) * of_other_views(noise)
            misses = self._amounts(trial - self._project(self._solve(trial)[0])) - known
            for name, slope, miss in zip(self._own, views_fit.slopes, misses.T, strict=True):
                false_slope, size = self._derivative(name, image), _dot(slope, slope)
                share = gain * _dot(false_slope, false_slope) / size if size else 1
                errors[name] = self._error(name, _rms(miss), share)
        return errors

    def _error(self, name: str, scatter: float, share_of_noise: float) -> float:
        if share_of_noise > 0.5:
            return math.inf
        error = math.hypot(scatter, self._last_step[name] / 2) / (1 - share_of_noise)
        return float(error * self._model.unit(name))

    def _weighted(self, data: Array) -> Array:
        """W: the root of the ramp. A cosine transform sees no jump where the sample is cut off."""
        return scipy.fft.dct(data, axis=self._along, norm="ortho") * self._root

    def _project(self, image: Array) -> Array:
        return self._weighted(self._projector @ image)

    def _backproject(self, weighted: Array) -> Array:
        data = scipy.fft.idct(weighted * self._root, axis=self._along, norm="ortho")
        return self._projector.H @ data

    def _derivative(self, name: str, image: Array) -> Array:
        """That of the image's weighted projections. An unknown of each view changes in all."""
        change = _DIFFERENCE * self._model.unit(name)
        after, before = (
            self._model.projector(self.values | {name: self.values[name] + each}) @ image
            for each in (change, -change)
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
