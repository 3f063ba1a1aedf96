"""Rim's recursion (2.2) and its transpose, on a tile that stays in cache.

A tile has `size` lines, `pitch` apart, each a function of the height h. When the sections are
`width` wide, line ``section * width + slope`` holds that section's sums at that slope. Each step
reads the tile at `src` and writes the one at `dst`, both in `work`. Loops run on to a whole
vector; what they compute beyond the range that is needed never flows back into it.

Two levels make one step, which halves the loads and stores. The line of slope 4t + u enters its
four sections at heights h + (0, t, 2t, 3t), plus

    u = 0: (0, 0, 0, 0)    u = 1: (0, 0, 1, 1)    u = 2: (0, 1, 1, 2)    u = 3: (0, 1, 2, 3).
"""

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline
from ..._runtime.simd import lanes, load, store

_ODD_POWERS = 0x2AAAAAAA  # the bits of 2, 8, 32, ...


@inline
def merge_levels(work: Array, src: int, dst: int, pitch: int, size: int, count: int) -> int:
    """From columns at ``count + size`` heights to sums at `count`; return where these are."""
    width = 1
    if size & _ODD_POWERS:
        _merge_two(work, src, dst, pitch, size, count + size - 2)
        src, dst, width = dst, src, 2
    while width < size:
        _merge_four(work, src, dst, pitch, size, width, count + size - 4 * width)
        src, dst, width = dst, src, 4 * width
    return src


@inline
def spread_levels(work: Array, src: int, dst: int, pitch: int, size: int, count: int) -> int:
    """The transpose: from sums at heights [−size, count) to columns at [0, count)."""
    width = size
    while width >= 4:
        width //= 4
        _spread_four(work, src, dst, pitch, size, width, count)
        src, dst = dst, src
    if width == 2:
        _spread_two(work, src, dst, pitch, size, count)
        src = dst
    return src


@inline
def _merge_two(work: Array, src: int, dst: int, pitch: int, size: int, count: int) -> None:
    """The first level of (2.2), where t = 0."""
    v = lanes(work)
    for line in range(0, size, 2):
        a, out = src + line * pitch, dst + line * pitch
        for h in range(0, count, v):
            left = load(work, a + h, v)
            store(work, out + h, left + load(work, a + pitch + h, v))
            store(work, out + pitch + h, left + load(work, a + pitch + h + 1, v))


@inline
def _merge_four(
    work: Array, src: int, dst: int, pitch: int, size: int, width: int, count: int
) -> None:
    """Two levels of (2.2): four sections a, b, c and d of this `width` become one."""
    v = lanes(work)
    for first in range(0, size, 4 * width):
        for t in range(width):
            a, step = src + (first + t) * pitch, width * pitch + t
            b, c, d = a + step, a + 2 * step, a + 3 * step
            out = dst + (first + 4 * t) * pitch
            for h in range(0, count, v):
                a0, c1 = load(work, a + h, v), load(work, c + h + 1, v)
                even, odd = a0 + load(work, b + h, v), a0 + load(work, b + h + 1, v)
                y0 = even + (load(work, c + h, v) + load(work, d + h, v))
                y1 = even + (c1 + load(work, d + h + 1, v))
                y2 = odd + (c1 + load(work, d + h + 2, v))
                y3 = odd + (load(work, c + h + 2, v) + load(work, d + h + 3, v))
                store(work, out + h, y0)
                store(work, out + pitch + h, y1)
                store(work, out + 2 * pitch + h, y2)
                store(work, out + 3 * pitch + h, y3)


@inline
def _spread_four(
    work: Array, src: int, dst: int, pitch: int, size: int, width: int, count: int
) -> None:
    """The transpose of `_merge_four`.

    To keep the stores aligned, slope t of section k is stored (k mod 4)·t places too low, and the
    next step allows for that when it reads.
    """
    v = lanes(work)
    for section in range(size // (4 * width)):
        first, step = section * 4 * width, pitch - (section & 3)
        for t in range(width):
            y0 = src + first * pitch + 4 * t * step
            y1, y2, y3 = y0 + step, y0 + 2 * step, y0 + 3 * step
            out = dst + (first + t) * pitch
            for h in range(-4 * t & -v, count, v):
                flat, y11 = load(work, y0 + h, v), load(work, y1 + h - 1, v)
                y21, even = load(work, y2 + h - 1, v), flat + load(work, y1 + h, v)
                odd = flat + y11
                a = even + (load(work, y2 + h, v) + load(work, y3 + h, v))
                b = even + (y21 + load(work, y3 + h - 1, v))
                c = odd + (y21 + load(work, y3 + h - 2, v))
                d = odd + (load(work, y2 + h - 2, v) + load(work, y3 + h - 3, v))
                store(work, out + h, a)
                store(work, out + width * pitch + h, b)
                store(work, out + 2 * width * pitch + h, c)
                store(work, out + 3 * width * pitch + h, d)


@inline
def _spread_two(work: Array, src: int, dst: int, pitch: int, size: int, count: int) -> None:
    """The transpose of `_merge_two`."""
    v = lanes(work)
    for section in range(size // 2):
        y0, out = src + 2 * section * pitch, dst + 2 * section * pitch
        y1 = y0 + pitch - (section & 3)
        for h in range(0, count, v):
            flat = load(work, y0 + h, v)
            store(work, out + h, flat + load(work, y1 + h, v))
            store(work, out + pitch + h, flat + load(work, y1 + h - 1, v))
