"""The transform and its adjoint in two passes over memory.

With n = a·b, the first pass transforms each of the b sections that are a columns wide. The second
joins them. By (2.2), the lines of slopes t·b to t·b + b − 1 all cross section j at slope t, and
at heights j·t above those of a transform of size b. So once its input is shifted, the second pass
is a small transform too. Each pass works on tiles: gather, do all levels in cache, scatter.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._runtime.buffers.memory import LINE, padded_length, scratch
from ..._runtime.checks import Array, Shape
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.cores.threads import in_blocks
from ..._runtime.simd import fence, lanes
from .._geometry import data_shape, padded_size
from .levels import merge_levels, spread_levels
from .tiles import ADD, STORE, STREAM, Layout, gather, scatter

_ONE_PASS = 64  # up to this n, all levels fit in one tile
_TILE_BYTES = 2048  # of one line of a tile
_TASK_BYTES = 1 << 20  # less output than this does not pay for waking a thread
_SHARED_BYTES = 4 << 20  # nor does a smaller plane pay for waking them for each pass
_UNCACHED_BYTES = 16 << 20  # an array of this size leaves the cache before it is used
_PAGE = 4096


class Plan:
    """The layouts and buffer sizes for some quadrants of images of one shape."""

    def __init__(self, shape: Shape, quadrants: tuple[int, ...], dtype: np.dtype) -> None:
        self.shape, self.count, self.dtype = shape, len(quadrants), dtype
        self.n = n = padded_size(shape)
        v = LINE // dtype.itemsize
        b = n if n <= _ONE_PASS else 1 << n.bit_length() // 2
        a = n // b
        low = max(a, v)  # the sections are stored as (slope, section, height + low)
        line = padded_length(low + n, dtype)
        slope = padded_length(b * line, dtype)
        written = Layout(a, low, line, slope, 1, -low, n, 0, n)
        shifted = Layout(b, low, slope, line, 1, -low, n, 0, n, skew=1)
        passes = []
        for index, quadrant in enumerate(quadrants):
            data = Layout(b, (index * (2 * n - 1) + n - 1) * n, b, 1, -n, 1 - n, n, 0, n)
            if a == 1:
                passes.append([[_image_layout(shape, quadrant, n), data]])
            else:
                passes.append([[_image_layout(shape, quadrant, a), written], [shifted, data]])
        self.layouts = np.array(passes, [(name, np.intp) for name in Layout._fields])
        self.sections_size = 0 if a == 1 else a * slope
        self.tile = min(_TILE_BYTES // dtype.itemsize, max(2 * n, v))
        lines = max(b, v)
        self.pitch = padded_length(self.tile + lines + 2 * v, dtype)
        # The rows of a transposing copy, a margin, two tiles (see `_group`), and room to align.
        self.work_size = lines * (v + 2 * self.pitch) + lines + 3 * v
        self.data_shape = data_shape(shape, self.count)
        item_bytes = math.prod(self.data_shape) * dtype.itemsize
        self._small_batch = _TASK_BYTES // item_bytes if a == 1 else 0

    def forward(self, images: Array, workers: int) -> Array:
        """Transform (batch, ny, nx) to (batch, *data_shape)."""
        shape = (len(images), *self.data_shape)
        if len(images) <= self._small_batch:
            return self._run_small(images, np.empty(shape, self.dtype), False)
        data = _aligned_zeros(shape, self.dtype)
        far = data.nbytes >= _UNCACHED_BYTES and self.n > _ONE_PASS
        self._run(images, data, False, STREAM if far else STORE, workers)
        return data

    def adjoint(self, data: Array, workers: int) -> Array:
        """The transpose of `forward`."""
        images = np.empty((len(data), *self.shape), self.dtype)
        if len(data) <= self._small_batch:
            return self._run_small(data, images, True)
        self._run(data, images, True, STORE, workers)
        return images

    def _run_small(self, src: Array, dst: Array, adjoint: bool) -> Array:
        """One call of the kernel, which fills `dst`. The pools would cost more than the work."""
        work, items = np.empty(self.work_size, self.dtype), len(src)
        flat, planes = (src.reshape(items, -1), dst.reshape(items, -1)), items * self.count
        options = self.layouts, adjoint, STORE, self.tile, self.pitch
        _transform(*flat, *options, work, work, 0, planes, 0, 1, 0, 1)  # one pass: no sections
        return dst

    def _run(self, src: Array, dst: Array, adjoint: bool, way: int, workers: int) -> None:
        """Give each thread whole planes if there are enough; sharing one makes threads wait."""
        flat = src.reshape(len(src), -1), dst.reshape(len(dst), -1)
        run = functools.partial(
            _transform, *flat, self.layouts, adjoint, way, self.tile, self.pitch
        )
        planes, plane_bytes = len(src) * self.count, 2 * self.n**2 * self.dtype.itemsize
        together = self.count if adjoint else 1  # one thread adds up an image, in a fixed order
        chunk = together * math.ceil(_TASK_BYTES / (together * plane_bytes))

        def whole_planes(part: slice, buffer: Array) -> None:
            work, sections = buffer[: self.work_size], buffer[self.work_size :]
            run(work, sections, part.start, part.stop, 0, 2, 0, 1)

        if math.ceil(planes / chunk) >= workers or plane_bytes < _SHARED_BYTES:
            buffer = functools.partial(scratch, (self.work_size + self.sections_size,), self.dtype)
            in_blocks(whole_planes, planes, chunk, workers, buffer)
            return
        for plane in range(planes):
            fresh = None if adjoint else dst.reshape(planes, -1)[plane]
            self._share(run, plane, fresh, workers)

    def _share(
        self, run: Callable[..., None], plane: int, fresh: Array | None, workers: int
    ) -> None:
        """Do both passes of one plane on all threads."""
        parts = 4 * workers

        def one_part(stage: int, part: slice, work: Array) -> None:
            i = part.start
            if fresh is not None and stage == 0:
                # Touch the output now, or all threads fault on the same pages in the second pass.
                pages = fresh[:: _PAGE // fresh.itemsize]
                pages[len(pages) * i // parts : len(pages) * (i + 1) // parts] = 0
            run(work, sections, plane, plane + 1, stage, stage + 1, i, parts)

        buffer = functools.partial(scratch, (self.work_size,), self.dtype)
        with scratch((self.sections_size,), self.dtype) as sections:
            for stage in (0, 1):
                in_blocks(functools.partial(one_part, stage), parts, 1, workers, buffer)


def _image_layout(shape: Shape, quadrant: int, size: int) -> Layout:
    """Where the image keeps Rim's A(h, j); see `_geometry.orient`."""
    (ny, nx), n = shape, padded_size(shape)
    last_row = (n - 1) * nx
    return (
        Layout(size, 0, size * nx, nx, 1, 0, nx, 0, ny),
        Layout(size, 0, size, 1, nx, 0, ny, 0, nx),
        Layout(size, last_row, size, 1, -nx, n - ny, n, 0, nx),
        Layout(size, last_row, -size * nx, -nx, 1, 0, nx, n - ny, n),
    )[quadrant]


