"""What cone beams and three-dimensional parallel beams share."""

import math
from dataclasses import FrozenInstanceError
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.caller import warn
from ..._runtime.checks import Array
from ..._runtime.limits import available_cores
from ...core import Operator
from .._cone.fdk import FDKPlan, fdk_bytes
from .._cone.projector import projector, projector_bytes
from .._cone.stack import RowFilter
from .._cone.tall_sample import doubt_height
from .._cone.views import Views
from .._fan.coverage import doubt_coverage, is_full_turn
from .._filters.operators import WeightedRamp
from .._filters.ramp import Ramp
from .._plans import Plan, scaled
from ._base import Geometry, check_scale, checked_units, doubt_span, real_list
from .fan_beam import FanBeam

_STEEPEST = math.radians(89.9)
_FAR = 1e9  # voxels to a source whose rays count as parallel


class Geometry3D(Geometry):
    """A flat detector and a volume. The `vectors` alone say where each ray runs.

    A geometry that was made `from_vectors` has None for all that describes a circular scan.
    """

    _is_cone: ClassVar[bool]
    _circular: ClassVar[tuple[str, ...]]  # the attributes that describe a circular scan

    detector_shape: tuple[int, int]
    vectors: Array
    shifts: Any
    detector_spacing: Any
    tilt: Any
    roll: Any

    @classmethod
    def from_degrees(cls, angles: ArrayLike, detector_shape: Any, **options: Any) -> Self:
        """The same as the constructor, with `angles`, `tilt` and `roll` in degrees."""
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
    ) -> Self:
        """A scan along any path, from ASTRA's twelve numbers a view. It has no `fbp`.

        They are four vectors (x, y, z), from the middle of the volume: the source, or the direction
        of parallel rays; the middle of the detector; the step from one column to the next; and the
        step from one row to the next.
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
        self = cls.__new__(cls)
        vars(self).update(
            dict.fromkeys(cls._circular),
            angles=np.unwrap(np.arctan2(-beam[:, 0], beam[:, 1])),
            detector_shape=check.sizes("detector_shape", detector_shape, 2),
            pixel_size=check.positive("pixel_size", pixel_size),
        )
        self._place(table, image_shape)
        return self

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

        Returns the beam's direction in each view, the way from the pixel `center` to the middle of
        the detector, and the steps between its columns and between its rows.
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
        vars(self).update(angles=angles, detector_shape=shape, pixel_size=pixel, center=center)
        vars(self).update(detector_spacing=(height, width), shifts=shifts, tilt=tilt, roll=roll)

        cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros(len(angles))
        beam = np.stack([-sin * math.cos(tilt), cos * math.cos(tilt), zero + math.sin(tilt)], 1)
        u = np.stack([cos, sin, zero], 1)
        v = np.cross(u, beam)
        across = width * (u * math.cos(roll) + v * math.sin(roll))
        down = height * (v * math.cos(roll) - u * math.sin(roll))
        rows, columns = (middle - center - shifts).T[..., None]
        return beam, rows * down + columns * across, across, down

    def _place(self, vectors: Array, image_shape: Any) -> None:
        """Store the vectors and the volume's shape, and check that the views see the volume."""
        vars(self).update(vectors=vectors, image_shape=(1, 1, 1))
        self._check_source()
        spacings = self._rays_3d().spacings()
        for spacing in spacings:
            check_scale(self.pixel_size, spacing * self.pixel_size)
        if image_shape is None:
            nz, n = (spacings * self.detector_shape)[:: -1 if self._is_sideways() else 1]
            if self._is_cone:  # this keeps the corners clear of the source in a wide cone
                n = min(n, 1.3 * np.hypot(*vectors[:, :2].T).max() / self.pixel_size or n)
            image_shape = [max(round(size), 1) for size in (nz, n, n)]
        vars(self).update(image_shape=check.sizes("image_shape", image_shape, 3))
        self._check_source()
        shadows = self._rays_3d().shadows(1.0 - self._is_cone / 2)
        places, ends = shadows[:2] / shadows[2], np.array(self.detector_shape)[:, None] - 0.5
        if not np.all((places.max(axis=2) > -0.5) & (places.min(axis=2) < ends), axis=0).any():
            cause = "vectors" if self.center is None else f"center={self.center} and shifts"
            raise ValueError(f"the volume is on the detector in no view: check {cause}")
        were_degrees = vars(self).pop("_were_degrees", False)
        self.__setstate__(self.__getstate__())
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
            )

    @property
    def n_detectors(self) -> int:  # type: ignore[override]
        """The number of the detector's columns."""
        return self.detector_shape[1]

    @property
    def sinogram_shape(self) -> tuple[int, int, int]:
        """(rows, angles, columns)."""
        return self.detector_shape[0], self.n_angles, self.detector_shape[1]

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete field {name!r}")

    def __getstate__(self) -> tuple[Any, ...]:
        values = ((name, getattr(self, name)) for name in (*_ALWAYS, *self._circular))
        return tuple((n, v.tobytes() if isinstance(v, np.ndarray) else v) for n, v in values)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        for name, value in state:
            if isinstance(value, bytes):  # arrays on bytes cannot be made writable
                value = np.frombuffer(value).reshape(-1, *_PER_VIEW[name])
            vars(self)[name] = value

    def __repr__(self) -> str:
        names = *self._circular, "pixel_size", "image_shape"
        shown = {name: getattr(self, name) for name in names if name != "shifts"}
        options = ", ".join(f"{name}={value}" for name, value in shown.items() if value)
        if self.center is None:
            views = f".from_vectors(<{self.n_angles} views>"
        else:
            views = (
                f"(<{self.n_angles} angles from {self.angles.min():.4g} to {self.angles.max():.4g}>"
            )
            if self.shifts.any():
                options += f", shifts=<from {self.shifts.min():.4g} to {self.shifts.max():.4g}>"
        return f"{type(self).__name__}{views}, {self.detector_shape}, {options})"

    def _of_views(self, indices: Array) -> Self:
        geometry = type(self).__new__(type(self))
        for name, _ in self.__getstate__():
            value = getattr(self, name)
            vars(geometry)[name] = value[indices] if isinstance(value, np.ndarray) else value
        geometry.__setstate__(geometry.__getstate__())
        return geometry

    def _part(self, rows: range, z: float, slices: int) -> Self:
        """The scan of some `rows` of the detector, for some `slices` from the height `z` up."""
        geometry, vectors = self[:], self.vectors.copy()
        vectors[:, 3:6] += (rows[0] + rows[-1] + 1 - self.detector_shape[0]) / 2 * vectors[:, 9:]
        vectors[:, [2, 5]] -= z + self.pixel_size * (slices - 1) / 2
        shapes = (len(rows), self.n_detectors), (slices, *self.image_shape[1:])
        vars(geometry).update(vectors=vectors, detector_shape=shapes[0], image_shape=shapes[1])
        return geometry

    def _rays_3d(self) -> Views:
        """The views, in voxels."""
        sizes = self.detector_shape, self.image_shape
        return Views.from_vectors(self.vectors / self.pixel_size, self._is_cone, *sizes)

    def _rays(self) -> tuple[Array, Array]:
        raise TypeError(f"this needs a scan of one slice, got a {type(self).__name__}")

    def _is_sideways(self) -> bool:
        """Whether the sample turns along the detector's columns, and not along its rows."""
        if self.roll is not None:
            return abs(math.tan(self.roll)) > 1
        beams, axes = _unit(self.vectors[:, :3]), _unit(self.vectors[1:, 6:].reshape(-1, 2, 3))
        across, down = np.abs(np.sum(np.diff(beams, axis=0)[:, None] * axes, axis=2)).sum(axis=0)
        return bool(down > across)

    def _no_formula(self) -> str | None:
        """What kind of scan this is, if it is no circle."""
        return "free vectors" if self.center is None else None

    def _orbit(self) -> float:
        """The radius of the source's circle, in voxels."""
        return _FAR

    def _fan(self, n: int, center: float, spacing: float) -> FanBeam:
        """The fan beam of one row, in voxels, if its rays pass the axis `spacing` apart."""
        fan, distance = FanBeam.__new__(FanBeam), self._orbit()
        detector = n, distance, distance, spacing, center, False
        fan.__setstate__((self.angles, *detector, self.image_shape[1:]))
        return fan

    def _row(self) -> tuple[int, float, float]:
        """The arguments of `_fan` for the row, or the column, that the sample turns along."""
        axis = 0 if self._is_sideways() else 1
        n = self.detector_shape[axis]
        center = (n - 1) / 2 if self.center is None else self.center[axis]
        return n, center, float(self._rays_3d().spacings()[axis])

    def _sinograms(self, data: Array) -> tuple[Array, Geometry]:
        data = data.swapaxes(-1, -3) if self._is_sideways() else data
        return data.reshape(-1, *data.shape[-2:]), self._fan(*self._row())

    def _projector(self, eps: float, dtype: np.dtype, workers: int) -> Plan:
        return scaled(projector(self._rays_3d()), self.pixel_size)

    def _projector_bytes(self, itemsize: int) -> int:
        return projector_bytes(self._rays_3d(), itemsize, available_cores())

    def _fbp(
        self, ramp: Ramp, method: str, radius: float, eps: float, dtype: np.dtype, workers: int
    ) -> Plan:
        plan = FDKPlan(self._rays_3d(), self.angles, self._fan, ramp, radius, dtype)
        return scaled(plan, 1 / self.pixel_size)

    def _fbp_bytes(self, ramp: Ramp, method: str, itemsize: int) -> int:
        kind = self._no_formula()
        if kind is None and self._orbit() <= math.hypot(*self.image_shape[1:]) / 2:
            kind = "a source that circles within the width of the volume"
        if kind is not None:
            raise ValueError(
                f"filtered backprojection has no formula for {kind}. Use a solver, such as "
                "solvers.total_variation(RadonTransform(geometry), data, 'auto') or solvers.sirt"
            )
        return fdk_bytes(self._rays_3d(), itemsize, available_cores())

    def _doubt_fbp(self) -> None:
        fan = self._fan(*self._row())
        if not self.tilt:
            doubt_coverage(fan)
        elif not is_full_turn(fan):
            warn(
                "at a tilt, filtered backprojection needs views all around the circle. Expect "
                "streaks and shading; solvers.total_variation copes better"
            )

    def _solution_check(self) -> Any:
        return lambda x: doubt_height(self._rays_3d(), x)

    def _data_weight(self, **options: Any) -> Operator:
        """That of a fan beam, along each row. On other paths, all views count alike."""
        n, center, spacing = self._row()
        if self._no_formula() is None:
            each = self._fan(n, center, spacing)._data_weight(**options)
        else:
            beams = _unit(self.vectors[:, :3] * ([1, 1, 0] if self.center is not None else 1))
            beams = beams if self.center is None else beams[np.argsort(self.angles)]
            step = (
                np.median(np.linalg.norm(np.diff(beams, axis=0), axis=1)) if len(beams) > 1 else 1
            )
            ramp = Ramp(lam=step * min(self.image_shape[1:]) / 2 / min(spacing, 1))
            each = WeightedRamp(ramp, np.full(len(beams), np.pi / len(beams)), n, **options)
        return RowFilter(each, self.sinogram_shape, self._is_sideways(), self.pixel_size**-2)


_ALWAYS = "angles", "vectors", "detector_shape", "pixel_size", "image_shape"
_PER_VIEW = {"angles": (), "vectors": (12,), "shifts": (2,)}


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
