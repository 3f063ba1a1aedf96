"""Rim's inversion formula (Theorem 1), in place.

Row s of `lines` starts as column s of the data. Lemma 6 turns the rows of slopes 2t and 2t + 1
into slope t of the left and of the right half. As in an FFT, the rows that pair up lie twice as
far apart at each level, and the columns of A end in bit-reversed order. The first half of the
levels pair rows within blocks of adjacent rows. The others pair them within "combs", sets of rows
that lie one block apart. A block or a comb fits in the cache.
"""

import numpy as np

from ..._runtime.buffers.memory import padded_length, scratch
from ..._runtime.checks import Array, Shape
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.cores.threads import in_blocks, threads_for
from ..._runtime.simd.transpose import transpose
from .._geometry import orient

_BAND = 16  # columns that are transposed into the image at a time


def invert(data: Array, shape: Shape, quadrant: int, workers: int, turn: bool = False) -> Array:
    """The image of one quadrant's `data`, which are float64 or int64.

    The sums (2.8) start from the first row. With `turn` they start from the other end of each
    column, which is to invert the data of the image turned by 180°.
    """
    n = data.shape[1]
    block = 1 << n.bit_length() // 2
    square = np.empty((n, n), data.dtype)
    columns = orient(square, quadrant).T
    columns = columns[::-1] if turn else columns[:, ::-1]  # as (j, row of the data)
    with scratch((n, padded_length(2 * n, data.dtype)), data.dtype) as lines:
        if threads_for(n * n, workers) == 1:
            _blocks(data, lines, block, turn, 0, n // block)
            _combs(lines, block, 0, block)
            _store(lines, columns, slice(n))
        else:
            in_blocks(
                lambda part: _blocks(data, lines, block, turn, part.start, part.stop),
                n // block,
                1,
                workers,
            )
            in_blocks(lambda part: _combs(lines, block, part.start, part.stop), block, 1, workers)
            in_blocks(lambda part: _store(lines, columns, part), n, _BAND, workers)
    return square[: shape[0], : shape[1]]


@kernel
def _blocks(data: Array, lines: Array, block: int, turn: bool, first: int, end: int) -> None:
    """Load the blocks from `first` to `end`, and do the levels within each."""
    n = len(lines)
    for top in range(first * block, end * block, block):
        transpose(data, 0, top, n + top + block - 1, block, lines, top, 0)
        if turn:
            for s in range(top, top + block):
                for r in range((n + s) // 2):
                    lines[s, r], lines[s, n + s - 1 - r] = lines[s, n + s - 1 - r], lines[s, r]
        _split_levels(lines, top, 1, block)


@kernel
def _combs(lines: Array, block: int, first: int, end: int) -> None:
    """Do the remaining levels on the combs that start at the rows from `first` to `end`."""
    for top in range(first, end):
        _split_levels(lines, top, block, len(lines) // block)


@inline
def _split_levels(lines: Array, top: int, gap: int, count: int) -> None:
    """Do the levels that pair up the `count` rows that lie `gap` apart, from `top` on."""
    distance = gap
    while distance < gap * count:
        for row in range(top, top + gap * count, gap):
            if not row & distance:
                _split(lines[row], lines[row + distance], row // (2 * distance), len(lines))
        distance *= 2


@inline
def _split(even: Array, odd: Array, t: int, n: int) -> None:
    """Lemma 6. Index r stands for the height h = n − 1 − r, so h + 1 is r − 1."""
    left = right = before = even.dtype.type(0)
    for r in range(n + t):
        here, ahead = np.uintp(r), np.uintp(r + t)  # unsigned indices need no check for wrapping
        left -= before - odd[here]  # (2.6) and (2.8)
        right -= odd[ahead] - even[ahead]  # (2.7) and (2.8)
        before = even[here]
        even[here], odd[here] = left, right


def _store(lines: Array, columns: Array, part: slice) -> None:
    """Copy some of the finished `lines` to their columns of the image."""
    n = len(lines)
    order = np.arange(n).reshape((2,) * (n.bit_length() - 1)).T.ravel()  # bit reversal
    columns[part] = lines[order[part], :n]
