"""A total-variation problem, made ready for the primal-dual loop."""

import math

import numpy as np

from ..._runtime.checks import Array, Shape
from ..._runtime.limits import available_cores
from ..._runtime.threads import each_item
from .._problem import dots, norms, ratio, scale_of
from .data_term import DataTerm
from .primal_dual import PrimalDual
from .tv_prox import TVProx

_FIRST_STRENGTH = 0.37  # step·λ at the start, over the standard deviation of a rough image
_WARM_STEPS = 48
_STRONGEST = 0.4  # the largest step·λ, over the image's standard deviation
_PROX_STEPS = 30  # where step·λ is the image's standard deviation; fewer for a weaker prox


class TVProblem:
    """The data, scaled to about 1, less those of the constant image that fits them best.

    TV cannot see a constant, and without it a large offset costs neither steps nor precision.
    The loop's x is (image / `scale` − `offset`).
    """

    def __init__(self, data: DataTerm, shape: Shape, axes: Shape, nonnegative: bool) -> None:
        self.data, self.shape, self.axes, problem = data, shape, axes, data.problem
        self.scale, self.y = scale_of(problem.y), problem.y
        self.y /= self.scale
        flat = data.forward(np.ones((problem.items, data.size), data.dtype))
        weighted = problem.weigh(flat)
        # Some operators, such as a derivative, do not see a constant either.
        seen = dots(flat, data.metric(flat)) > 1e-4 * data.bound * data.size
        level = np.sum(weighted.conj() * self.y, axis=1, keepdims=True, dtype=complex)
        level = level if data.dtype.kind == "c" else level.real
        level = ratio(level, dots(flat, weighted), seen & (dots(flat, weighted) > 0))
        self.offset = (np.maximum(level, 0) if nonnegative else level).astype(data.dtype)
        self.y -= self.offset * flat
        self.unsolved: Array = np.abs(self.y).max(axis=1, keepdims=True) > 0
        self.floors = -self.offset[:, 0] if nonnegative else np.full(problem.items, -np.inf)
        self.spread = spread_of(data.rough_inverse(self.y))
        self.spread[self.spread == 0] = 1
        self.rough = self.spread * data.size**0.5

    def unscaled(self, x: Array) -> Array:
        """The image for the loop's x."""
        return (x + self.offset) * self.scale

    def state(self, lam: Array, x0: Array | None = None, y: Array | None = None) -> PrimalDual:
        """The loop at its start, for a scaled `lam`, from the image `x0`; perhaps on other data."""
        prior = TVPrior(self, lam)
        step = self.first_step(lam)
        x = np.zeros((len(self.y), self.data.size), self.data.dtype)
        if x0 is not None:  # our constant is better than another, and exact if no data are left
            useful = (spread_of(x0 / self.scale) > 0) & self.unsolved
            x = np.where(useful, x0 / self.scale - self.offset, x)
        state = PrimalDual(self.data, self.y if y is None else y, prior, x, step)
        if x.any():
            state.shorten_near(self.rough)
            prior.warm = spread_of(x) > 0
        return state

    def retune(self, state: PrimalDual, lam: Array) -> None:
        """Let a running loop go on with another `lam`."""
        assert isinstance(state.prior, TVPrior)
        state.prior.lam, state.step, state.count = lam, self.first_step(lam), min(state.count, 1)

    def first_step(self, lam: Array) -> Array:
        """The step that suits `lam`. Without a penalty, one at which the data rule."""
        step = ratio(_FIRST_STRENGTH * self.spread, lam, otherwise=np.inf)
        return np.minimum(step, self.data.natural_step() * np.where(lam > 0, 1e9, 10))


class TVPrior:
    """lam·TV on each item, as a `Prior`."""

    is_convex = True
    warm: Array | bool = False  # for a first guess, the prox's dual variables have to catch up

    def __init__(self, tv: TVProblem, lam: Array) -> None:
        self.lam, self._spread = np.broadcast_to(lam, tv.spread.shape), 1.7 * tv.spread
        self._proxes = [TVProx(tv.shape, tv.axes, tv.data.dtype, floor) for floor in tv.floors]
        self._workers = getattr(tv.data.problem.Op, "workers", None) or available_cores()

    def prox(self, v: Array, step: Array, count: int) -> Array:
        """The prox of step·lam·TV; `v` is overwritten. Later steps need a more accurate one."""
        strength = step * self.lam
        care = _PROX_STEPS * min(math.sqrt(1 + count / 50), 3)
        steps = np.maximum(care * np.sqrt(strength / self._spread), 6)
        steps = np.where(self.warm & (count < 7), _WARM_STEPS, steps).astype(int)

        def item(i: int, threads: int) -> None:
            v[i] = self._proxes[i](v[i], strength[i, 0], steps[i, 0], threads)

        each_item(item, len(v), 4 * v.shape[1], self._workers)
        return v

    def longest_step(self, x: Array) -> Array:
        """With a stronger prox, x swings to and fro where the data do not hold it."""
        self._spread = np.maximum(self._spread, spread_of(x))
        return ratio(_STRONGEST * self._spread, self.lam, otherwise=np.inf)


def spread_of(rows: Array) -> Array:
    """The standard deviation of each row, as a column of doubles."""
    shifted = rows - rows[:, :1]  # so that a constant gives exactly 0
    return norms(shifted - shifted.mean(axis=1, keepdims=True)) / rows.shape[1] ** 0.5
