"""The priors of all blocks of the unknown, as the primal-dual loop sees them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from .._arrays import consecutive, norms, spread_of, times
from .._proxes.terms import Prox, Space


class Block(NamedTuple):
    """One block of the unknown, and the terms of its prior. Most problems have a single one."""

    space: Space
    terms: list[Any]


def places_of(blocks: list[Block]) -> list[slice]:
    """Where each block lies in a row of x."""
    return consecutive([math.prod(block.space.shape) for block in blocks])


class PriorTerm:
    """G(x) = Σ λₖ·gₖ(c·x), where each gₖ acts on one block, and c is that block's factor.

    `lams` holds a column of λ for each term, in the order of the blocks.
    """

    def __init__(self, blocks: list[Block], factors: list[float], lams: list[Array]) -> None:
        self.lams, self.places, self.factors = lams, places_of(blocks), factors
        self._is_real = [block.space.dtype.kind != "c" for block in blocks]
        self.proxes: list[Prox] = [t._prox(block.space) for block in blocks for t in block.terms]
        self.owners = [b for b, block in enumerate(blocks) for _ in block.terms]
        """For each term, the number of its block."""
        self._turns = [self._order(b) for b in range(len(blocks))]
        self._subgradients: dict[int, Array] = {}

    def _order(self, block: int) -> list[int]:
        """The terms of a block, in the order of application. Bounds merge into the term before."""
        terms = (k for k, owner in enumerate(self.owners) if owner == block)
        turns = sorted(terms, key=lambda k: self.proxes[k].turn)
        while len(turns) > 1 and self.proxes[turns[-1]].join(self.proxes[turns[-2]]):
            turns.pop()
        return turns

    @property
    def is_convex(self) -> bool:
        """Whether all priors have behaved as convex functions so far."""
        return all(prox.is_convex for prox in self.proxes)

    @property
    def inner_residual(self) -> Array | float:
        """The remaining error of the terms' inner loops, as a distance in x."""
        pairs = zip(self.proxes, self.owners, strict=True)
        return sum(prox.residual / self.factors[b] for prox, b in pairs)

    def block_norms(self, x: Array, less_mean: bool = False) -> Array:
        """The norm of each block, with one row for each item."""
        parts = [x[:, place] for place in self.places]
        return np.hstack(
            [spread_of(p) * p.shape[1] ** 0.5 if less_mean else norms(p) for p in parts]
        )

    def prox(self, v: Array, step: Array, tolerance: Array) -> Array:
        """The prox of step·G at `v`, which may be overwritten."""
        if self.factors == [1]:
            return self._prox_of_sum(self._turns[0], v, step, tolerance)
        parts = []
        for b, (place, c) in enumerate(zip(self.places, self.factors, strict=True)):
            part = c * (v[:, place].real if self._is_real[b] else v[:, place])
            parts += [self._prox_of_sum(self._turns[b], part, c**2 * step, tolerance) / c]
        return np.hstack(parts)

    def _prox_of_sum(self, turns: list[int], v: Array, step: Array, tolerance: Array) -> Array:
        """The prox of a sum, by one cycle of Dykstra's method, which the next call continues."""
        if len(turns) < 2:
            return self.proxes[turns[0]](v, step * self.lams[turns[0]], tolerance) if turns else v
        known = self._subgradients
        x = v - times(step, sum(known[k] for k in turns)) if turns[0] in known else v  # type: ignore[arg-type]
        for k in turns:
            point = x + times(step, known[k]) if k in known else x
            x = self.proxes[k](point.copy(), step * self.lams[k], tolerance)
            known[k] = times(1 / step, point - x)
        return x
