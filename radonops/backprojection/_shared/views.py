"""Parallel views as the plans see them, and what all tables of views share."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array

WINDOW_STEP = 32  # windows of the detector start at multiples of this, so that views share tables


class Table:
    """A frozen dataclass that is compared and hashed by value, even where its fields are arrays."""

    def _fields(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _compared_fields(self) -> dict[str, Any]:
        return self._fields()

    def _key(self) -> tuple[Any, ...]:
        """The fields as a hashable tuple. It is cached, as `fbp` looks it up in each call."""
        if (key := vars(self).get("_kept_key")) is None:
            values = self._compared_fields().values()
            key = tuple([v.tobytes() if isinstance(v, np.ndarray) else v for v in values])
            vars(self)["_kept_key"] = key
        return key

    def __getstate__(self) -> dict[str, Any]:
        return self._fields()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class Sampling(NamedTuple):
    """How a sinogram samples its slice, as far as `choose_lam` needs to know."""

    angles: Array
    shifts: Array  # of each view, in detector pixels
    spacing: float  # between the rays, in image pixels
    band: float  # the cutoff of FBP's windows, as a share of the detector's Nyquist frequency
    diameter: float  # of the field in which the noise counts, in detector pixels


@dataclass(frozen=True, eq=False)
class ParallelViews(Table):
    """In view k, the pixel (x, y) from the image's middle falls on offsets[k] + scale·t.

    Here t = x cos θ + y sin θ, in image pixels. Equal views share their plans.
    """

    angles: Array
    n_detectors: int
    offsets: Array  # Koshev's shift (5.8)
    image_shape: tuple[int, int]
    scale: float = 1.0  # detector pixels in one image pixel

    @property
    def n_angles(self) -> int:
        return len(self.angles)

    @property
    def sinogram_shape(self) -> tuple[int, int]:
        return self.n_angles, self.n_detectors

    @property
    def coarser(self) -> float:
        """The larger of an image pixel and a detector pixel, in detector pixels."""
        return max(self.scale, 1.0)

    def windows(self, reach: float) -> tuple[Array, "ParallelViews"]:
        """A window of each view that covers `reach` pixels on either side of the image's middle.

        A window may extend beyond the detector. Returns the pixel at which each window starts, and
        the windows as `ParallelViews`.
        """
        firsts = np.floor(self.offsets - reach).astype(int)
        firsts -= (firsts - firsts.min()) % WINDOW_STEP
        width = math.ceil(np.max(self.offsets - firsts) + reach) + 1
        return firsts, replace(self, n_detectors=width, offsets=self.offsets - firsts)

    @classmethod
    def centred(
        cls, angles: Array, half: int, image_shape: tuple[int, int], scale: float = 1.0
    ) -> "ParallelViews":
        """Views whose detector reaches `half` pixels to either side of the image's middle."""
        return cls(angles, 2 * half + 1, np.full(len(angles), float(half)), image_shape, scale)
