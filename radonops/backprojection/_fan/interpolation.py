"""Windowed-sinc interpolation, as sparse matrices that act on whole rows of an array."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import kernel
from ..._runtime.cores.threads import in_blocks, threads_for
from ..._runtime.simd import lanes, load, splat, store

GROUP = 4  # rows of a product that are summed together, so that each load serves them all
PIECES = 64
STRIP = 32  # the width of the rows is a multiple of this: two vectors of float32


@dataclass(frozen=True)
class Sinc:
    """A sinc under a Kaiser window that is `taps` samples wide and has the shape `beta`."""

    taps: int
    beta: float

    @classmethod
    def across_views(cls, eps: float) -> "Sinc":
        """Good to `eps` up to 64% of the Nyquist frequency. Each 16 taps give over four digits."""
        sets = math.ceil(-math.log10(eps) / 4.2)
        return cls(16 * sets, 9.0 * sets)

    @classmethod
    def along_views(cls, eps: float) -> "Sinc":
        """Good to `eps` up to 82% of the Nyquist frequency."""
        short = cls.across_views(eps)
        return cls(2 * short.taps, short.beta)

    @classmethod
    def before_ramp(cls, eps: float) -> "Sinc":
        """The same band with smaller ripples, as the ramp filter will amplify them."""
        short = cls.across_views(eps)
        return cls(3 * short.taps, short.beta + 3)

    def __call__(self, t: Array) -> Array:
        inside = np.sqrt(np.maximum(1 - (2 * t / self.taps) ** 2, 0))
        return np.sinc(t) * scipy.special.i0(self.beta * inside) / scipy.special.i0(self.beta)

    def around(self, positions: Array) -> tuple[Array, Array]:
        """The samples around each of the `positions`, and their weights, along a new last axis."""
        samples = np.floor(positions).astype(int)[..., None] + self._offsets()
        return samples, self(positions[..., None] - samples)

    def matrix(self, positions: Array, n: int) -> Any:
        """The sparse matrix from `n` samples to `positions`. Beyond the ends, samples are zero."""
        columns, weights = self.around(positions)
        kept = (columns >= 0) & (columns < n) & (np.abs(weights) > 1e-16)
        entries = weights[kept], (np.nonzero(kept)[0], columns[kept])
        return scipy.sparse.csr_array(entries, shape=(len(positions), n))

    def polynomials(self) -> Array:
        """The taps' weights as piecewise polynomials, of shape (pieces, powers, taps).

        The step between two samples is cut into `PIECES`. The argument runs from 0 to 1 in each,
        and the highest power comes first. For 16 taps, straight lines are enough.
        """
        nodes = (np.polynomial.chebyshev.chebpts1(self.taps // 8) + 1) / 2
        fractions = (np.arange(PIECES)[:, None] + nodes) / PIECES
        return np.linalg.solve(np.vander(nodes), self(fractions[..., None] - self._offsets()))

    def _offsets(self) -> Array:
        return np.arange(self.taps) - (self.taps // 2 - 1)


class RowProduct:
    """A sparse `matrix`, which combines rows of one flat array into rows of another.

    The rows are `width` long, and start at `sources` in the first array and `targets` in the other.
    """

    def __init__(
        self, matrix: Any, sources: Array, targets: Array, width: int, dtype: np.dtype
    ) -> None:
        entries, groups = matrix.tocoo(), -(-len(targets) // GROUP)
        group, member = np.divmod(entries.row.astype(np.int64), GROUP)
        pairs, pair_of = np.unique(group * len(sources) + entries.col, return_inverse=True)
        weights = np.zeros((len(pairs), GROUP), dtype)
        weights[pair_of, member] = entries.data
        firsts = np.searchsorted(pairs, np.arange(groups + 1) * len(sources))
        # The last group is filled up with its own first row, which is written last.
        targets = np.append(targets, [targets[GROUP * (groups - 1)]] * (-len(targets) % GROUP))
        self._tables = firsts, sources[pairs % len(sources)], weights, targets.astype(np.int64)
        self._groups, self._width = groups, width

    def apply(self, source: Array, target: Array, workers: int) -> None:
        """Fill the rows of `target`."""

        def task(part: slice) -> None:
            _combine(source, target, *self._tables, self._width, part.start, part.stop)

        in_blocks(task, self._groups, 16, threads_for(target.size, workers))


@kernel
def _combine(
    source: Array,
    target: Array,
    firsts: Array,
    sources: Array,
    weights: Array,
    targets: Array,
    width: int,
    start: int,
    stop: int,
) -> None:
    n = lanes(source)
    zero = splat(0.0, load(source, 0, n))
    for m in range(0, width, 2 * n):  # outermost, so that a task's strip stays in the first cache
        for group in range(start, stop):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            for entry in range(np.uint64(firsts[group]), np.uint64(firsts[group + 1])):
                a, b = load(source, sources[entry] + m, n), load(source, sources[entry] + m + n, n)
                w0, w1 = splat(weights[entry, 0], a), splat(weights[entry, 1], a)
                w2, w3 = splat(weights[entry, 2], a), splat(weights[entry, 3], a)
                a0, a1, a2, a3 = a0 + w0 * a, a1 + w1 * a, a2 + w2 * a, a3 + w3 * a
                b0, b1, b2, b3 = b0 + w0 * b, b1 + w1 * b, b2 + w2 * b, b3 + w3 * b
            for member, a, b in ((3, a3, b3), (2, a2, b2), (1, a1, b1), (0, a0, b0)):
                store(target, targets[GROUP * group + member] + m, a)
                store(target, targets[GROUP * group + member] + m + n, b)
