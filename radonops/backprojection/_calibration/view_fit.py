"""Least squares for the unknowns that belong to one view each."""

import numpy as np

from ..._runtime.checks import Array

_TINY = 1e-30


class ViewFit:
    """Fits data with the unknowns' derivatives, `slopes`, as (unknowns, rows, views, columns).

    The solution has no part along the fixed `patterns`. It is damped as in a Wiener filter, by the
    variance of the noise over that of the amounts. Both are estimated from the amounts `so_far`
    and the `residual` that these leave.
    """

    def __init__(self, slopes: Array, patterns: Array, residual: Array, so_far: Array) -> None:
        self.slopes, self._patterns = slopes, patterns
        blocks = np.einsum("krvc,lrvc->vkl", slopes, slopes, dtype=float)
        usual = np.diag(blocks.mean(axis=0)) + _TINY
        amounts = self._products(residual) / usual
        self._variances = np.mean((so_far + amounts) ** 2, axis=0) + _TINY
        noise = of_other_views(residual - self.data(amounts))
        ratios = np.mean((self._products(noise) / usual) ** 2, axis=0) / self._variances
        self._inverses = np.linalg.inv(blocks + np.diag(usual * ratios.clip(1e-4, 1)))
        responses = np.einsum("vkl,pvl->pvk", self._inverses, patterns)
        overlaps = np.einsum("pvk,qvk->pq", patterns, responses)
        self._corrections = np.einsum("pq,qvk->pvk", np.linalg.inv(overlaps), responses)

    def amounts(self, data: Array) -> Array:
        """How much of each slope the data hold, as (views, unknowns)."""
        return self._constrained(np.einsum("vkl,vl->vk", self._inverses, self._products(data)))

    def typical_amounts(self, random: np.random.Generator) -> Array:
        """Random amounts of the size that was found."""
        shape = self._inverses.shape[:2]
        return self._constrained(random.normal(0, np.sqrt(self._variances), shape))

    def data(self, amounts: Array) -> Array:
        """The sum of these amounts of the slopes."""
        return np.einsum("krvc,vk->rvc", self.slopes, amounts.astype(self.slopes.dtype))

    def remainder(self, data: Array) -> Array:
        """What the slopes cannot explain."""
        return data - self.data(self.amounts(data))

    def _products(self, data: Array) -> Array:
        return np.einsum("krvc,rvc->vk", self.slopes, data)

    def _constrained(self, amounts: Array) -> Array:
        excess = np.einsum("pvk,vk->p", self._patterns, amounts)
        return amounts - np.einsum("p,pvk->vk", excess, self._corrections)


def of_other_views(residual: Array) -> Array:
    """Noise for each view: its own residual has no part along its slopes, but another's has."""
    return np.roll(residual, residual.shape[1] // 4, axis=1)
