"""The proxes of priors g(L x), for any operator L. Each call starts from the previous result."""

import math
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .._arrays import dots, norms, probe, ratio, spread_of, times
from .._cg import iterate
from .._lanczos import largest_eigenvalue
from .terms import Prox, Space, is_done

_MOST_CG_STEPS = 4000
_MOST_ROUNDS = 3**10  # a strong prior takes about as many as the condition number of L


class _BehindOperator(Prox):
    def __init__(self, space: Space, L: Any) -> None:
        self._forward, self._adjoint = space.maps(L)

    def _gain(self, transformed: Array, image: Array) -> Array:
        """The usual size of a pixel of Lᴴ z, where z has values of size 1."""
        noise = probe(len(transformed), transformed.shape[1], transformed.dtype)
        return norms(self._adjoint(noise)) / math.sqrt(image.shape[1])


class Quadratic(_BehindOperator):
    """The prox of ½‖L x‖², by conjugate gradients on (I + strength·Lᴴ L) x = v."""

    _last: tuple[Array, Array] | None = None  # v and x

    def __call__(self, v: Array, strength: Array, tolerance: Array) -> Array:
        def system(x: Array) -> Array:
            return x + times(strength, self._adjoint(self._forward(x)))

        # No eigenvalue is below 1, so the residual bounds the error. Keep it below v's change.
        before, x = self._last or (0 * v, v)
        rtol = tolerance * np.minimum(ratio(norms(v - before), norms(v)), tolerance)
        x = iterate(system, v, None, x, rtol, _MOST_CG_STEPS).x
        self._last = v, x
        return x.copy()

    def gradient_size(self, image: Array, step: Array) -> Array:
        transformed = self._forward(image)
        return spread_of(transformed) * self._gain(transformed, image)


class Transformed(_BehindOperator):
    """The prox of any g(L x), by the fast gradient method on the dual problem.

    The prox is v − strength·Lᴴ z, where z is a subgradient of g. `inner` is the prox of g.
    """

    def __init__(self, space: Space, L: Any, inner: Prox) -> None:
        super().__init__(space, L)
        start = probe(space.items, math.prod(space.shape), space.dtype)
        self._bound = largest_eigenvalue(lambda x: self._adjoint(self._forward(x)), start, 10, "L")
        self._inner, self._rounds = inner, np.ones((space.items, 1))
        self._x = self._gradient = 0 * start  # the last result, and Lᴴ z
        self._dual = self._forward(self._x)  # z

    def __call__(self, v: Array, strength: Array, tolerance: Array) -> Array:
        length = np.maximum(strength * self._bound, np.finfo(v.dtype).tiny)
        first, ahead, gradient_ahead = self._gradient, self._dual, self._gradient
        active, error = np.ones(strength.shape, bool), 0 * strength
        scale, step = (factor.astype(v.real.dtype) for factor in (strength, length))
        k, least = 0, self._rounds.min()
        while active.any():
            point = self._forward(v - scale * gradient_ahead) + step * ahead
            dual = (point - self._inner(point.copy(), length, tolerance)) / step
            gradient = self._adjoint(dual)
            if not active.all():
                dual = np.where(active, dual, self._dual)
                gradient = np.where(active, gradient, self._gradient)
            if (k := k + 1) >= least:
                change = norms(gradient - gradient_ahead)
                ends = is_done(k, change, norms(gradient - first), tolerance)
                if np.any(ends := ends & active & (k >= self._rounds)):
                    # If the error of L x is r, the error of x is at least ‖r‖² / ‖Lᴴ r‖.
                    r = dual - ahead
                    error = np.where(ends, length * ratio(dots(r, r), change), error)
                    active = active & ~ends
            ahead, gradient_ahead = dual, gradient
            if k > 1 and active.any():
                momentum = (k - 1) / (k + 4)
                ahead = dual + momentum * (dual - self._dual)
                gradient_ahead = gradient + momentum * (gradient - self._gradient)
            self._dual, self._gradient = dual, gradient
        x = v - scale * self._gradient
        # While the error far exceeds the change of x between calls, each call takes more rounds.
        lags = error > np.maximum(10 * norms(x - self._x), 1e-3 * norms(x))
        self._rounds = np.clip(self._rounds * np.where(lags, 3, 1 / 3), 1, _MOST_ROUNDS)
        self._x, self.residual, self.is_convex = x, error / 10, self._inner.is_convex
        return x.copy()

    def gradient_size(self, image: Array, step: Array) -> Array:
        transformed = self._forward(image)
        size = self._inner.gradient_size(transformed, step * self._bound)
        return size * self._gain(transformed, image)
