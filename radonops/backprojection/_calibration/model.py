"""The projector for binned data, on a grid that holds all that their rays cross.

The user's own grid plays no part. It may be a region, or the sample may be taller or wider than it,
and what an image cannot hold would be mistaken for a fault of the geometry.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..radon import RadonTransform
from .binning import Binned, spacings
from .unknowns import OF_EACH_VIEW, Values, arguments, is_volume

_WIDER = 1.5  # the grid over the field, if the sample reaches beyond that
_WIDEST = 2.5  # the same at a tilt


class Model:
    """The grid suits geometries near these `values`. Its `support` may hold material."""

    def __init__(self, binned: Binned, geometry: Any, values: Values, workers: int | None) -> None:
        self.binned, self._geometry, self._workers = binned, geometry[binned.views], workers
        self._sizes = np.array(binned.data.shape[::2])
        self.sides = spacings(geometry) * binned.steps
        """The height and the width of a binned pixel, scaled to the axis."""
        self._height, self._pixel = self.sides[[1 - binned.axis, binned.axis]]
        self._shape = self._own_shape() if geometry.center is None else self._shape_for(values)
        y, x = np.indices(self._shape[-2:]) - np.subtract(self._shape[-2:], 1)[:, None, None] / 2
        radius = math.inf if geometry.center is None else len(x) / 2
        self.support = (np.hypot(x, y) <= radius).astype(np.float32)

    def unit(self, name: str) -> float:
        """The change of an unknown that moves the data by up to about one binned pixel."""
        if name.startswith(("row", "column")):
            return self.binned.steps[int(name.startswith("column"))]
        return 2 / self._sizes[self.binned.axis]

    def projector(self, values: Values) -> RadonTransform:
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
        cos = math.cos(values["tilt"])
        rise = getattr(geometry, "pitch", 0) * (geometry.angles.min() + geometry.angles.max())
        changes["origin"] = 0, 0, self._middle(values)[0] / cos + rise / (4 * math.pi)
        changes["slice_thickness"] = self._height / cos
        changes["detector_shape"] = data.shape[::2]
        changes["detector_spacing"] = tuple(steps * geometry.detector_spacing)
        return RadonTransform(replace(geometry, **changes), method="direct", **options)

    def _middle(self, values: Values) -> tuple[float, float]:
        """The v and u of the binned detector's middle, from the beam's axis."""
        first, steps, roll = self.binned.first, self.binned.steps, values.get("roll", 0.0)
        center = [values.get("row", 0), values["column"]] + self._geometry.shifts.mean(axis=0)
        down, across = ((first - center) / steps + (self._sizes - 1) / 2) * self.sides
        cos, sin = math.cos(roll), math.sin(roll)
        return down * cos + across * sin, across * cos - down * sin

    def _shape_for(self, values: Values) -> tuple[int, ...]:
        """A cylinder around the axis, so high that all rays leave it through its side."""
        geometry, axis, pixel = self._geometry, self.binned.axis, self._pixel
        (v, u), roll = self._middle(values), values.get("roll", 0.0)
        direction = np.sign(math.cos(roll) if axis else -math.sin(roll))
        reaches = np.abs(direction * u / pixel + np.array([-1, 1]) * (self._sizes[axis] - 1) / 2)
        wider = _WIDER
        if (sin := abs(math.sin(values.get("tilt", 0)))) and self.binned.is_cut[1 - axis].any():
            # The first and the last row see a flat sample this far from the axis.
            sizes = self._sizes * self.sides
            wider = np.clip(math.hypot(1, sizes[1 - axis] / sizes[axis] / sin), _WIDER, _WIDEST)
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
        is_cut = self.binned.is_cut.any(axis=1)
        sizes *= np.where([is_cut.any(), *[is_cut[self.binned.axis]] * 2], _WIDER, 1)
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
