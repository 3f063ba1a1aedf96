"""A sum of priors, as the primal-dual loop sees it."""

import functools

from ..._runtime.checks import Array
from .._proxes.terms import Box, Differences, Effort, Prox


class PriorTerm:
    """Σ lamₖ·gₖ. Its prox takes the terms in turn, by Dykstra's method, and remembers their pulls.

    The bounds come last, so that every result meets them.
    """

    def __init__(self, proxes: list[Prox], lams: list[Array]) -> None:
        self.lams, self._proxes = lams, proxes
        boxes = [prox for prox in proxes if isinstance(prox, Box)]
        turns = [k for k, prox in enumerate(proxes) if prox not in boxes]
        self._turns = sorted(turns, key=lambda k: isinstance(proxes[k], Differences))
        if boxes:
            box, last = functools.reduce(Box.narrow, boxes), self._turns and proxes[self._turns[-1]]
            if isinstance(last, Differences):
                last.keep_in(box)
            else:
                self._turns.append(proxes.index(box))
        self._pulls: dict[int, Array] = {}  # each term's subgradient

    @property
    def is_convex(self) -> bool:
        """Whether no term has shown otherwise."""
        return all(prox.is_convex for prox in self._proxes)

    @property
    def unrest(self) -> Array | float:
        """How far the terms' own unknowns, such as TGV's w, are from rest."""
        return sum(prox.unrest for prox in self._proxes)

    def prox(self, v: Array, step: Array, effort: Effort) -> Array:
        """The prox of step·Σ lamₖ·gₖ at `v`, which may be overwritten."""
        if len(self._turns) < 2:
            for k in self._turns:
                v = self._proxes[k](v, step * self.lams[k], effort)
            return v
        length = step.astype(v.real.dtype)
        x = v - length * sum(self._pulls.values())
        for k in self._turns:  # one turn each is enough, as the next step goes on from here
            point = x + length * self._pulls[k] if k in self._pulls else x
            x = self._proxes[k](point.copy(), step * self.lams[k], effort)
            self._pulls[k] = (point - x) / length
        return x
