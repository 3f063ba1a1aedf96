"""Explicit SIMD vectors for kernels, where numba's automatic vectoriser gives up.

These are LLVM's portable vectors: a machine with narrower registers splits them. Arrays must be
C-contiguous, indices count elements of the flattened array, and nothing is bounds-checked. A
complex element fills two lanes.
"""

from .access import fence, lanes, load, load_like, prefetch, register_lanes, store, stream
from .arrays import reals, room
from .butterflies import butterfly
from .calls import call, fetch, fetch_add
from .cells import add_to_cells, add_to_pairs, load_cells, load_pairs
from .complex_numbers import interleaved, parts, turned_by
from .interpolation import (
    clipped,
    interpolate,
    pick,
    polynomials_at,
    tent,
    whole_and_rest,
)
from .tiles import row_sums, transpose_tile
from .vectors import (
    flipped,
    inverse_root,
    larger,
    repeat,
    root,
    rounded_product,
    smaller,
    splat,
    swapped,
    times,
    total,
)

__all__ = [
    "add_to_cells",
    "add_to_pairs",
    "butterfly",
    "call",
    "clipped",
    "fence",
    "fetch",
    "fetch_add",
    "flipped",
    "interleaved",
    "interpolate",
    "inverse_root",
    "lanes",
    "larger",
    "load",
    "load_cells",
    "load_like",
    "load_pairs",
    "parts",
    "pick",
    "polynomials_at",
    "prefetch",
    "reals",
    "register_lanes",
    "repeat",
    "room",
    "root",
    "rounded_product",
    "row_sums",
    "smaller",
    "splat",
    "store",
    "stream",
    "swapped",
    "tent",
    "times",
    "total",
    "transpose_tile",
    "turned_by",
    "whole_and_rest",
]
