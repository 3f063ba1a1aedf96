"""The prox of total variation in plain array code, for arrays on a device.

It is the method of `differences`: the fast gradient projection of Beck and Teboulle (2009). The
prox of v is v − strength·Dᵀz, where z has a length of at most 1 in each pixel.
"""

from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.plain import Tensor, dtype_of, namespace, pad
from .differences import DAMPING, Length
from .terms import Differences, Space


class PlainTV(Differences):
    """TV's prox for all items at once. Each call starts from the z of the call before."""

    def __init__(self, space: Space, gradient: Length, joint: int | None) -> None:
        self._space, self._gradient = space, gradient
        self._axes = [(1 + (part.axis or 0), part.factor) for (part,) in gradient.components]
        self._gain, self._huber = max(factor for _, factor in self._axes), gradient.huber
        self._joint = None if joint is None else 1 + joint
        self._z: list[Tensor] = []
        self._bounds: tuple[Array, Array] | None = None

    def keep_between(self, lower: Array, upper: Array) -> bool:
        self._bounds = lower, upper
        return True

    def _take_steps(self, v: Any, strength: Array, steps: Array) -> Array:
        shape, xp = (len(v), *self._space.shape), v.xp
        strength = np.maximum(strength, 1e4 * float(np.finfo(v.dtype).tiny))
        rate = 1 / (strength * self._gradient.curvature)
        least = np.minimum(1 + rate * self._huber, np.finfo(v.dtype).max)
        strength, rate, least = (
            xp.reshape(v.tensor(column), (-1, *[1] * len(self._space.shape)))
            for column in (strength, rate, least)
        )
        bounds = [v.tensor(bound) for bound in self._bounds or ()]
        given = xp.reshape(v.values, shape)

        def image(z: list[Tensor]) -> Tensor:
            parts = [w * _adjoint_difference(p, a) for p, (a, w) in zip(z, self._axes, strict=True)]
            x = xp.reshape(given - strength * sum(parts[1:], parts[0]), v.shape)
            return xp.minimum(xp.maximum(x, bounds[0]), bounds[1]) if bounds else x

        z = ahead = self._z or [xp.zeros_like(given)] * len(self._axes)
        for k in range(int(steps.max())):
            x = xp.reshape(image(ahead), shape)
            ascent = [rate * w * _difference(x, axis) for axis, w in self._axes]
            moved = [p + step for p, step in zip(ahead, ascent, strict=True)]
            length = xp.maximum(self._length(moved), least)
            z, before = [p / length for p in moved], z
            ahead = [p + k / (k + DAMPING) * (p - q) for p, q in zip(z, before, strict=True)]
        self._z = z
        return v.new(image(z))

    def _length(self, z: list[Tensor]) -> Tensor:
        xp = namespace(*z)
        first, *others = (xp.abs(p) ** 2 if dtype_of(p).kind == "c" else p * p for p in z)
        squares = sum(others, first)
        if self._joint is not None:
            squares = xp.sum(squares, axis=self._joint, keepdims=True)
        return xp.sqrt(squares)


def _difference(x: Tensor, axis: int) -> Tensor:
    """The forward difference, which is zero at the last index."""
    return pad(namespace(x).diff(x, axis=axis), 0, 1, axis)


def _adjoint_difference(z: Tensor, axis: int) -> Tensor:
    """The adjoint of `_difference`, for a z that is zero at the last index."""
    return namespace(z).roll(z, 1, axis=axis) - z
