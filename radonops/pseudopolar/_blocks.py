"""How the work is cut into blocks that stay in cache, and shared among threads."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..core._checks import Array
from ..core._jit import kernel
from ..core._simd import prefetch, transpose_tile
from ..core._threads import parallel

_BLOCK_BYTES = 512 << 10  # larger blocks leave the cache; smaller ones contend for the GIL
_SMALLEST_THREADED = 1 << 17  # samples; below this, threads mostly wait for the GIL
_TILE = 4
_AHEAD = 16  # rows between a prefetch and its use


def block_rows(length: int, dtype: DTypeLike, needed: int) -> int:
    """How many rows of this length to transform at a time, of `needed` in all."""
    fitting = _BLOCK_BYTES // (length * np.dtype(dtype).itemsize)
    return min(max(_TILE, fitting // _TILE * _TILE), needed)


def threads_for(samples: int, workers: int) -> int:
    """How many of the `workers` to use on this many samples."""
    return workers if samples >= _SMALLEST_THREADED else 1


def in_blocks(work: Callable[[Iterator[int]], None], total: int, step: int, workers: int) -> None:
    """Share ``range(0, total, step)`` among threads, each of which calls `work` once.

    They draw runs of neighbouring blocks, long ones first. Threads that took turns would write to
    the same fresh page of the output, and one would wait while the other has it cleared.
    """
    runs, rest = [], range(0, total, step)
    while rest:
        count = -(-len(rest) // (3 * workers - 2))
        runs.append(rest[:count])
        rest = rest[count:]
    parallel(lambda drawn: work(first for i in drawn for first in runs[i]), len(runs), workers)


@kernel
def exchange(rows: Array, large: Array, first: int, count: int, store: bool) -> None:
    """Copy ``large[:, first : first + count].T`` to the top left of `rows`, or back if `store`.

    Unlike a general transpose it prefetches, as the processor does not foresee such long strides.
    """
    height, step, large_step = len(large), rows.shape[1], large.shape[1]
    tiled_height, tiled_count = height - height % _TILE, count - count % _TILE
    for k in range(0, tiled_height, _TILE):
        for c in range(0, tiled_count, _TILE):
            near, far = c * step + k, k * large_step + first + c
            for row in range(_AHEAD, _AHEAD + _TILE):
                prefetch(large, far + row * large_step + _TILE - 1)
            if store:
                transpose_tile(rows, near, step, large, far, large_step, _TILE)
            else:
                transpose_tile(large, far, large_step, rows, near, step, _TILE)
    for k in range(0 if tiled_count < count else tiled_height, height):
        for c in range(tiled_count if k < tiled_height else 0, count):
            if store:
                large[k, first + c] = rows[c, k]
            else:
                rows[c, k] = large[k, first + c]
