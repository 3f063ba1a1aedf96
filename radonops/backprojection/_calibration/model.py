"""The projector for binned data, on a grid that holds all that their rays cross.

The user's own grid plays no part. It may be a region, or the sample may be taller or wider than it,
and what an image cannot hold would be mistaken for a fault of the geometry.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..radon import RadonTransform
from .binning import WIDER, Binned, spacings
from .unknowns import OF_EACH_VIEW, Values, arguments, is_volume

_FLAT = 0.3  # the sine of the tilt from which the sample is taken for a plate
_WIDEST = 2.5  # what `WIDER` may become at a tilt, and in a slice, where a wider grid is cheap
_THINNER = 2  # the projector's slices for each of the grid's


class _Interpolated(NamedTuple):
    """A projector of thin slices, behind a `matrix` that interpolates them from the grid's.

    The projector's linear interpolation blurs, but not where rays run along its slices. Without
    the thin slices, a fit would be drawn to the roll and the tilt at which they do.
    """

    projector: RadonTransform
    matrix: Array

    @property
    def dims(self) -> tuple[int, ...]:
        return self.matrix.shape[1], *self.projector.dims[1:]

    def matvec(self, volume: Array) -> Array:
        return self.projector.matvec((self.matrix @ volume.reshape(self.dims[0], -1)).ravel())

    def rmatvec(self, data: Array) -> Array:
        return self.matrix.T @ self.projector.rmatvec(data).reshape(len(self.matrix), -1)


def _interpolation(count: int) -> Array:
    """Lanczos' interpolation, from `count` slices to thinner ones between the same ends."""
    offsets = np.arange(_THINNER * (count - 1) + 1)[:, None] / _THINNER - np.arange(count)
    weights = np.sinc(offsets) * np.sinc(offsets / 5) * (np.abs(offsets) < 5)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


