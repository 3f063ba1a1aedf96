"""What cone beams and three-dimensional parallel beams share."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.caller import warn
from ..._runtime.checks import Array
from ..._runtime.limits import available_cores
from ...core import Operator
from .._fan.coverage import doubt_coverage, is_full_turn
from .._fan.fan import FanViews
from .._fan.solver_aids import FanDataWeight
from .._filters.operators import WeightedRamp
from .._filters.ramp import Ramp
from .._shared.plans import Plan, scaled
from .._shared.views import Sampling
from .._three_d.direct.orbit import Orbit, fitted_orbit
from .._three_d.direct.projector import projector, projector_bytes
from .._three_d.direct.set_upright import set_upright
from .._three_d.direct.stack import RowFilter
from .._three_d.direct.tall_sample import doubt_height
from .._three_d.direct.views import Views
from .._three_d.fdk.plan import FDKPlan, fdk_bytes
from .._three_d.fourier.gain import fourier_gain
from .._three_d.fourier.projector import FourierProjector
from .._three_d.fourier.sums import fourier_bytes
from ._base import (
    Geometry,
    check_scale,
    checked_origin,
    checked_thickness,
    checked_units,
    doubt_span,
    real_list,
)

_STEEPEST = math.radians(89.9)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Geometry3D(Geometry):
    """A flat detector and a volume. The `vectors` alone say where each ray runs.

    A geometry that was made `from_vectors` has None for all that describes a circular scan.
    """

    _is_cone: ClassVar[bool]

    angles: Array
    detector_shape: tuple[int, int]
    detector_spacing: Any
    center: Any
    tilt: Any
    roll: Any
    shifts: Any
    pixel_size: float
    image_shape: tuple[int, int, int]
    origin: tuple[float, float, float]
    slice_thickness: float
    vectors: Array = field(init=False)

    @classmethod
    def from_degrees(cls, angles: ArrayLike, detector_shape: Any, **options: Any) -> Self:
        """Like the constructor, but with `angles`, `tilt` and `roll` in degrees."""
        for name, limit in ("tilt", math.degrees(_STEEPEST)), ("roll", 360):
            options[name] = math.radians(check.number(name, options.get(name, 0), -limit, limit))
        self = cls.__new__(cls)
        vars(self)["_were_degrees"] = True
        cls.__init__(self, np.deg2rad(real_list("angles", angles)), detector_shape, **options)  # type: ignore[call-arg]
        return self

    @classmethod
    def from_vectors(
        cls,
        vectors: ArrayLike,
        detector_shape: int | tuple[int, int],
        *,
        pixel_size: float = 1.0,
        image_shape: int | tuple[int, int, int] | None = None,
        origin: tuple[float, float, float] = (0, 0, 0),
        slice_thickness: float | None = None,
    ) -> Self:
        """A scan along any path, from twelve numbers per view in ASTRA's convention.

        Each row of `vectors` holds four vectors (x, y, z): the source, or the direction of parallel
        rays; the middle of the detector; the step from one column to the next; and the step from
        one row to the next. `origin` is the middle of the volume in the same coordinates.

        `fbp` accepts such a scan if the source runs on a circle around an axis along z, or if
        parallel rays keep one tilt to z. The axis may lie anywhere, and the detector may have any
        orientation.
        """
        table = _real_table("vectors", vectors, None, 12)
        beam, middle, across, down = table.reshape(-1, 4, 3).swapaxes(0, 1)
        beam, normal = middle - beam if cls._is_cone else beam, np.cross(across, down)
        lengths = np.linalg.norm([across, down, beam, normal], axis=2)
        for view in np.flatnonzero(lengths[3] <= 1e-6 * lengths[0] * lengths[1])[:1]:
            raise ValueError(
                f"the detector's axes must be neither parallel nor zero, but view {view} of "
                f"vectors has {across[view].tolist()} and {down[view].tolist()}"
            )
        facing = np.abs(np.sum(beam * normal, axis=1))
        for view in np.flatnonzero(facing <= 1e-6 * lengths[2] * lengths[3])[:1]:
            raise ValueError(
                f"the rays must cross the detector, but in view {view} of vectors they run along "
                f"{beam[view].tolist()}, which lies in its plane"
            )
        self = cls.__new__(cls)._store(**{each.name: None for each in fields(cls)})
        self._store(
            angles=np.unwrap(np.arctan2(-beam[:, 0], beam[:, 1])),
            detector_shape=check.sizes("detector_shape", detector_shape, 2),
            pixel_size=check.positive("pixel_size", pixel_size),
        )
        self._place(table, image_shape, origin, slice_thickness)
        return self

    def _compared_fields(self) -> dict[str, Any]:
        # The angles of a free path only restate its vectors. Their last bits depend on the
        # processor, so a geometry that was pickled on another machine would seem to differ.
        return self._fields() | ({"angles": None} if self.center is None else {})

    def _on_circle(
        self,
        angles: ArrayLike,
        detector_shape: Any,
        spacing: Any,
        pixel_size: Any,
        center: Any,
        shifts: Any,
        tilt: Any,
        roll: Any,
    ) -> tuple[Array, Array, Array, Array]:
        """Check and store these arguments.

        Returns the beam's direction in each view, the vector from the pixel `center` to the middle
        of the detector, and the steps between its columns and between its rows.
        """
        angles, shape = (
            real_list("angles", angles),
            check.sizes("detector_shape", detector_shape, 2),
        )
        (pixel, height), (_, width) = (
            checked_units(pixel_size, each) for each in _pair("detector_spacing", spacing, True)
        )
        middle = (np.array(shape) - 1) / 2
        center = _pair("center", middle if center is None else center, False)
        center = tuple(check.number("center", index) for index in center)
        shifts = np.zeros((len(angles), 2)) if shifts is None else shifts
        shifts = _real_table("shifts", shifts, len(angles), 2)
        tilt, roll = _radians("tilt", tilt, _STEEPEST), _radians("roll", roll, 2 * math.pi)
        self._store(angles=angles, detector_shape=shape, pixel_size=pixel, center=center)
        self._store(detector_spacing=(height, width), shifts=shifts, tilt=tilt, roll=roll)

        cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros(len(angles))
        beam = np.stack([-sin * math.cos(tilt), cos * math.cos(tilt), zero + math.sin(tilt)], 1)
        u = np.stack([cos, sin, zero], 1)
        v = np.cross(u, beam)
        across = width * (u * math.cos(roll) + v * math.sin(roll))
        down = height * (v * math.cos(roll) - u * math.sin(roll))
        rows, columns = (middle - center - shifts).T[..., None]
        return beam, rows * down + columns * across, across, down

    def _place(self, vectors: Array, image_shape: Any, origin: Any, thickness: Any) -> None:
        """Store the vectors and the volume's grid, and check that the views see the volume."""
        pixel = self.pixel_size
        origin, thickness = checked_origin(origin, 3, pixel), checked_thickness(thickness, pixel)
        self._store(
            vectors=vectors, image_shape=(1, 1, 1), origin=origin, slice_thickness=thickness
        )
        self._check_source()
        spacings = self._rays_3d().spacings(in_lengths=True)
        for spacing in spacings:
            check_scale(pixel, spacing * pixel)
        if image_shape is None:
            height, n = (spacings * self.detector_shape)[:: -1 if self._is_sideways() else 1]
            if self._is_cone:  # this keeps the corners clear of the source in a wide cone
                n = min(n, 1.3 * np.hypot(*self._beams()[:, :2].T).max() / pixel or n)
            image_shape = [max(round(size), 1) for size in (height / (thickness / pixel), n, n)]
        self._store(image_shape=check.sizes("image_shape", image_shape, 3))
        self._check_source()
        shadows = self._rays_3d().shadows(1.0 - self._is_cone / 2)
        places, ends = shadows[:2] / shadows[2], np.array(self.detector_shape)[:, None] - 0.5
        if not np.all((places.max(axis=2) > -0.5) & (places.min(axis=2) < ends), axis=0).any():
            cause = "vectors" if self.center is None else f"center={self.center} and shifts"
            cause += f", and origin={origin}" if any(origin) else ""
            raise ValueError(f"the volume misses the detector in every view: check {cause}")
        were_degrees = vars(self).pop("_were_degrees", False)
        if self._no_formula() is None:  # a helix rightly spans many turns
            doubt_span(self.angles, were_degrees)

    def _check_source(self) -> None:
        for view in np.flatnonzero(self._rays_3d().shadows(0.5)[2].min(axis=1) <= 0)[:1]:
            distance = getattr(self, "source_distance", None)
            source = self.vectors[view, :3].round(6).tolist()
            raise ValueError(
                f"the source lies inside the volume, or is level with a part of it: in view {view} "
                f"it is at {source}{f' (source_distance={distance:g})' if distance else ''}, and "
                f"the volume has shape {self.image_shape} with pixel_size={self.pixel_size:g}"
                + (f" around origin={self.origin}" if any(self.origin) else "")
            )

    @property
    def n_detectors(self) -> int:  # type: ignore[override]
        """The number of the detector's columns."""
        return self.detector_shape[1]

    @property
    def sinogram_shape(self) -> tuple[int, int, int]:
        """The shape of the data: (rows, angles, columns)."""
        return self.detector_shape[0], self.n_angles, self.detector_shape[1]

    def _part(self, rows: range, z: float, slices: int) -> Self:
        """The scan of some `rows` of the detector, for some `slices` from the height `z` up."""
        vectors = self.vectors.copy()
        vectors[:, 3:6] += (rows[0] + rows[-1] + 1 - self.detector_shape[0]) / 2 * vectors[:, 9:]
        return self._with(
            vectors=vectors,
            detector_shape=(len(rows), self.n_detectors),
            center=self.center and (self.center[0] - rows[0], self.center[1]),
            image_shape=(slices, *self.image_shape[1:]),
            origin=(*self.origin[:2], z + self.slice_thickness * (slices - 1) / 2),
        )

    def _rays_3d(self) -> Views:
        """The views, in voxels. For a helix or free vectors, the axis is the volume's middle."""
        pixel, sizes = self.pixel_size, (self.detector_shape, self.image_shape)
        grid = np.divide(self.origin, pixel), self.slice_thickness / pixel
        views = Views.from_vectors(self.vectors / pixel, self._is_cone, *sizes, *grid)
        z, y, x = views.middle
        return views if self._no_formula() is None else replace(views, axis=(y, x), height=z)

    def _beams(self) -> Array:
        """The direction of parallel rays, or in a cone beam the source's position from the axis."""
        is_moved = self._is_cone and self.center is None
        return self.vectors[:, :3] - np.multiply(self.origin, is_moved)

    def _rays(self) -> tuple[Array, Array]:
        raise TypeError(f"this needs a scan of one slice, got a {type(self).__name__}")

    def _is_sideways(self) -> bool:
        """Whether the sample moves along the detector's columns, and not along its rows."""
        if self.roll is not None:
            return abs(math.tan(self.roll)) > 1
        beams, axes = _unit(self._beams()), _unit(self.vectors[1:, 6:].reshape(-1, 2, 3))
        across, down = np.abs(np.sum(np.diff(beams, axis=0)[:, None] * axes, axis=2)).sum(axis=0)
        return bool(down > across)

    def _no_formula(self) -> str | None:
        """A name for this kind of scan in messages, or None if its arguments give a circle."""
        return "free vectors" if self.center is None else None

    def _orbit(self) -> Orbit:
        """The circular scan that filtered backprojection needs. It raises if there is none."""
        kind, views = self._no_formula(), self._rays_3d()
        orbit = None if kind else Orbit(views, self.angles, bool(self.tilt))
        if self.center is None:
            orbit = fitted_orbit(views)
            path = "source runs on no level circle" if self._is_cone else "rays have no common tilt"
            kind = f"free vectors whose {path}"
        if orbit is not None:
            corner = np.abs(np.subtract(orbit.views.axis, views.middle[1:])) + views.middle[1:]
            if orbit.views.source_distance > math.hypot(*corner + 0.5):
                return orbit
            kind = "a source that circles within the width of the volume"
        raise ValueError(
            f"filtered backprojection has no formula for {kind}. Use a solver, such as "
            "solvers.total_variation(RadonTransform(geometry), data, 'auto') or solvers.sirt"
        )

    def _fan(self, views: Views, angles: Array) -> FanViews:
        """The fan beam of the row, or the column, that the sample turns along.

        A region off the axis gets the fan of the whole slice, which is as wide as the detector. An
        axis that was fitted to free vectors is never exactly in the middle, so it may be off by
        half a voxel.
        """
        along = 0 if self._is_sideways() else 1
        fan = views.fan(angles, along, self.center and self.center[along])
        if math.dist(views.axis, views.middle[1:]) <= (0.5 if self.center is None else 0):
            return fan
        size = max(fan.n_detectors * fan.spacing, min(fan.image_shape))
        return replace(fan, image_shape=(round(size), round(size)))

    def _circle(self) -> tuple[float, float, float]:
        views, angles, _ = self._orbit()
        return *views.axis, min(self._fan(views, angles).image_shape) / 2

    def _sinograms(self, data: Array) -> tuple[Array, Sampling]:
        data = data.swapaxes(-1, -3) if self._is_sideways() else data
        fan = self._fan(self._rays_3d(), self.angles)
        return data.reshape(-1, *data.shape[-2:]), fan.sampling()

    def _checked_method(self, method: str) -> str:
        if method == "fourier" and (kind := self._no_formula()):
            raise ValueError(
                f"method='fourier' needs a circular scan, and cannot take {kind}. Use the direct "
                "method, which is the default: method='direct'"
            )
        return method if method in ("fourier", "direct") else super()._checked_method(method)

    def _projector(self, method: str, eps: float, dtype: np.dtype, workers: int) -> Plan:
        if method == "fourier":
            return FourierProjector(self._rays_3d(), self.angles, self.pixel_size, eps, dtype)
        return scaled(projector(self._rays_3d()), self.pixel_size)

    def _projector_bytes(self, method: str, itemsize: int) -> int:
        if method == "fourier":
            return fourier_bytes(self._rays_3d(), itemsize)
        return projector_bytes(self._rays_3d(), itemsize, available_cores())

    def _fbp(
        self, ramp: Ramp, method: str, radius: float, eps: float, dtype: np.dtype, workers: int
    ) -> Plan:
        (views, angles, _), gridding = self._orbit(), eps if method == "fourier" else None
        return FDKPlan(views, angles, ramp, radius, self.pixel_size, gridding, dtype)

    def _fbp_bytes(self, ramp: Ramp, method: str, itemsize: int) -> int:
        if method == "fourier":
            return fourier_bytes(self._orbit().views, itemsize)
        return fdk_bytes(self._orbit().views, itemsize, available_cores())

    def _fourier_gain(self) -> float:
        """The estimated speed-up of `fbp` by the Fourier method, or 0 if that cannot be used."""
        if self._no_formula():
            return 0
        views, angles, _ = self._orbit()
        return fourier_gain(set_upright(views, angles)[0], self._circle()[2])

    def _doubt_fbp(self) -> None:
        views, angles, is_tilted = self._orbit()
        fan = self._fan(views, angles)
        if self._is_cone and not is_tilted:  # untilted parallel rays get no warning, as in 2-D
            doubt_coverage(fan)
        elif is_tilted and not is_full_turn(fan):
            warn(
                "at a tilt, filtered backprojection needs views all around the circle. Expect "
                "streaks and shading; solvers.total_variation copes better"
            )

    def _solution_check(self) -> Any:
        return lambda x: doubt_height(self._rays_3d(), x)

    def _data_weight(self, **options: Any) -> Operator:
        """A fan beam's data weight along each row. Off a circle, all views get equal weights."""
        fan = replace(self._fan(self._rays_3d(), self.angles), image_shape=self.image_shape[1:])
        each: Operator
        if self._no_formula() is None:
            each = FanDataWeight(fan, 1.0, **options)
        else:
            beams = _unit(self._beams() * ([1, 1, 0] if self.center is not None else 1))
            beams = beams if self.center is None else beams[np.argsort(self.angles)]
            step = (
                np.median(np.linalg.norm(np.diff(beams, axis=0), axis=1)) if len(beams) > 1 else 1
            )
            ramp = Ramp(lam=step * min(self.image_shape[1:]) / 2 / min(fan.spacing, 1))
            each = WeightedRamp(
                ramp, np.full(len(beams), np.pi / len(beams)), fan.n_detectors, **options
            )
        return RowFilter(each, self.sinogram_shape, self._is_sideways(), self.pixel_size**-2)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _pair(name: str, value: Any, one_will_do: bool) -> tuple[Any, ...]:
    if one_will_do and np.ndim(value) == 0:
        return value, value
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be two numbers (row, column), got {value!r}")
    return tuple(value)


def _radians(name: str, value: Any, limit: float) -> float:
    if abs(angle := check.number(name, value)) > limit + 1e-12:
        raise ValueError(
            f"{name} must be in radians, within ±{limit:.4g}, got {value}; see from_degrees"
        )
    return angle


def _real_table(name: str, values: ArrayLike, count: int | None, width: int) -> Array:
    """Return `values` as finite float64, with `width` numbers for each of `count` views."""
    table = check.numeric(name, values)
    if table.ndim != 2 or table.shape[1] != width or len(table) != (count or len(table) or 1):
        raise ValueError(f"{name} must have shape ({count or 'views'}, {width}), got {table.shape}")
    check.finite(name, table)
    return real_list(name, table.ravel()).reshape(table.shape)
