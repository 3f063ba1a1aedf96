"""The proxes of single priors. Arrays have one row for each item, and numbers are columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array, Shape, real_dtype
from ..._runtime.limits import available_cores
from ..._runtime.threads import each_item
from .._lanczos import largest_eigenvalue
from .._problem import Map, as_map, in_pieces, norms, probe, spread_of
from .differences import DifferenceProx, Length

INNER_SHARE = 0.2  # an inner loop ends once its last round adds this share to its work
MOST_ROUNDS = 15  # or after this many; what is left is done in the next step
_DIFFERENCE_STEPS = 70  # for a prox that moves the pixels by the image's spread


@dataclass(frozen=True)
class Space:
    """The images that a prior acts on."""

    dims: Shape
    batched: bool  # whether the first axis is a batch
    items: int  # how many problems are solved apart
    dtype: np.dtype
    workers: int = field(default_factory=available_cores)

    @property
    def shape(self) -> Shape:
        """That of one row. It has the axes of `dims`."""
        return self.dims[0] // self.items, *self.dims[1:]

    def maps(self, L: Any) -> tuple[Map, Map]:
        """L and its adjoint as functions of rows. L takes all the images, or one of them."""
        size = math.prod(self.dims)
        if L.shape[1] not in (size, size // self.dims[0] if len(self.dims) > 1 else size):
            raise ValueError(f"L must take images of shape {self.dims}, got shape {L.shape}")
        is_complex = np.dtype(L.dtype).kind == "c"
        dtype = np.result_type(self.dtype, np.complex64 if is_complex else np.float32)
        forward, adjoint = as_map(L, dtype), as_map(L, dtype, adjoint=True)
        if dtype == self.dtype:
            return forward, adjoint
        return lambda x: forward(x.astype(dtype)), lambda z: adjoint(z).real.copy()


class Effort(NamedTuple):
    """What tells a prox that has an inner loop how long to run it."""

    spread: Array  # the image's standard deviation
    care: float  # 1, or more for a more accurate result


class Prox:
    """The prox of strength·g, for one prior g. It may go on from its last result."""

    is_convex = True
    is_curved = False  # whether g is known to have no long, straight valleys
    fixed_step: Array | None = None  # for a denoiser: it has no cost, so its step is part of it
    unrest: Array | float = 0.0  # the last step times the force left on any unknowns of its own

    def __call__(self, v: Array, strength: Array, effort: Effort) -> Array:
        """The prox at `v`, which may be overwritten."""
        raise NotImplementedError

    def force(self, rough: Array, step: Array) -> Array:
        """The usual size of g's gradient in a pixel, for an image like `rough`.

        `step` is a first guess of a strength at which the prox has some effect.
        """
        raise NotImplementedError


class Pointwise(Prox):
    """For g = Σ|x|^`power` / `power`. ``apply(v, strength)`` works in place on a flat array."""

    def __init__(self, space: Space, apply: Callable[[Array, Any], None], power: int) -> None:
        self._workers, self._apply, self._power = space.workers, apply, power
        self.is_curved = power > 1

    def __call__(self, v: Array, strength: Array, effort: Effort) -> Array:
        strength = strength.astype(v.real.dtype)
        in_pieces(lambda i, part: self._apply(v[i, part], strength[i, 0]), v, self._workers)
        return v

    def force(self, rough: Array, step: Array) -> Array:
        return spread_of(rough) ** (self._power - 1)


class Box(Prox):
    """The projection between two bounds. Each has a row for each item, of one value or of all."""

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

    def narrow(self, other: "Box") -> "Box":
        """Keep only what `other` allows too."""
        self.lower = np.maximum(self.lower, other.lower)
        self.upper = np.minimum(self.upper, other.upper)
        self.check(self.lower, self.upper)
        return self

    def __call__(self, v: Array, strength: Array, effort: Effort) -> Array:
        return np.clip(v, self.lower, self.upper, out=v)

    def force(self, rough: Array, step: Array) -> Array:
        return 0 * step


class Differences(Prox):
    """For sums of lengths of differences. It can keep the image in a `box` at no cost."""

    is_curved = True

    def __init__(self, space: Space, lengths: Sequence[Length], mobility: Sequence[float]) -> None:
        self._space = space
        self._gain = max(abs(part.factor) for part, *_ in lengths[0].components)
        self._huber = lengths[0].huber
        self._items = [
            DifferenceProx(lengths, mobility, space.shape, space.dtype) for _ in range(space.items)
        ]

    def keep_in(self, box: Box) -> None:
        """From now on, be the prox of the sum with the box."""
        for item, lower, upper in zip(self._items, box.lower, box.upper, strict=True):
            item.keep_between(lower, upper)

    def __call__(self, v: Array, strength: Array, effort: Effort) -> Array:
        # Each inner step carries news one pixel farther; a stronger prox flattens wider regions.
        reach = np.sqrt(np.minimum(strength * self._gain / effort.spread, 1))
        steps = np.maximum(_DIFFERENCE_STEPS * effort.care * reach, 6).astype(int)

        self.unrest = unrest = np.empty(steps.shape)

        def item(i: int, threads: int) -> None:
            unrest[i] = self._items[i](v[i], strength[i, 0], steps[i, 0], threads)

        each_item(item, len(v), 4 * v.shape[1], self._space.workers)
        return v

    def force(self, rough: Array, step: Array) -> Array:
        slope = self._gain * spread_of(rough)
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


class Transformed(Prox):
    """For g(L x), by the fast gradient method on the dual problem."""

    def __init__(self, space: Space, L: Any, inner: Prox) -> None:
        self._forward, self._adjoint = space.maps(L)
        self._inner, self._real, self.is_curved = inner, real_dtype(space.dtype), inner.is_curved
        start = probe(space.items, math.prod(space.shape), space.dtype)
        self._bound = largest_eigenvalue(lambda x: self._adjoint(self._forward(x)), start, 10, "L")
        self._dual: Any = 0  # z, a subgradient of g
        self._pull: Any = 0  # Lᴴ z

    def __call__(self, v: Array, strength: Array, effort: Effort) -> Array:
        scale = strength.astype(self._real)
        inverse_rate = np.maximum(strength * self._bound, np.finfo(self._real).tiny)
        reach = inverse_rate.astype(self._real)
        first, ahead, pull_ahead = self._pull, self._dual, self._pull
        active = np.ones(strength.shape, bool)
        for k in range(MOST_ROUNDS):
            point = self._forward(v - scale * pull_ahead) + reach * ahead
            dual = (point - self._inner(point.copy(), inverse_rate, effort)) / reach
            pull = self._adjoint(dual)
            if not active.all():
                dual, pull = np.where(active, dual, self._dual), np.where(active, pull, self._pull)
            active &= norms(pull - pull_ahead) > INNER_SHARE / effort.care * norms(pull - first)
            momentum = k / (k + 5)
            ahead, pull_ahead = dual, pull
            if k and active.any():
                ahead = dual + momentum * (dual - self._dual)
                pull_ahead = pull + momentum * (pull - self._pull)
            self._dual, self._pull = dual, pull
            if not active.any():
                break
        self.is_convex = self._inner.is_convex
        v -= scale * self._pull
        return v

    def force(self, rough: Array, step: Array) -> Array:
        transformed = self._forward(rough)
        force = self._inner.force(transformed, step * self._bound)
        noise = probe(len(transformed), transformed.shape[1], transformed.dtype)
        return force * norms(self._adjoint(noise)) / math.sqrt(rough.shape[1])
