"""Misfits for `proximal`: how far the predicted data z = Op x are from the measured data y.

A misfit is a sum of one term for each datum. Without one, `proximal` takes ½|z − y|².
"""

from typing import Any, ClassVar

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.checks import Array
from .._runtime.compiling.jit import kernel
from ._arrays import ratio, spread_of
from ._problem import nonnegative_array
from ._proxes.given import GivenProx

__all__ = ["L1", "Huber", "Misfit", "Poisson", "Transmission"]


class Misfit:
    """The base class of the misfits. Call one as ``misfit(z, y)`` for its value.

    To write your own misfit f(z − y), define ``prox(self, v, step)`` in a subclass. As in
    PyProximal, it gets a flat array, and returns the residual r that minimises
    ``step·f(r) + ½‖r − v‖²``. With `weights`, ``step`` is an array like v.
    """

    _counts: ClassVar[bool] = False  # whether y are counts: real, and not negative
    _robust: ClassVar[bool] = False  # whether it expects outliers
    _pointwise: ClassVar[bool] = True  # whether its prox can take the data piece by piece
    _is_convex = True

    def __call__(self, z: ArrayLike, y: ArrayLike, weights: ArrayLike = 1.0) -> float:
        """The sum of the terms, each times its weight."""
        terms = self._terms(np.asarray(z), np.asarray(y), *self._arrays().values())
        return float(np.sum(np.where(np.equal(weights, 0), 0, terms) * weights, dtype=float))

    def __repr__(self) -> str:
        given = (f"{name}={value}" for name, value in vars(self).items() if np.ndim(value) == 0)
        return f"{type(self).__name__}({', '.join(given)})"

    def _arrays(self) -> dict[str, Array]:
        """What broadcasts to the data. The methods below get these after their own arguments."""
        return {}

    def _terms(self, z: Array, y: Array, /, *arrays: Array) -> Array:
        """Each datum's term."""
        raise TypeError(f"{type(self).__name__} has no value; define __call__(self, z, y) for one")

    def _prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> None:
        """Overwrite v with the prox of step·term. `near` is an earlier result. All are flat."""
        raise TypeError(f"the misfit {type(self).__name__} must define prox(self, v, step)")

    def _plain_prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> Array:
        """The result of `_prox` in plain array code, for arrays on a device."""
        raise NotImplementedError

    def _as_gaussian(self, z: Array | None, y: Array, /, *arrays: Array) -> tuple[Array, Array]:
        """The data and the weights of the least squares that come closest near z, if known."""
        return y, np.ones((1, 1), y.real.dtype)


class Poisson(Misfit):
    """(z + b) − y·ln(z + b), for emission counts y with the mean z + b.

    Parameters
    ----------
    background
        b: the mean count that does not come from the image. It broadcasts to the data.
    """

    _counts = True

    def __init__(self, background: ArrayLike = 0.0) -> None:
        self.background = nonnegative_array("background", background)

    def _arrays(self) -> dict[str, Array]:
        return {"background": self.background}

    def _terms(self, z: Array, y: Array, /, *arrays: Array) -> Array:
        mean = z + arrays[0]
        return np.where(mean < 0, np.inf, mean - scipy.special.xlogy(y, np.abs(mean)))

    def _prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> None:
        _poisson_prox(v, step, y, *arrays)

    def _plain_prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> Array:
        half, root = (v + arrays[0] - step) / 2, np.sqrt(step) * np.sqrt(y)
        larger = np.abs(half) + np.hypot(half, root)
        mean = np.where(half >= 0, larger, root * ratio(root, larger))
        return np.where(step > 0, mean - arrays[0], v)

    def _as_gaussian(self, z: Array | None, y: Array, /, *arrays: Array) -> tuple[Array, Array]:
        mean = y if z is None else np.maximum(z + arrays[0], 0)
        return y - arrays[0], 1 / (mean + _least_count(y))


class Transmission(Misfit):
    """I₀·exp(−z) + y·z, for raw counts y behind a sample whose line integrals are z.

    No logarithm of y is taken, so counts may be zero.

    Parameters
    ----------
    open_beam
        I₀: the mean count without the sample. It broadcasts to the data.
    """

    _counts = True

    def __init__(self, open_beam: ArrayLike) -> None:
        self.open_beam = nonnegative_array("open_beam", open_beam, zero=False)

    def _arrays(self) -> dict[str, Array]:
        return {"open_beam": self.open_beam}

    def _terms(self, z: Array, y: Array, /, *arrays: Array) -> Array:
        return arrays[0] * np.exp(-z) + y * z

    def _prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> None:
        _transmission_prox(v, step, near, np.exp(-near), y, *arrays)

    def _plain_prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> Array:
        mean = arrays[0] * np.exp(-near)
        move = (v - near + step * (mean - y)) / (1 + step * mean)
        return np.where(step > 0, near + np.maximum(move, -1), v)

    def _as_gaussian(self, z: Array | None, y: Array, /, *arrays: Array) -> tuple[Array, Array]:
        if z is None:
            mean = y + _least_count(y) / 2
            return np.log(arrays[0] / mean), mean
        mean = arrays[0] * np.exp(-z.clip(-30, 30))
        return z + 1 - y / mean, mean


