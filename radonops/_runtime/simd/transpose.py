"""A fast transposed copy between parts of two arrays."""

from ..checks import Array
from ..compiling.jit import kernel
from .tiles import transpose_tile

_TILE = 8


@kernel
def transpose(
    src: Array,
    top: int,
    left: int,
    rows: int,
    columns: int,
    dst: Array,
    dst_top: int,
    dst_left: int,
) -> None:
    """Copy ``src[top:, left:][:rows, :columns].T`` to `dst`, from ``[dst_top, dst_left]`` on.

    Both arrays are C-contiguous and 2-D. One side should be a thin block that stays in cache.
    """
    src_step, dst_step = src.shape[1], dst.shape[1]
    start, dst_start = top * src_step + left, dst_top * dst_step + dst_left
    down, across = rows // _TILE, columns // _TILE
    for major in range(max(down, across)):  # the thin side is the inner loop
        for minor in range(min(down, across)):
            r, c = (major, minor) if down > across else (minor, major)
            i, j = start + _TILE * (r * src_step + c), dst_start + _TILE * (c * dst_step + r)
            transpose_tile(src, i, src_step, dst, j, dst_step, _TILE)
    for r in range(rows):
        for c in range(across * _TILE if r < down * _TILE else 0, columns):
            dst[dst_top + c, dst_left + r] = src[top + r, left + c]