class Model:
    """The grid suits geometries near these `values`. Its `support` may hold material."""

    def __init__(self, binned: Binned, geometry: Any, values: Values, workers: int | None) -> None:
        self.binned, self._geometry, self._workers = binned, geometry[binned.views], workers
        self._sizes = np.array(binned.data.shape[::2])
        self.sides = spacings(geometry) * binned.steps
        """The height and the width of a binned pixel, scaled to the axis."""
        self._height, self._pixel = self.sides[[1 - binned.axis, binned.axis]]
        self._shape = self._own_shape() if geometry.center is None else self._shape_for(values)
        self._between_slices = _interpolation(self._shape[0])
        y, x = np.indices(self._shape[-2:]) - np.subtract(self._shape[-2:], 1)[:, None, None] / 2
        radius = math.inf if geometry.center is None else len(x) / 2
        self.support = (np.hypot(x, y) <= radius).astype(np.float32)

    def unit(self, name: str) -> float:
        """The change of an unknown that moves the data by up to about one binned pixel."""
        if name.startswith(("row", "column")):
            return self.binned.steps[int(name.startswith("column"))]
        return 2 / self._sizes[self.binned.axis]

    def projector(self, values: Values) -> Any:
        """From the grid to the binned data."""
        geometry, (data, views, first, steps, *_) = self._geometry, self.binned
        options: dict[str, Any] = {"dtype": np.float32, "workers": self._workers}
        if geometry.center is None:
            return RadonTransform(self._from_vectors(), method="direct", **options)
        binned = {k: v[views] if k in OF_EACH_VIEW else v for k, v in values.items()}
        for name, start, step in zip(("row", "column"), first, steps, strict=True):
            if name in values:
                binned[name] = (binned[name] - start) / step
                binned[f"{name}_shifts"] = binned[f"{name}_shifts"] / step
        changes = arguments(binned) | {"image_shape": self._shape, "pixel_size": self._pixel}
        if not is_volume(geometry):
            changes["n_detectors"] = data.shape[2]
            changes["detector_spacing"] = geometry.detector_spacing * steps[1]
            changes |= {"origin": (0, 0)} if hasattr(geometry, "origin") else {}
            return RadonTransform(replace(geometry, **changes), batch=len(data), **options)
        # The grid follows the centre's row and the tilt, so that one volume nearly fits them all.
        cos, sin = math.cos(values["tilt"]), abs(math.sin(values["tilt"]))
        middle, thickness = self._middle(values)[0] / cos, self._height / cos
        # At a steep tilt, one end of the grid could pass the source. Then the grid is compressed.
        room = 0.99 * getattr(geometry, "source_distance", math.inf)
        room -= self._shape[1] * self._pixel * cos / math.sqrt(2)
        scale = 1 / max((abs(middle) + self._shape[0] * thickness / 2) * sin / room, 1)
        rise = getattr(geometry, "pitch", 0) * (geometry.angles.min() + geometry.angles.max())
        changes["origin"] = 0, 0, scale * middle + rise / (4 * math.pi)
        changes["slice_thickness"] = scale * thickness / _THINNER
        changes["image_shape"] = len(self._between_slices), *self._shape[1:]
        changes["detector_shape"] = data.shape[::2]
        changes["detector_spacing"] = tuple(steps * geometry.detector_spacing)
        thin = RadonTransform(replace(geometry, **changes), method="direct", **options)
        return _Interpolated(thin, self._between_slices)

    def _middle(self, values: Values) -> tuple[float, float]:
        """The v and u of the binned detector's middle, from the beam's axis."""
        first, steps, roll = self.binned.first, self.binned.steps, values.get("roll", 0.0)
        center = np.add(
            [values.get("row", 0), values["column"]], self._geometry.shifts.mean(axis=0)
        )
        down, across = ((first - center) / steps + (self._sizes - 1) / 2) * self.sides
        cos, sin = math.cos(roll), math.sin(roll)
        return down * cos + across * sin, across * cos - down * sin

    def _shape_for(self, values: Values) -> tuple[int, ...]:
        """A cylinder around the axis, so high that all rays leave it through its side."""
        geometry, axis, pixel = self._geometry, self.binned.axis, self._pixel
        (v, u), roll = self._middle(values), values.get("roll", 0.0)
        direction = np.sign(math.cos(roll) if axis else -math.sin(roll))
        reaches = np.abs(direction * u / pixel + np.array([-1, 1]) * (self._sizes[axis] - 1) / 2)
        # A wider grid holds more of the sample, but can also imitate more of the views' own shifts.
        wider = WIDER if is_volume(geometry) or self.binned.every_view else _WIDEST
        if (sin := abs(math.sin(values.get("tilt", 0)))) and self.binned.is_cut[1 - axis].any():
            # The first and the last row see a flat sample this far from the axis.
            sizes = self._sizes * self.sides
            seen = np.clip(math.hypot(1, sizes[1 - axis] / sizes[axis] / sin), WIDER, _WIDEST)
            wider += (seen - WIDER) * min(sin / _FLAT, 1) ** 2
        radius = pixel * (np.max(reaches * np.where(self.binned.is_cut[axis], wider, 1)) + 1)
        source = getattr(geometry, "source_distance", math.inf)
        radius = min(radius, 0.6 * source)  # the grid's corners must stay clear of the source
        n = max(round(2 * radius / pixel), 1)
        if not is_volume(geometry):
            return n, n
        # Heights are measured across the beam, and from the middle of the detector.
        cos = math.cos(values["tilt"])
        half = (self._sizes * self.sides) @ np.abs([math.cos(roll), math.sin(roll)]) / 2
        half += (
            np.ptp(values["row_shifts" if axis else "column_shifts"])
            / 2
            * spacings(geometry)[1 - axis]
        )
        half += (half + abs(v)) * radius / source + radius * sin
        if sin:  # nor may its ends reach the source
            half = min(half, (0.95 * source - math.sqrt(2) * radius * cos) * cos / sin - abs(v))
        half += abs(getattr(geometry, "pitch", 0)) * np.ptp(geometry.angles) / (4 * math.pi)
        return max(math.ceil(2 * half / self._height), 1) + 1, n, n

    def _own_shape(self) -> tuple[int, ...]:
        """Free vectors have no axis, so their grid is the user's, or a larger one around it."""
        geometry = self._geometry
        sides = geometry.slice_thickness, geometry.pixel_size, geometry.pixel_size
        sizes = np.multiply(geometry.image_shape, sides) / [self._height, self._pixel, self._pixel]
        is_cut = self.binned.is_cut[:, 0] | self.binned.is_cut[:, 1]
        sizes *= np.where([is_cut.any(), *[is_cut[self.binned.axis]] * 2], WIDER, 1)
        return tuple(math.ceil(size) + 2 for size in sizes)

    def _from_vectors(self) -> Any:
        geometry, (data, _, first, steps, *_) = self._geometry, self.binned
        middle, vectors = first + steps * (self._sizes - 1) / 2, geometry.vectors.copy()
        down, across = middle - np.subtract(geometry.detector_shape, 1) / 2
        vectors[:, 3:6] += across * vectors[:, 6:9] + down * vectors[:, 9:]
        vectors[:, 6:] *= np.repeat(steps[::-1], 3)
        grid = {
            "image_shape": self._shape,
            "slice_thickness": self._height,
            "pixel_size": self._pixel,
        }
        return geometry._with(vectors=vectors, detector_shape=data.shape[::2], **grid)
