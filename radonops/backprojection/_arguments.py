"""The checked arguments of `fbp` and `choose_lam`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import checks as check
from .._runtime.buffers.caches import kept
from .._runtime.checks import Array
from .geometries import ParallelBeam
from .geometries._base import Geometry

AXES = ("slice", "angle", "detector")


def checked_scan(
    sinogram: ArrayLike, angles: Geometry | ArrayLike | None, center: Any, image_shape: Any
) -> tuple[Array, list[Any]]:
    """The checked sinogram, and one geometry for all slices or one for each."""
    if np.ma.is_masked(sinogram):
        raise ValueError("sinogram has masked values; fill them first")
    array = check.numeric("sinogram", sinogram)
    if isinstance(angles, Geometry):
        for name, value in ("center", center), ("image_shape", image_shape):
            if value is not None:
                raise ValueError(
                    f"got both a geometry and {name}={value!r}; set it in the geometry"
                )
        if len(angles.sinogram_shape) == 3:
            return _fitting(array, angles.sinogram_shape), [angles]
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(
            "sinogram must have shape (angles, detectors) or (slices, angles, detectors), "
            f"got {array.shape}"
        )
    if isinstance(angles, Geometry):
        return _fitting(array, (*array.shape[:-2], *angles.sinogram_shape)), [angles]
    n_angles, n_detectors = array.shape[-2:]
    if angles is None and type(center) in (float, type(None)) and image_shape is None:
        return array, [_half_turn(n_angles, n_detectors, center)]
    angles = np.arange(n_angles) * (np.pi / n_angles) if angles is None else np.asarray(angles)
    if angles.ndim == 1 and len(angles) != n_angles:
        message = f"got {len(angles)} angles, but a sinogram of shape {array.shape} has {n_angles}"
        if len(angles) == n_detectors:
            message += "; it looks transposed: the last two axes must be (angles, detectors)"
        elif len(angles) == len(array):
            message += "; it looks transposed: pass sinogram.transpose(1, 0, 2)"
        raise ValueError(message)
    centers = [center]
    if np.ndim(center):
        if np.shape(center) != array.shape[:-2]:
            raise ValueError(
                f"center must be one number, or one for each slice of shape {array.shape}, "
                f"got shape {np.shape(center)}"
            )
        centers = list(center)[: 1 if np.ptp(center) == 0 else None]
    first = ParallelBeam(angles, n_detectors, center=centers[0], image_shape=image_shape)
    return array, [first, *(first._centred_on(other) for other in centers[1:])]


def _fitting(array: Array, shape: tuple[int, ...]) -> Array:
    """Return `array`, which must have the `shape` that a geometry gives it."""
    if array.shape == shape:
        return array
    error = check.wrong_shape("the geometry", array.shape, shape)
    if array.ndim == 3 and array.shape[::2] == shape[1:]:
        raise ValueError(f"{error}; it looks transposed: pass sinogram.transpose(1, 0, 2)")
    raise error


@kept(4)  # checking a geometry takes a tenth as long as a small slice
def _half_turn(n_angles: int, n_detectors: int, center: float | None) -> ParallelBeam:
    return ParallelBeam(np.arange(n_angles) * (np.pi / n_angles), n_detectors, center=center)
