"""The geometry of a fan-beam scan."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.checks import Array
from ..._runtime.plain import Chain, Form, Times
from .._fan.coverage import doubt_coverage
from .._fan.fan import FanViews
from .._fan.plan import FanFBPPlan, fan_bytes, shared_fan_plan
from .._fan.shifted import Shifted
from .._fan.solver_aids import FanDataWeight
from .._filters.ramp import Ramp
from .._plain.fan import fan_fbp, fan_projector
from .._shared.plans import Plan, scaled
from .._shared.views import Sampling
from ._base import (
    Geometry,
    checked_distances,
    checked_shifts,
    checked_units,
    doubt_distances,
    doubt_span,
    real_list,
)

__all__ = ["FanBeam"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class FanBeam(Geometry):
    """Angles, source, detector and image grid of a fan-beam scan. Immutable and hashable.

    ``geometry[views]`` is the geometry of ``sinogram[views]``, for a slice, indices or a mask.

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
        The width of a detector pixel, on the detector; `pixel_size` by default.
    center
        The detector index of the ray through the rotation axis; (n_detectors − 1)/2 by default.
    curved
        Whether the detector is an arc around the source. By default it is flat.
    image_shape
        (ny, nx), or one size for both. By default the detector's width, scaled to the axis.
    pixel_size
        The side of an image pixel. All lengths are in its unit, and `fbp` gives attenuation per
        that unit. Only `center` and `shifts` are in detector pixels.
    shifts
        One number for each view, which is added to `center` in that view; zeros by default.

    Notes
    -----
    Pixel ``[i, j]`` lies at (x, y) = (j − (nx − 1)/2, (ny − 1)/2 − i)·`pixel_size`.
    At the angle θ the source is at D·(sin θ, −cos θ), where D is `source_distance`.
    In view k, detector pixel d lies at u = (d − `center` − ``shifts[k]``)·`detector_spacing`. Its
    ray leaves the source at the fan angle γ = arctan(u/`detector_distance`), or at
    γ = u/`detector_distance` on a curved detector.
    That is the line x cos(θ − γ) + y sin(θ − γ) = D sin γ.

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
    pixel_size: float
    shifts: Array

    def __init__(
        self,
        angles: ArrayLike,
        n_detectors: int,
        *,
        source_distance: float,
        detector_distance: float,
        detector_spacing: float | None = None,
        center: float | None = None,
        curved: bool = False,
        image_shape: int | tuple[int, int] | None = None,
        pixel_size: float = 1.0,
        shifts: ArrayLike | None = None,
    ) -> None:
        lengths = source_distance, detector_distance, pixel_size, detector_spacing
        self._check(angles, n_detectors, lengths, center, shifts, curved, image_shape)
        doubt_span(self.angles)

    @classmethod
    def from_degrees(
        cls,
        angles: ArrayLike,
        n_detectors: int,
        *,
        source_distance: float,
        detector_distance: float,
        detector_spacing: float | None = None,
        center: float | None = None,
        curved: bool = False,
        image_shape: int | tuple[int, int] | None = None,
        pixel_size: float = 1.0,
        shifts: ArrayLike | None = None,
    ) -> "FanBeam":
        """The same, with `angles` in degrees."""
        radians, self = np.deg2rad(real_list("angles", angles)), cls.__new__(cls)
        lengths = source_distance, detector_distance, pixel_size, detector_spacing
        self._check(radians, n_detectors, lengths, center, shifts, curved, image_shape)
        doubt_span(self.angles, were_degrees=True)
        return self

    @property
    def fan_angles(self) -> Array:
        """γ of each detector pixel in a view with no shift, in radians."""
        return self._fan().fan_angle(np.arange(self.n_detectors) + self._usual_shift)

    @property
    def _usual_shift(self) -> float:
        return float(np.median(self.shifts))

    def _check(
        self, angles: Any, n: Any, lengths: Any, center: Any, shifts: Any, curved: Any, shape: Any
    ) -> None:
        """Check the arguments, and store them."""
        angles, n = real_list("angles", angles), check.integer("n_detectors", n)
        source, detector = checked_distances(*lengths[:2])
        pixel, spacing = checked_units(*lengths[2:])
        if not isinstance(curved, bool | np.bool_):
            raise TypeError(f"curved must be True or False, got {curved!r}")
        if shape is None:  # the second size keeps the corners clear of the source in a wide fan
            shape = round(n * spacing * source / detector / pixel)
            shape = max(min(shape, int(1.3 * source / pixel)), 1)
        shape = check.sizes("image_shape", shape, 2)
        corner = pixel * math.hypot(*shape) / 2
        if source <= corner:
            raise ValueError(
                f"the source lies inside the image: source_distance is {source:g}, but an image of "
                f"shape {shape} reaches {corner:.4g} from the axis, with pixel_size={pixel:g}"
            )
        widest = math.asin(corner / source)  # beyond it, the detector sees nothing
        reach = (widest if curved else math.tan(widest)) * detector / spacing
        shifts = checked_shifts(shifts, len(angles))
        reach += np.abs(shifts).max()
        center = check.number(
            "center", (n - 1) / 2 if center is None else center, -reach, n - 1 + reach
        )
        arc = max(center + shifts.max(), n - 1 - center - shifts.min()) * spacing / detector
        if curved and arc >= math.pi / 2:
            raise ValueError(
                f"a curved detector must stay within 90° of the central ray, got "
                f"{math.degrees(arc):.4g}°: check detector_spacing and detector_distance"
            )
        doubt_distances(source, detector)
        self._store(angles=angles, n_detectors=n, center=center, curved=bool(curved))
        self._store(source_distance=source, detector_distance=detector, detector_spacing=spacing)
        self._store(image_shape=shape, pixel_size=pixel, shifts=shifts)

    def _fan(self) -> FanViews:
        """The views, all with the usual shift."""
        source = self.source_distance / self.pixel_size
        lengths = source, self.detector_spacing * source / self.detector_distance
        detector = self.n_detectors, self.center + self._usual_shift
        return FanViews(self.angles, *detector, *lengths, self.image_shape, self.curved)

    def _jitter(self) -> Array:
        """The shifts that `_fan` leaves out."""
        return self.shifts - self._usual_shift

    def _projector(self, method: str, eps: float, dtype: np.dtype, workers: int) -> Plan:
        shifted = Shifted.for_projector(self._fan(), self._jitter(), eps)
        plan = shared_fan_plan(shifted.fan, eps, dtype, workers)
        return scaled(shifted.around(plan, dtype), self.pixel_size)

    def _projector_bytes(self, method: str, itemsize: int) -> int:
        return fan_bytes(Shifted.for_projector(self._fan(), self._jitter(), 1e-4).fan, itemsize)

    def _fbp(
        self, ramp: Ramp, method: str, radius: float, eps: float, dtype: np.dtype, workers: int
    ) -> Plan:
        shifted = Shifted.for_fbp(self._fan(), self._jitter(), eps)
        plan = FanFBPPlan(shifted.fan, ramp, method, radius, eps, dtype, workers)
        return scaled(shifted.around(plan, dtype), 1 / self.pixel_size)

    def _fbp_bytes(self, ramp: Ramp, method: str, itemsize: int) -> int:
        fan = Shifted.for_fbp(self._fan(), self._jitter(), 1e-4).fan
        return fan_bytes(fan, itemsize, method, ramp.edge)

    def _plain_projector(self, eps: float) -> Form:
        shifted = Shifted.for_projector(self._fan(), self._jitter(), eps)
        projector = fan_projector(shifted.fan, eps)
        return Chain(Times(self.pixel_size), projector, shifted.plain_form(self.n_detectors))

    def _plain_fbp(self, ramp: Ramp, radius: float, eps: float) -> Form:
        shifted = Shifted.for_fbp(self._fan(), self._jitter(), eps)
        fbp = fan_fbp(shifted.fan, ramp, radius, eps)
        return Chain(shifted.plain_form(self.n_detectors), fbp, Times(1 / self.pixel_size))

    def _doubt_fbp(self) -> None:
        doubt_coverage(self._fan())

    def _data_weight(self, **options: Any) -> FanDataWeight:
        return FanDataWeight(self._fan(), self.pixel_size**-2, **options)

    def _sinograms(self, data: Array) -> tuple[Array, Sampling]:
        sampling = self._fan().sampling()._replace(shifts=self.shifts)
        return data[None] if data.ndim == 2 else data, sampling

    def _rays(self) -> tuple[Array, Array]:
        gamma = self._fan().fan_angle(np.arange(self.n_detectors) - self._jitter()[:, None])
        return self.angles[:, None] - gamma, self.source_distance * np.sin(gamma)
