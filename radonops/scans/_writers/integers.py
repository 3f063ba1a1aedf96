"""Volumes of 8 or 16 bits, on one scale: value = intercept + slope · stored integer."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._runtime import checks as check
from ..._runtime.checks import Array
from .._shared.text import number_range

DTYPES = ("float32", "uint8", "uint16")
_BLOCK = 1 << 16  # values that are converted at one time, so that they stay in cache
# The room left at each end for what the sample slices missed, as a share of their span.
_HEADROOM = {"uint8": 0.05, "uint16": 0.5}


def checked_options(dtype: Any, limits: Any) -> tuple[str, list[float] | None]:
    """The options `dtype` and `range` as plain values."""
    dtype = "float32" if dtype is None else dtype
    is_type = isinstance(dtype, type | np.dtype)
    dtype = check.choice("dtype", np.dtype(dtype).name if is_type else dtype, DTYPES)
    if limits is None:
        return dtype, None
    if dtype == "float32":
        raise ValueError(
            "`range` applies only to integers; give `dtype='uint8'` or `dtype='uint16'` too"
        )
    ends: Any = number_range(limits) if isinstance(limits, str) else limits
    if np.shape(ends) != (2,) or not check.number("LO", ends[0]) < check.number("HI", ends[1]):
        raise ValueError(f"range must be LO:HI with LO below HI, got {limits!r}")
    return dtype, [float(ends[0]), float(ends[1])]


def range_for(samples: Iterable[Array], dtype: str, complete: bool) -> list[float]:
    """A range that holds the slices `samples`, and more unless they are the `complete` volume."""
    ends = np.array([(image.min(), image.max()) for image in samples], float)
    low, high = ends.min(), ends.max()
    spare = 0 if complete else _HEADROOM[dtype] * (high - low)
    return [float(low - spare), float(high + spare)] if low < high else [float(low), float(low + 1)]


def round_in_place(images: Array, limits: list[float], dtype: np.dtype[Any]) -> int:
    """Turn contiguous float32 values into whole numbers of `dtype`; count those that are clipped.

    Exact zeros are not counted, as they lie outside the reconstructed circle.
    """
    values, (low, high), levels = images.reshape(-1), limits, np.iinfo(dtype)
    gain, clipped = (levels.max - levels.min) / (high - low), np.intp(0)
    for start in range(0, values.size, _BLOCK):
        block = values[start : start + _BLOCK]
        rounded = np.rint((block.astype(float) - low) * gain) + levels.min
        clipped += np.count_nonzero(
            ((rounded < levels.min) | (rounded > levels.max)) & (block != 0)
        )
        block[:] = np.clip(rounded, levels.min, levels.max, out=rounded)
    return int(clipped)


def packed(images: Array, dtype: np.dtype[Any]) -> Array:
    """Contiguous `images` as `dtype`, in the front of their own memory."""
    if images.dtype == dtype:
        return images
    values = images.reshape(-1)
    pixels = values.view(dtype)[: values.size]
    for start in range(0, values.size, _BLOCK):
        pixels[start : start + _BLOCK] = values[start : start + _BLOCK].astype(dtype)
    return pixels.reshape(images.shape)
