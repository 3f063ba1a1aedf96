"""From the columns of some views to blocks of eight samples, and the transpose."""

from typing import Any

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel
from ...._runtime.simd import load, splat, store

GROUP = 8  # views that are resampled together


class Samples:
    """A sparse `matrix` from the columns to a multiple of eight samples.

    Each row of `count` views is stored as (blocks, `stored_views`, 8), which takes `size` values. A
    `GROUP` of views is (views, rows, `width`), where the `width` is the columns and some zeros.
    """

    def __init__(self, matrix: Any, count: int, dtype: np.dtype) -> None:
        self.blocks, self.columns = matrix.shape[0] // 8, matrix.shape[1]
        self._count = -(-count // GROUP) * GROUP
        self.size = self.blocks * self._count * 8
        self.width = -(-self.columns // 8) * 8
        dense = np.pad(matrix, ((0, 0), (0, self.width - self.columns))).astype(dtype)
        self._forward, self._backward = _in_blocks(dense), _in_blocks(dense.T)

    def store(self, group: Array, stored: Array, first: int) -> None:
        """Fill the views of `stored` from `first` on."""
        (sources, weights), rows, count = self._forward, len(stored), self._count
        targets = (np.arange(self.blocks) * count + first) * 8
        steps = self.width, rows * self.width, stored[0].size, 8
        _combine(group.reshape(-1), sources, weights, stored.reshape(-1), targets, rows, steps)

    def fetch(self, group: Array, stored: Array, first: int) -> None:
        """The transpose of `store`, which fills the `group`."""
        (samples, weights), rows, count = self._backward, len(stored), self._count
        sources = (samples // 8 * count + first) * 8 + samples % 8
        steps, targets = (
            (stored[0].size, 8, self.width, rows * self.width),
            np.arange(0, self.width, 8),
        )
        _combine(stored.reshape(-1), sources, weights, group.reshape(-1), targets, rows, steps)


@inline
def stored_views(count: int) -> int:
    """The room for `count` views, which is whole groups."""
    return (count + GROUP - 1) // GROUP * GROUP


def _in_blocks(matrix: Array) -> tuple[Array, Array]:
    """For each eight rows of a banded matrix, the columns of the band, and its entries there."""
    blocks = matrix.reshape(-1, 8, matrix.shape[1])
    used: Any = blocks.any(axis=1)
    firsts, stops = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    taps = int(np.max((stops - firsts) * used.any(axis=1), initial=1))
    columns = np.minimum(firsts, used.shape[1] - taps)[:, None] + np.arange(taps)
    return columns, np.take_along_axis(blocks, columns[:, None], 2).swapaxes(1, 2).copy()


@kernel
def _combine(
    source: Array,
    sources: Array,
    weights: Array,
    target: Array,
    targets: Array,
    rows: int,
    steps: tuple[int, int, int, int],
) -> None:
    """The `steps` are those between rows and between views, in the source and in the target."""
    taps, zero, step = sources.shape[1], splat(0.0, load(weights, 0, 8)), steps[1]
    for row in range(rows):
        for block in range(len(targets)):
            a = b = c = d = e = f = g = h = zero
            for tap in range(taps):
                w, at = (
                    load(weights, (block * taps + tap) * 8, 8),
                    row * steps[0] + sources[block, tap],
                )
                a = a + w * splat(source[np.uint64(at)], w)
                b = b + w * splat(source[np.uint64(at + step)], w)
                c = c + w * splat(source[np.uint64(at + 2 * step)], w)
                d = d + w * splat(source[np.uint64(at + 3 * step)], w)
                e = e + w * splat(source[np.uint64(at + 4 * step)], w)
                f = f + w * splat(source[np.uint64(at + 5 * step)], w)
                g = g + w * splat(source[np.uint64(at + 6 * step)], w)
                h = h + w * splat(source[np.uint64(at + 7 * step)], w)
            at = row * steps[2] + targets[block]
            for total in (a, b, c, d, e, f, g, h):
                store(target, at, total)
                at += steps[3]
