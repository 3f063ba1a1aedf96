"""Terms that come from outside: PyProximal's operators, and denoisers."""

from typing import Any

import numpy as np

from ..._runtime.checks import Array, Shape
from .._arrays import dots, norms, ratio, spread_of
from .terms import Prox

_EFFECT = 0.25  # the gradient is measured where the prox changes the image by this share


class GivenProx(Prox):
    """A PyProximal operator, or a denoiser ``f(x, step)``. Either gets arrays of this `shape`."""

    def __init__(self, given: Any, shape: Shape, role: str = "prior") -> None:
        self._given, self._apply, self._shape = given, getattr(given, "prox", given), shape
        self.is_denoiser, self._role = not hasattr(given, "prox"), role
        self._last: tuple[Array, Array, Array] | None = None

    @staticmethod
    def value(given: Any, x: Array) -> float:
        """The value of a PyProximal operator. For a set, that says whether x is inside."""
        if not hasattr(given, "prox"):
            raise TypeError(f"a denoiser has no value, got {given!r}")
        value = given(x.ravel())
        return float(value) if not isinstance(value, bool | np.bool_) else 0.0 if value else np.inf

    def __call__(self, v: Array, strength: Array, tolerance: Array | None = None) -> Array:
        x = self._result(v, strength)
        if not self.is_denoiser and self.is_convex:
            self._watch(v, x, strength)
        return x

    def gradient_size(self, image: Array, step: Array) -> Array:
        """Measure the size of the gradient, and test whether a denoiser is a convex prox."""
        goal = _EFFECT * norms(image)
        unchanged = self._result(image, 1e-6 * step)  # a box acts alike at every step
        x, effect = image, 0 * goal
        for trial in range(6):
            x, before = self._result(image, step), effect
            effect = norms(x - unchanged)
            # Stop if the effect is near the goal, or does not depend on the step, as if random.
            if not effect > 1e-6 * goal or 0.5 < effect / goal < 2 or trial == 5:
                break
            if effect < goal and 0.9 * before < effect < 1.1 * before:
                break
            step = step * np.clip(goal / effect, 0.02, 100)
        # The prox of a convex function gives the same x from twice as far with twice the step.
        if self.is_denoiser:
            again = self._result(2 * image - x, 2 * step)
            if not norms(again - x) <= 0.05 * norms(image - x):
                self.is_convex, self.fixed_step = False, step
        return (effect > 1e-6 * goal) * _EFFECT * spread_of(image) / step

    def check_pointwise(self, v: Array, step: Array) -> None:
        """Refuse a prox that cannot take a separate step for each value, which weights need."""
        odd, short = np.arange(v.size) % 2 == 1, np.asarray(step)
        expected = np.where(odd, self._result(v, 2 * short), self._result(v, short))
        try:  # also zero every second value, which must not affect the other values
            got = self._result(v, np.where(odd, 2 * short, short))
            alone = self._result(v * odd, 2 * short)
            works = norms(got - expected) + norms((alone - expected) * odd) <= 1e-4 * norms(v)
        except (TypeError, ValueError, IndexError):
            works = np.array(False)
        if not works:
            raise ValueError(
                "weights need a misfit that is a sum over the data, and whose prox takes a step "
                f"for each, got {self._given!r}"
            )

    def _result(self, v: Array, step: Array) -> Array:
        given = v.reshape(self._shape).copy()
        x = np.asarray(self._apply(given, step.item() if step.size == 1 else step.ravel()))
        if x.shape not in (given.shape, (given.size,)):
            raise ValueError(
                f"the {self._role} must return an array of shape {given.shape}, got {x.shape}"
            )
        return (x if v.dtype.kind == "c" else x.real).reshape(v.shape).astype(v.dtype)

    def _watch(self, v: Array, x: Array, step: Array) -> None:
        """Clear `is_convex` if the gradient v − x was not monotone between the last two calls."""
        if self._last is not None and np.array_equal(step, self._last[2]):
            move, change = x - self._last[1], v - self._last[0]
            weighted = move / (step / step.max()).astype(v.real.dtype)
            excess = ratio(dots(weighted, move - change), dots(weighted, move))
            self.is_convex = bool(excess < 1e-3 or norms(move) < 1e-3 * norms(x))
        self._last = v.copy(), x.copy(), step
