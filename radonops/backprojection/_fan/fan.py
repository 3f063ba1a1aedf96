"""Fan-beam views, as the plans see them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .._shared.views import Sampling, Table


@dataclass(frozen=True, eq=False)
class FanViews(Table):
    """A `FanBeam`, or a row of a cone beam. Lengths are in image pixels."""

    angles: Array
    n_detectors: int
    center: float
    source: float  # its distance from the axis
    spacing: float  # between the central rays, where they pass the axis
    image_shape: tuple[int, int]
    curved: bool = False

    @property
    def n_angles(self) -> int:
        return len(self.angles)

    @property
    def sinogram_shape(self) -> tuple[int, int]:
        return self.n_angles, self.n_detectors

    @property
    def fan_angles(self) -> Array:
        """γ of each detector pixel."""
        return self.fan_angle(np.arange(self.n_detectors))

    def fan_angle(self, index: Any) -> Array:
        """γ at a detector index, which need not be whole."""
        slope = (index - self.center) * (self.spacing / self.source)
        return slope if self.curved else np.arctan(slope)

    def index(self, gamma: Any) -> Array:
        """The inverse of `fan_angle`."""
        slope = gamma if self.curved else np.tan(gamma)
        return self.center + slope * (self.source / self.spacing)

    def sampling(self) -> Sampling:
        """The views count as parallel ones, with the spacing that their rays have at the axis."""
        diameter = min(self.n_detectors, min(self.image_shape) / self.spacing)
        return Sampling(self.angles, np.zeros(self.n_angles), self.spacing, self.spacing, diameter)
