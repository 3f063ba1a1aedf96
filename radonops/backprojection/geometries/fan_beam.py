"""The geometry of a fan-beam scan."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.caller import warn
from ..._runtime.checks import Array
from .._fan.coverage import doubt_coverage
from .._fan.plan import FanFBPPlan, fan_bytes, shared_fan_plan
from .._fan.solver_aids import FanDataWeight
from .._filters.ramp import Ramp
from .._plans import Plan
from ._base import Geometry, doubt_span, real_list

__all__ = ["FanBeam"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class FanBeam(Geometry):
    """Angles, source, detector and image grid of a fan-beam scan. Immutable and hashable.

    All lengths are in image pixels. ``geometry[views]`` is the geometry of ``sinogram[views]``,
    for a slice, indices or a mask.

    Parameters
    ----------
    angles
        Of the source, in radians, in any order, spacing and offset.
    n_detectors
        The number of detector pixels.
    source_distance
        From the source to the rotation axis. The source must stay outside the image.
    detector_distance
        From the source to the detector. (ASTRA measures it from the axis.)
    detector_spacing
        The width of a detector pixel, on the detector.
    center
        The detector index of the ray through the rotation axis; (n_detectors − 1)/2 by default.
    curved
        Whether the detector is an arc around the source. By default it is flat.
    image_shape
        (ny, nx), or one size for both. By default the detector's width, scaled to the axis.

    Notes
    -----
    Pixel ``[i, j]`` lies at x = j − (nx − 1)/2, y = (ny − 1)/2 − i. At the angle θ the source is at
    D·(sin θ, −cos θ), where D is `source_distance`. Detector pixel d lies at
    u = (d − `center`)·`detector_spacing`. Its ray leaves the source at the fan angle
    γ = arctan(u/`detector_distance`), or γ = u/`detector_distance` on a curved detector. That is
    the line x cos(θ − γ) + y sin(θ − γ) = D sin γ.

    Examples
    --------
    >>> geometry = FanBeam.from_degrees(range(360), 256, source_distance=300, detector_distance=600)
    >>> geometry.sinogram_shape, geometry.image_shape
    ((360, 256), (128, 128))
    """

    angles: Array
    n_detectors: int
    source_distance: float
    detector_distance: float
    detector_spacing: float
    center: float
    curved: bool
    image_shape: tuple[int, int]

    def __init__(
        self,
        angles: ArrayLike,
        n_detectors: int,
        *,
        source_distance: float,
        detector_distance: float,
        detector_spacing: float = 1.0,
        center: float | None = None,
        curved: bool = False,
        image_shape: int | tuple[int, int] | None = None,
    ) -> None:
        lengths = source_distance, detector_distance, detector_spacing
        self._check(angles, n_detectors, lengths, center, curved, image_shape)
        doubt_span(self.angles)

    @classmethod
    def from_degrees(
        cls,
        angles: ArrayLike,
        n_detectors: int,
        *,
        source_distance: float,
        detector_distance: float,
        detector_spacing: float = 1.0,
        center: float | None = None,
        curved: bool = False,
        image_shape: int | tuple[int, int] | None = None,
    ) -> "FanBeam":
        """The same, with `angles` in degrees."""
        radians, self = np.deg2rad(real_list("angles", angles)), cls.__new__(cls)
        lengths = source_distance, detector_distance, detector_spacing
        self._check(radians, n_detectors, lengths, center, curved, image_shape)
        doubt_span(self.angles, were_degrees=True)
        return self

    @property
    def fan_angles(self) -> Array:
        """γ of each detector pixel, in radians: the angle of its ray from that through the axis."""
        return self._fan_angle(np.arange(self.n_detectors))

    def _check(
        self, angles: Any, n: Any, lengths: tuple[Any, ...], center: Any, curved: Any, shape: Any
    ) -> None:
        """Check the arguments, and store them."""
        angles, n = real_list("angles", angles), check.integer("n_detectors", n)
        names = "source_distance", "detector_distance", "detector_spacing"
        source, detector, spacing = map(check.positive, names, lengths)
        if not isinstance(curved, bool | np.bool_):
            raise TypeError(f"curved must be True or False, got {curved!r}")
        if shape is None:  # the second size keeps the corners clear of the source in a wide fan
            shape = max(min(round(n * spacing * source / detector), int(1.3 * source)), 1)
        shape = check.sizes("image_shape", shape, 2)
        corner = math.hypot(*shape) / 2
        if source <= corner:
            raise ValueError(
                f"the source lies inside the image: source_distance is {source:g}, but an image of "
                f"shape {shape} reaches {corner:.4g} from the axis. All lengths are in image pixels"
            )
        widest = math.asin(corner / source)  # beyond it, the detector sees nothing
        reach = (widest if curved else math.tan(widest)) * detector / spacing
        center = check.number(
            "center", (n - 1) / 2 if center is None else center, -reach, n - 1 + reach
        )
        arc = max(center, n - 1 - center) * spacing / detector
        if curved and arc >= math.pi / 2:
            raise ValueError(
                f"a curved detector must stay within 90° of the central ray, got "
                f"{math.degrees(arc):.4g}°: check detector_spacing and detector_distance"
            )
        if detector < source * (1 - 1e-6):
            warn(
                f"detector_distance={detector:g} is less than source_distance={source:g}, which "
                "puts the detector before the axis. Both are measured from the source: if yours "
                f"is from the axis, pass detector_distance={source + detector:g}"
            )
        self.__setstate__((angles, n, source, detector, spacing, center, bool(curved), shape))

    def __getstate__(self) -> tuple[Any, ...]:
        return self.angles.tobytes(), *(getattr(self, name) for name in _STATE)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        angles = np.frombuffer(bytes(state[0]))  # arrays on bytes cannot be made writable
        vars(self).update(zip(_STATE, state[1:], strict=True), angles=angles)

    def __repr__(self) -> str:
        return (
            f"FanBeam(<{self.n_angles} angles from {self.angles.min():.4g} to "
            f"{self.angles.max():.4g}>, {self.n_detectors}, "
            f"source_distance={self.source_distance:g}, "
            f"detector_distance={self.detector_distance:g}, "
            f"detector_spacing={self.detector_spacing:g}, center={self.center:g}, "
            f"curved={self.curved}, image_shape={self.image_shape})"
        )

    @property
    def _axis_spacing(self) -> float:
        return self.detector_spacing * self.source_distance / self.detector_distance

    def _fan_angle(self, index: Any) -> Array:
        """γ at a detector index, which need not be whole."""
        slope = (index - self.center) * (self.detector_spacing / self.detector_distance)
        return slope if self.curved else np.arctan(slope)

    def _index(self, gamma: Any) -> Array:
        """The inverse of `_fan_angle`."""
        slope = gamma if self.curved else np.tan(gamma)
        return self.center + slope * (self.detector_distance / self.detector_spacing)

    def _projector(self, eps: float, dtype: np.dtype, workers: int) -> Plan:
        return shared_fan_plan(self, eps, dtype, workers)

    def _projector_bytes(self, itemsize: int) -> int:
        return fan_bytes(self, itemsize)

    def _fbp(self, *settings: Any) -> Plan:
        return FanFBPPlan(self, *settings)

    def _fbp_bytes(self, ramp: Ramp, method: str, itemsize: int) -> int:
        return fan_bytes(self, itemsize, method, ramp.edge)

    def _doubt_fbp(self) -> None:
        doubt_coverage(self)

    def _data_weight(self, **options: Any) -> FanDataWeight:
        return FanDataWeight(self, **options)

    def _field_width(self) -> float:
        return min(self.n_detectors, min(self.image_shape) / self._axis_spacing)

    def _of_views(self, indices: Array) -> "FanBeam":
        geometry = FanBeam.__new__(FanBeam)
        geometry.__setstate__((self.angles[indices], *self.__getstate__()[1:]))
        return geometry

    def _rays(self) -> tuple[Array, Array]:
        gamma = self.fan_angles
        return self.angles[:, None] - gamma, self.source_distance * np.sin(gamma)


_STATE = (
    "n_detectors",
    "source_distance",
    "detector_distance",
    "detector_spacing",
    "center",
    "curved",
    "image_shape",
)