def _aligned_zeros(shape: Shape, dtype: np.dtype) -> Array:
    """Fresh pages are zero already, so the quarter of the data that no line reaches is free."""
    nbytes = math.prod(shape) * dtype.itemsize
    raw = np.zeros(nbytes + LINE, np.uint8)
    start = -raw.ctypes.data % LINE
    return raw[start : start + nbytes].view(dtype).reshape(shape)


@kernel
def _transform(
    src: Array,
    dst: Array,
    layouts: Array,
    adjoint: bool,
    way: int,
    tile: int,
    pitch: int,
    work: Array,
    sections: Array,
    first_plane: int,
    end_plane: int,
    first_stage: int,
    end_stage: int,
    part: int,
    parts: int,
) -> None:
    """Do one part of some passes. A plane is one quadrant of one item of the batch.

    `layouts` is (quadrant, pass, side), in the order of the forward transform.
    """
    work = work[-np.intp(work.ctypes.data) % LINE // work.itemsize :]
    quadrants, stages = layouts.shape[:2]
    n = layouts[0, stages - 1, 1].high
    for plane in range(first_plane, end_plane):
        item, q = divmod(plane, quadrants)
        for stage in range(first_stage, min(end_stage, stages)):
            sides = layouts[q, stages - 1 - stage if adjoint else stage]
            source = src[item] if stage == 0 else sections
            target, how = sections, way if sections.nbytes >= _UNCACHED_BYTES else STORE
            if stage == stages - 1:
                target, how = dst[item], ADD if adjoint and q > 0 else way
            groups = n // sides[0].size
            for g in range(groups * part // parts, groups * (part + 1) // parts):
                _group(source, target, sides, g, n, adjoint, how, work, tile, pitch)
    fence()


@inline
def _group(
    src: Array,
    dst: Array,
    sides: Array,
    g: int,
    n: int,
    adjoint: bool,
    way: int,
    work: Array,
    tile: int,
    pitch: int,
) -> None:
    """One small transform, in tiles of about equal length."""
    source, target = (sides[1], sides[0]) if adjoint else (sides[0], sides[1])
    v, size = lanes(work), source.size
    lines = max(size, v)
    front = lines * v + lines + 2 * v  # after the rows of a transposing copy, and a margin
    back = front + lines * pitch
    below = lines if adjoint else 0
    lowest = -size * (sides[0].skew * g + (0 if adjoint else 1)) & -v  # Lemma 5 (v)
    tiles = -((lowest - n) // tile)
    length = -((lowest - n) // tiles & -v)
    for h in range(lowest, n, length):
        count = min(length, n - h)
        gather(src, source, g, h - below, count + lines, work, front - below, pitch)
        if adjoint:
            result = spread_levels(work, front, back, pitch, size, count)
        else:
            result = merge_levels(work, front, back, pitch, size, count)
        scatter(dst, target, g, h, count, work, result, pitch, way)