class Huber(Misfit):
    """½r² up to r = δ, and δr − ½δ² beyond, for ``r = |z − y|``. Outliers do little harm.

    Parameters
    ----------
    delta
        δ, in the units of y. One to two standard deviations of the noise suit it.
    """

    _robust = True

    def __init__(self, delta: float) -> None:
        self.delta = check.positive("delta", delta)

    def _terms(self, z: Array, y: Array, /, *arrays: Array) -> Array:
        inner = np.minimum(np.abs(z - y), self.delta)
        return inner * (np.abs(z - y) - inner / 2)

    def _prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> None:
        _huber_prox(v, step, y, *np.array([self.delta, self.delta], step.dtype))

    def _plain_prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> Array:
        most = step * self.delta
        return v + (y - v) * (most / np.maximum(np.abs(y - v), self.delta + most))


class L1(Misfit):
    """``|z − y|``. Outliers do little harm, and there is nothing to set."""

    _robust = True

    def _terms(self, z: Array, y: Array, /, *arrays: Array) -> Array:
        return np.abs(z - y)

    def _prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> None:
        _huber_prox(v, step, y, *np.array([0, 1], step.dtype))

    def _plain_prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> Array:
        return v + (y - v) * ratio(step, np.maximum(np.abs(y - v), step))

    def _as_gaussian(self, z: Array | None, y: Array, /, *arrays: Array) -> tuple[Array, Array]:
        size = np.mean(np.abs(_like_a_residual(y)), axis=1, keepdims=True)
        return y, ratio(np.ones(1), size, otherwise=1)


class _LeastSquares(Misfit):
    """½|z − y|²."""

    def _prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> None:
        _squares_prox(v, step, y)

    def _plain_prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> Array:
        return v + (y - v) * (step / (1 + step))


class _Given(Misfit):
    """A PyProximal operator or a user's subclass of `Misfit`, applied to z − y."""

    _robust = True
    _pointwise = False

    def __init__(self, given: Any) -> None:
        self._given, self._is_checked = GivenProx(given, (-1,), "misfit"), False
        self._name = repr(given)

    def __repr__(self) -> str:
        return self._name

    @property
    def _is_convex(self) -> bool:  # type: ignore[override]
        return self._given.is_convex

    def _prox(self, v: Array, step: Array, near: Array, y: Array, /, *arrays: Array) -> None:
        residual, used = (v - y)[None], step > 0
        steps = np.where(used, step, step.max() or 1)[None]
        if np.all(steps == steps[0, 0]):
            steps = steps[:, :1]
        if not self._is_checked and residual.any() and (steps.size > 1 or not used.all()):
            self._given.check_pointwise(residual, steps.mean())
            self._is_checked = True
        np.copyto(v, y + self._given(residual, steps)[0], where=used)

    def _as_gaussian(self, z: Array | None, y: Array, /, *arrays: Array) -> tuple[Array, Array]:
        residual = _like_a_residual(y)
        slope = self._given.gradient_size(residual, np.ones((1, 1)))
        return y, ratio(slope, spread_of(residual), slope > 0, otherwise=1)


def _checked(misfit: Any) -> Misfit:
    """Whatever `proximal` takes as its misfit."""
    if misfit is None:
        return _LeastSquares()
    if isinstance(misfit, Misfit) and not hasattr(misfit, "prox"):
        return misfit
    if isinstance(misfit, type) or not hasattr(misfit, "prox"):
        raise TypeError(
            "misfit must be made from solvers.misfits, such as Poisson(), or be a PyProximal "
            f"operator, got {misfit!r}"
        )
    return _Given(misfit)


def _like_a_residual(y: Array) -> Array:
    """Neighbours differ by about as much as the data will differ from the fit."""
    return y - np.roll(y, 1, axis=1)


def _least_count(y: Array) -> Array:
    """What one photon adds at most: 1, unless the counts have been scaled down.

    A value that is lost in the rounding of the largest one stands for no photon.
    """
    is_counted = y > np.finfo(np.float32).eps * y.max(axis=1, keepdims=True)
    return np.minimum(np.where(is_counted, y, 1).min(axis=1, keepdims=True), 1)


@kernel
def _squares_prox(v: Array, step: Array, y: Array) -> None:
    for j in range(len(v)):
        v[j] += (y[j] - v[j]) * (step[j] / (np.float32(1) + step[j]))


@kernel
def _huber_prox(v: Array, step: Array, y: Array, corner: float, slope: float) -> None:
    """For the term that is a parabola up to `corner`, and has this `slope` beyond."""
    for j in range(len(v)):
        most = step[j] * slope
        distance = max(abs(y[j] - v[j]), corner + most)
        v[j] += (y[j] - v[j]) * (most / distance if distance > 0 else distance)


@kernel
def _poisson_prox(v: Array, step: Array, y: Array, background: Array) -> None:
    """The positive root of a quadratic, in a form that neither cancels nor overflows."""
    for j in range(len(v)):
        half, product = np.float64(v[j] + background[j] - step[j]) / 2, np.float64(step[j]) * y[j]
        larger = abs(half) + np.sqrt(half * half + product)
        mean = larger if half >= 0 else product / larger
        v[j] = mean - background[j] if step[j] > 0 else v[j]


@kernel
def _transmission_prox(
    v: Array, step: Array, near: Array, transmitted: Array, y: Array, open_beam: Array
) -> None:
    """One step of Newton's method from `near`, short enough for its parabola to hold."""
    one = np.float32(1)
    for j in range(len(v)):
        mean = open_beam[j] * transmitted[j]
        move = (v[j] - near[j] + step[j] * (mean - y[j])) / (one + step[j] * mean)
        v[j] = near[j] + max(move, -one) if step[j] > 0 else v[j]
