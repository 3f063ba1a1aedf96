"""Single levels of the recursion and of Rim's inverse, in the layout of the data.

At level m, column ℓ·2ᵐ + s of an array of shape (..., 2n − 1, n) holds the transform of section ℓ
at slope s, and row r holds the height h = n − 1 − r. So Rim's h + 1 is the row before.
"""

import numpy as np

from .._runtime.checks import Array
from .._runtime.plain import pad
from . import _plain


def columns(images: Array, quadrant: int) -> Array:
    """Level 0: by Lemma 5 (iv), the image itself."""
    return _side_by_side(_plain.columns(images, quadrant))


def merge(data: Array, level: int) -> Array:
    """From `level` to the next, by (2.2)."""
    sections = data.mT.reshape(*data.shape[:-2], -1, 1 << level, data.shape[-2])
    return _side_by_side(_plain.merge(sections))


def split(data: Array, level: int) -> Array:
    """From `level` to the one before, by Lemma 6. The sum (2.8) starts at the top."""
    t = np.arange(1 << (level - 1))
    pairs = data.reshape(*data.shape[:-1], -1, len(t), 2)
    even, odd = pairs[..., 0], pairs[..., 1]
    left = _above(even, np.ones_like(t)) - odd  # (2.6)
    right = _above(odd - even, -t)  # (2.7)
    sums = -np.stack([left, right], -2).cumsum(-4)  # (2.8)
    reached = np.arange(data.shape[-2])[:, None, None, None] < data.shape[-1] + t  # Lemma 5 (v)
    return np.where(reached, sums, 0).reshape(data.shape)


def turn(data: Array, level: int) -> Array:
    """The sections of the image turned by 180°. A turned digital line keeps its slope."""
    n = data.shape[-1]
    turned = np.zeros_like(data)
    for s in range(width := 1 << level):
        turned[..., : n + s, s::width] = data[..., n + s - 1 :: -1, s::width][..., ::-1]
    return turned


def _above(values: Array, rise: Array) -> Array:
    """R(h + rise[t], t) for `values` of shape (..., rows, sections, t)."""
    count = values.shape[-3]
    result = np.zeros_like(values)
    for t, k in enumerate(rise):
        up, down = max(k, 0), max(-k, 0)
        result[..., up : count - down, :, t] = values[..., down : count - up, :, t]
    return result


def _side_by_side(sections: Array) -> Array:
    """Convert from the layout of `_plain` to that of this module."""
    lines = sections.reshape(*sections.shape[:-3], -1, sections.shape[-1])
    rows = 2 * lines.shape[-2] - 1
    return np.ascontiguousarray(pad(lines, 0, rows)[..., :rows].mT)
