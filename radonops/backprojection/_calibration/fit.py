"""Gauss-Newton steps on a geometry, with the image eliminated (Golub and Pereyra, 1973).

The cost is min over x of ‖W (A(p) x − y)‖², where A(p) is the projector of the geometry p, and WᵀW
is a ramp filter. An image can imitate most of a change of p. So each derivative ∂A/∂p·x is fitted
by an image too, and only what that leaves counts (Kaufman, 1975). Unknowns that belong to one view
are eliminated in closed form, within each step of the image's solver.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..._runtime.checks import Array
from .model import Model
from .unknowns import OF_EACH_VIEW, Values, fixed_patterns

_SOLVER_STEPS = 8  # of conjugate gradients, for each image
_DIFFERENCE = 0.25  # binned pixels to either side, for a derivative
_LONGEST_STEP = 2.0  # binned pixels; beyond this, smoothed data are far from linear in a shift


class Fit:
    """The best image of a binned scan, and the geometry's `values`, which `step` improves.

    Within this class, unknowns are measured in the model's `unit`.
    """

    def __init__(self, model: Model, values: Values, steps: int = _SOLVER_STEPS) -> None:
        self._model, self.values, self._projector = model, values, model.projector(values)
        data, self._along = model.binned.data, 2 * model.binned.axis
        # The ramp levels off where the views' spectra no longer overlap.
        ramp = np.arange(data.shape[self._along]) + 0.5
        root = np.sqrt(ramp / (1 + ramp / data.shape[1])).astype(np.float32)
        self._root = root if self._along else root[:, None, None]
        self._data = self._weighted(data)
        # Voxels that few views see take longer steps.
        seen = self._projector.H @ np.ones_like(data)
        self._scaling = model.support / (np.maximum(seen, 0) / seen.max() + 0.05)
        self._of_views: ViewFit | None = None
        self._image, self._residual = self._solve(self._data, None, steps)
        self._imitations: dict[str, Array] = {}
        self._history: dict[str, tuple[Any, Any]] = {}

    @property
    def misfit(self) -> float:
        """The share of the weighted data's sum of squares that the image leaves."""
        return _dot(self._residual, self._residual) / _dot(self._data, self._data)

    def step(self, unknowns: list[str]) -> float:
        """Improve these unknowns and the image. Returns the size of the step, in binned pixels."""
        self._shared = [name for name in unknowns if name not in OF_EACH_VIEW]
        self._own = [name for name in unknowns if name in OF_EACH_VIEW]
        if self._own:
            slopes = np.array([self._derivative(name, self._image) for name in self._own])
            patterns = fixed_patterns(self.values, unknowns, np.divide(*self._model.sides))
            self._of_views = ViewFit(slopes, patterns)
        self._image, self._residual = self._solve(self._data, self._image)
        derivatives, self._slopes = [self._derivative(k, self._image) for k in self._shared], []
        for name, derivative in zip(self._shared, derivatives, strict=True):
            self._imitations[name], slope = self._solve(derivative, self._imitations.get(name))
            self._slopes.append(slope)
        gradient = [_dot(slope, self._residual) for slope in self._slopes]
        changes: Values = {}
        for name, change in zip(
            self._shared, np.linalg.pinv(_gram(self._slopes)) @ gradient, strict=True
        ):
            changes[name] = float(self._lengthened(name, change))
            self._image -= changes[name] * self._imitations[name]
        if self._of_views:
            left = self._data - self._project(self._image)
            left -= sum(c * d for c, d in zip(changes.values(), derivatives, strict=True))
            for name, change in zip(self._own, self._of_views.amounts(left).T, strict=True):
                changes[name] = change * min(_LONGEST_STEP / 2 / (_rms(change) or 1), 1)
        self.values = self.values | {
            name: self.values[name] + change * self._model.unit(name)
            for name, change in changes.items()
        }
        self._projector = self._model.projector(self.values)
        self._last_step = {name: _rms(change) for name, change in changes.items()}
        return max(self._last_step.values())

    def _lengthened(self, name: str, change: float) -> float:
        """The step by the secant rule. Noise in the image makes that of Gauss-Newton too short."""
        proposed, taken = self._history.get(name, (change, 0.0))
        factor = 1.0
        if taken:
            factor = 1 / np.clip((proposed - change) / taken, 1 / 3, 2)
        step = np.clip(factor * change, -_LONGEST_STEP, _LONGEST_STEP)
        self._history[name] = change, step
        return step

    def finish(self) -> None:
        """Fit the image to the values of the last step."""
        self._image, self._residual = self._solve(self._data, self._image)

    def errors(self) -> dict[str, float]:
        """The standard error of each unknown after a `step`; infinite if the data cannot tell it.

        The residual, with the sign of each view drawn at random, serves as a second sample of the
        noise. The image of the noise has derivatives too, but they tell nothing of the geometry,
        so their part is taken out of the curvature of the cost.
        """
        signs = np.random.default_rng(0).choice(np.float32([-1, 1]), (self._data.shape[1], 1))
        noise = self._residual * signs
        image, left = self._solve(noise, None)
        # The residual lacks the part of the noise that an image can fit.
        gain = _dot(noise, noise) / (_dot(left, left) or 1)
        errors = {}
        if self._shared:
            false = [self._solve(self._derivative(name, image))[1] for name in self._shared]
            curvature, of_noise = _gram(self._slopes), gain * _gram(false)
            # The scatter of the gradient, from the product of each view with each other one.
            products = np.einsum("krvc,rwc->kvw", np.array(self._slopes), noise, optimize=True)
            scatter = gain * np.einsum("kvw,lvw->kl", products, products, dtype=float) / len(signs)
            inverse = np.linalg.pinv(curvature)
            variances = np.diag(inverse @ scatter @ inverse)
            shares = np.diag(inverse @ of_noise @ inverse) / np.maximum(np.diag(inverse), 1e-300)
            for name, variance, share in zip(self._shared, variances, shares, strict=True):
                errors[name] = self._error(name, math.sqrt(variance), share)
        if self._of_views:
            amounts = self._of_views.amounts(noise - self._project(image))
            for name, slope, amount in zip(
                self._own, self._of_views.slopes, amounts.T, strict=True
            ):
                false = self._derivative(name, image)
                share = gain * _dot(false, false) / (_dot(slope, slope) or 1e-300)
                errors[name] = self._error(name, math.sqrt(gain) * _rms(amount), share)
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
        self, target: Array, start: Array | None = None, steps: int = _SOLVER_STEPS
    ) -> tuple[Array, Array]:
        """The image that fits the weighted `target`, and the residual, by preconditioned CGLS."""
        remainder = self._of_views.remainder if self._of_views else np.copy
        image = np.zeros_like(self._scaling) if start is None else start.copy()
        residual = remainder(target if start is None else target - self._project(image))
        direction, previous = np.zeros_like(image), math.inf
        for _ in range(steps):
            gradient = self._backproject(residual)
            scaled = self._scaling * gradient
            size = _dot(gradient, scaled)
            direction, previous = scaled + size / previous * direction, size
            change = remainder(self._project(direction))
            if not (size and (norm := _dot(change, change))):
                break
            image += size / norm * direction
            residual -= size / norm * change
        return image, residual


