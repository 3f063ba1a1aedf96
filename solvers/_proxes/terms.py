"""The proxes of single priors. Arrays have one row for each item, and numbers are columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._runtime.checks import Array, Shape
from ..._runtime.cores.threads import each_item
from ..._runtime.limits import available_cores
from .._arrays import Map, as_map, in_pieces, ratio, spread_of
from .differences import DifferenceProx, Length

_DIFFERENCE_STEPS = 14  # over the tolerance, for a prox that moves the pixels by their spread


def is_done(rounds: int, last: Array, whole: Array, tolerance: Array) -> Array:
    """Whether an inner loop may end, because its `last` move was small beside its `whole` move.

    What is left is done in the next step. An accelerated loop that has far to go gets there after
    about 2 / tolerance rounds, so half as many again are the limit.
    """
    return ~(last > tolerance * whole) | (rounds * tolerance >= 3)


@dataclass(frozen=True)
class Space:
    """The images that a prior acts on."""

    dims: Shape
    batched: bool  # whether the first axis is a batch
    items: int  # how many problems are solved apart
    dtype: np.dtype
    workers: int = field(default_factory=available_cores)
    on_device: bool = False  # whether the images are another library's arrays

    @property
    def shape(self) -> Shape:
        """That of one row. It has the axes of `dims`."""
        return self.dims[0] // self.items, *self.dims[1:]

    def maps(self, L: Any) -> tuple[Map, Map]:
        """L and its adjoint as functions of rows. L takes all the images, or one of them."""
        size = math.prod(self.dims)
        if L.shape[1] not in (size, size // self.dims[0] if len(self.dims) > 1 else size):
            raise ValueError(f"L must take images of shape {self.dims}, got shape {L.shape}")
        forward, adjoint = as_map(L), as_map(L, adjoint=True)
        if self.dtype.kind == "c" or np.dtype(L.dtype).kind != "c":
            return forward, adjoint
        return forward, lambda z: adjoint(z).real.copy()


class Prox:
    """The prox of strength·g, for one prior g. It may go on from its last result."""

    turn = 0  # in a sum, higher turns come later; the result meets the last term exactly
    is_convex = True
    is_denoiser = False
    fixed_step: Array | None = None  # for a denoiser that has no cost: its step is part of it
    residual: Array | float = 0.0  # how far an inner loop was from its goal, as a distance in x

    def __call__(self, v: Array, strength: Array, tolerance: Array) -> Array:
        """The prox at `v`, which may be overwritten. `tolerance` is that of any inner loop."""
        raise NotImplementedError

    def gradient_size(self, image: Array, step: Array) -> Array:
        """The usual size of g's gradient in a pixel, for an image like this one.

        `step` is a first guess of a strength at which the prox has some effect.
        """
        raise NotImplementedError

    def join(self, other: "Prox") -> bool:
        """Make `other` the prox of the sum of both, if that costs nothing. Says whether it did."""
        return False

    def keep_between(self, lower: Array, upper: Array) -> bool:
        """From now on, keep the image between these bounds, if that costs nothing."""
        return False


class Pointwise(Prox):
    """For g = Σ|x|^`power` / `power`. ``apply(v, strength)`` works in place."""

    def __init__(self, space: Space, apply: Callable[[Array, Any], None], power: int) -> None:
        self._space, self._apply, self._power = space, apply, power

    def __call__(self, v: Array, strength: Array, tolerance: Array) -> Array:
        strength = strength.astype(v.real.dtype)
        if self._space.on_device:
            self._apply(v, strength)
        else:
            workers = self._space.workers
            in_pieces(lambda i, part: self._apply(v[i, part], strength[i, 0]), v, workers)
        return v

    def gradient_size(self, image: Array, step: Array) -> Array:
        return spread_of(image) ** (self._power - 1)


class Box(Prox):
    """The projection between two bounds. Each has a row for each item, of one value or of all."""

    turn = 2

    def __init__(self, space: Space, lower: Array, upper: Array) -> None:
        def rows(name: str, bound: Array) -> Array:
            if bound.size == 1:
                return np.full((space.items, 1), bound.item(), space.dtype)
            try:
                flat = bound.shape == (math.prod(space.dims),)
                bound = bound if flat else np.broadcast_to(bound, space.dims)
            except ValueError:
                message = f"{name} must broadcast to the image's {space.dims}, got {bound.shape}"
                raise ValueError(message) from None
            return bound.astype(space.dtype).reshape(space.items, -1)

        self.lower, self.upper = rows("lower", lower), rows("upper", upper)

    @staticmethod
    def check(lower: Array, upper: Array) -> None:
        """Refuse bounds that no image meets."""
        try:
            lower, upper = np.broadcast_arrays(lower, upper)
        except ValueError:
            message = f"lower and upper must have like shapes, got {lower.shape} and {upper.shape}"
            raise ValueError(message) from None
        if np.any(crossed := lower > upper):
            first = lower[crossed].flat[0], upper[crossed].flat[0]
            raise ValueError("lower must not exceed upper, got {:g} and {:g}".format(*first))

    def join(self, other: Prox) -> bool:
        return other.keep_between(self.lower, self.upper)

    def keep_between(self, lower: Array, upper: Array) -> bool:
        self.lower, self.upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        self.check(self.lower, self.upper)
        return True

    def __call__(self, v: Array, strength: Array, tolerance: Array) -> Array:
        return np.clip(v, self.lower, self.upper, out=v)

    def gradient_size(self, image: Array, step: Array) -> Array:
        return 0 * step


class Differences(Prox):
    """For sums of lengths of differences. The channels along an axis `joint` share each length."""

    turn = 1

    def __init__(
        self,
        space: Space,
        lengths: Sequence[Length],
        mobility: Sequence[float],
        joint: int | None = None,
    ) -> None:
        self._space = space
        self._gain = max(abs(part.factor) for part, *_ in lengths[0].components)
        self._huber = lengths[0].huber
        self._items = [
            DifferenceProx(lengths, mobility, space.shape, space.dtype, joint)
            for _ in range(space.items)
        ]

    def keep_between(self, lower: Array, upper: Array) -> bool:
        for item, *bounds in zip(self._items, lower, upper, strict=True):
            item.keep_between(*bounds)
        return True

    def __call__(self, v: Array, strength: Array, tolerance: Array) -> Array:
        # Each inner step reaches one pixel farther, and a stronger prox flattens wider regions.
        spread = spread_of(v[:, :: 7 if v.shape[1] > 4096 else 1])
        width = np.sqrt(np.minimum(ratio(strength * self._gain, spread, otherwise=1), 1))
        steps = np.maximum(_DIFFERENCE_STEPS / tolerance * width, 6).astype(int)
        # The kernel squares a difference over the strength, which must not overflow.
        return self._take_steps(v, np.maximum(strength, 1e-12 * spread), steps)

    def _take_steps(self, v: Array, strength: Array, steps: Array) -> Array:
        self.residual = residual = np.empty(steps.shape)

        def item(i: int, threads: int) -> None:
            residual[i] = self._items[i](v[i], strength[i, 0], steps[i, 0], threads)

        each_item(item, len(v), 4 * v.shape[1], self._space.workers)
        return v

    def gradient_size(self, image: Array, step: Array) -> Array:
        slope = self._gain * spread_of(image)
        return self._gain * slope / np.maximum(slope, self._huber or 1e-300)

    def least_cost(self, x: Array, cost: Callable[[list[Array]], float]) -> float:
        """The least `cost` of the other fields, with the image held at `x`."""
        (item,), spread = self._items, spread_of(x.reshape(1, -1)).item()
        item.hold_image()
        best, rounds = np.inf, 8
        while True:
            for _ in range(rounds):
                item(x.flatten(), 0.1 * spread, 40, self._space.workers)
            best, before = min(best, cost(item.other_fields(x.shape))), best
            if best >= (1 - 1e-4) * before or rounds > 1000:
                return best
            rounds *= 2
