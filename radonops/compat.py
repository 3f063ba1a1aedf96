"""Drop-in replacements for the Radon transforms of scikit-image and PyLops.

`radon` and `iradon` take the arguments of those in ``skimage.transform``, and follow their
conventions: angles in degrees, one *column* for each view, and the rotation axis on pixel
``[ny // 2, nx // 2]`` and on detector pixel ``n // 2``. `Radon2D` and `ChirpRadon2D` replace the
operators of those names in ``pylops.signalprocessing``.

Examples
--------
>>> from radonops import phantoms
>>> image = phantoms.Gaussians([(1, 5, -3, 6)]).image(96).round(6)
>>> sinogram = radon(image)
>>> sinogram.shape, bool(np.abs(iradon(sinogram) - image).max() < 1e-3)
((96, 180), True)
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._runtime import checks as check
from ._runtime.caller import warn
from ._runtime.checks import Array
from .backprojection import FilteredBackprojection, ParallelBeam, RadonTransform
from .backprojection._filters.angle_weights import angle_weights
from .backprojection._filters.ramp import WINDOWS
from .seismic.chirp_radon2d import ChirpRadon2D
from .seismic.radon2d import Radon2D

__all__ = ["ChirpRadon2D", "Radon2D", "iradon", "radon"]


def radon(
    image: ArrayLike,
    theta: ArrayLike | None = None,
    circle: bool = True,
    *,
    preserve_range: bool = False,
) -> Array:
    """The sinogram of an image, by `RadonTransform`.

    Parameters
    ----------
    image
        A 2-D array.
    theta
        The angles in degrees; 0 to 179 by default.
    circle
        Whether the image is zero outside its inscribed circle, so that a detector as wide as its
        shorter side sees it all. Otherwise the detector is √2 times as wide as its longer side.
    preserve_range
        Whether integers keep their values. By default, their type's largest value becomes 1.

    Returns
    -------
    ndarray
        As (detectors, angles). It is float32 for a float32 image, and otherwise float64.
        A NaN or infinite pixel affects only the rays that cross it.
    """
    values = _floats("image", image, preserve_range)
    if circle:
        n = min(values.shape)
        if values[_outside_circle(*values.shape)].any():
            warn(  # scikit-image's users filter its warning by the words "reconstruction circle"
                "the image is not zero outside its inscribed circle, the reconstruction circle; "
                "give circle=False"
            )
        top, left = ((size - n + 1) // 2 for size in values.shape)
        values = values[top : top + n, left : left + n]
    else:
        n = math.ceil(math.sqrt(2) * max(values.shape))
    geometry = _geometry(np.arange(180) if theta is None else theta, n, values.shape)
    is_finite = np.isfinite(values)
    sinogram = RadonTransform(geometry, dtype=values.dtype) @ np.where(is_finite, values, 0)
    if not is_finite.all():
        _add_to_crossing_rays(sinogram, values, geometry)
    return sinogram.T


def iradon(
    radon_image: ArrayLike,
    theta: ArrayLike | None = None,
    output_size: int | None = None,
    filter_name: str | None = "ramp",
    interpolation: str = "linear",
    circle: bool = True,
    preserve_range: bool = True,
) -> Array:
    """The image of a sinogram, by `FilteredBackprojection`.

    Parameters
    ----------
    radon_image
        The sinogram, as (detectors, angles).
    theta
        The angles in degrees; evenly spaced from 0 up to 180 by default. As in scikit-image, all
        views count alike, where `fbp` weights each by the arc that it covers.
    output_size
        The image's side. By default it is the detector's width, over √2 without `circle`.
    filter_name
        ``"ramp"``, ``"shepp-logan"``, ``"cosine"``, ``"hamming"``, ``"hann"``, or None for none.
    interpolation
        ``"linear"``, ``"nearest"`` or ``"cubic"``. All three get our band-limited interpolation.
    circle
        Whether to zero the pixels outside the inscribed circle.
    preserve_range
        Whether integers keep their values. Otherwise their type's largest value becomes 1.

    Returns
    -------
    ndarray
        A square image. It is float32 for a float32 sinogram, and otherwise float64.
    """
    views = _floats("radon_image", radon_image, preserve_range).T
    (count, n), dtype = views.shape, views.dtype
    check.choice("interpolation", interpolation, ("linear", "nearest", "cubic"))
    if output_size is None:
        output_size = n if circle else math.isqrt(n * n // 2)
    size = check.integer("output_size", output_size)
    angles = np.arange(count) * 180 / count if theta is None else theta
    geometry = _geometry(angles, n, (size, size))
    if geometry.n_angles != count:
        raise ValueError(f"got {geometry.n_angles} angles, but radon_image has {count} columns")
    if count_of_bad := np.count_nonzero(~np.isfinite(views)):
        warn(
            f"radon_image has {count_of_bad} NaN or infinite values, which make the whole image "
            "NaN; replace them, or give them weights of 0 in a solver"
        )
    if filter_name is None:
        image = RadonTransform(geometry, dtype=dtype).H @ views * (math.pi / 2 / count)
    else:
        window = check.choice("filter_name", filter_name, WINDOWS)
        alike = (math.pi / count / angle_weights(geometry.angles)).astype(dtype)
        FBP = FilteredBackprojection(geometry, window=window, circle=False, dtype=dtype)
        image = FBP @ (views * alike[:, None])
    if circle:
        image[_outside_circle(size, size)] = 0
    return image


def _geometry(degrees: ArrayLike, n: int, shape: Any) -> ParallelBeam:
    """The geometry with scikit-image's axis, half a pixel past the middle of an even side."""
    origin = -0.5 * (shape[1] % 2 == 0), 0.5 * (shape[0] % 2 == 0)
    return ParallelBeam.from_degrees(degrees, n, center=n // 2, image_shape=shape, origin=origin)


def _add_to_crossing_rays(sinogram: Array, image: Array, geometry: ParallelBeam) -> None:
    """Add each pixel that is not finite to the rays that linear interpolation would bring it into.

    Such pixels are kept out of the projector, whose FFTs would spread one to every ray.
    """
    rows, columns = np.nonzero(~np.isfinite(image))
    values, n = image[rows, columns], geometry.n_detectors
    x, y = columns - image.shape[1] // 2, image.shape[0] // 2 - rows
    for view, cos, sin in zip(
        sinogram, np.cos(geometry.angles), np.sin(geometry.angles), strict=True
    ):
        position = n // 2 + x * cos + y * sin
        for rays in np.rint(position).astype(int) + np.array([[-1], [0], [1]]):
            hit = (np.abs(rays - position) < abs(cos) + abs(sin) - 1e-9) & (rays >= 0) & (rays < n)
            with np.errstate(invalid="ignore"):  # infinities of both signs give NaN
                np.add.at(view, rays[hit], values[hit])


def _outside_circle(ny: int, nx: int) -> Array:
    rows, columns = np.ogrid[:ny, :nx]
    return (rows - ny // 2) ** 2 + (columns - nx // 2) ** 2 > (min(ny, nx) // 2) ** 2


def _floats(name: str, value: ArrayLike, preserve_range: bool) -> Array:
    array = check.numeric(name, value)
    if array.ndim != 2 or array.dtype.kind == "c":
        raise ValueError(f"{name} must be real and 2-D, got {array.dtype} of shape {array.shape}")
    if array.dtype.kind in "iu" and not preserve_range:
        return np.maximum(array / np.iinfo(array.dtype).max, -1)
    single = array.dtype.kind == "f" and array.itemsize <= 4
    return array.astype(np.float32 if single else np.float64, copy=False)