class ViewFit:
    """Least squares for the unknowns of each view, whose derivatives are the `slopes`.

    The solution has no part along the fixed `patterns`.
    """

    def __init__(self, slopes: Array, patterns: Any) -> None:
        self.slopes, self._patterns = slopes, patterns
        blocks = np.einsum("krvc,lrvc->vkl", slopes, slopes, dtype=float)
        damping = 1e-4 * blocks.max() or 1  # for a view that shows nothing
        self._inverses = np.linalg.inv(blocks + damping * np.eye(len(slopes)))
        responses = np.einsum("vkl,pvl->pvk", self._inverses, patterns)
        overlaps = np.einsum("pvk,qvk->pq", patterns, responses)
        self._corrections = np.einsum("pq,qvk->pvk", np.linalg.inv(overlaps), responses)

    def amounts(self, data: Array) -> Array:
        """How much of each slope the data hold, as (views, unknowns)."""
        free = np.einsum("vkl,lv->vk", self._inverses, np.einsum("krvc,rvc->kv", self.slopes, data))
        excess = np.einsum("pvk,vk->p", self._patterns, free)
        return free - np.einsum("p,pvk->vk", excess, self._corrections)

    def remainder(self, data: Array) -> Array:
        """What the slopes cannot explain."""
        return data - np.einsum("krvc,vk->rvc", self.slopes, self.amounts(data).astype(data.dtype))


def _dot(a: Array, b: Array) -> float:
    return float(np.sum(a * b, dtype=float))


def _gram(arrays: list[Array]) -> Array:
    return np.reshape([_dot(a, b) for a in arrays for b in arrays], (len(arrays), len(arrays)))


def _rms(values: Any) -> float:
    return math.sqrt(np.mean(np.square(values)))
