"""The geometry of a parallel-beam scan."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.checks import Array
from .._bst import plan as bst
from .._filters.angle_weights import angle_weights
from .._filters.operators import WeightedRamp
from .._filters.ramp import Ramp
from .._parallel_fbp import parallel_fbp, working_bytes
from .._plans import Plan
from .._views import ParallelViews
from ._base import Geometry, doubt_span, real_list

__all__ = ["ParallelBeam"]

_FARTHEST = 1e6  # pixels; a larger shift or origin is in other units


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ParallelBeam(Geometry):
    """Angles, detector and image grid of a parallel-beam scan. Immutable and hashable.

    ``geometry[views]`` is the geometry of ``sinogram[views]``, for a slice, indices or a mask.

    Parameters
    ----------
    angles
        In radians, in any order, spacing and offset. A span that looks like degrees, or like
        radians that were converted twice, warns.
    n_detectors
        The number of detector pixels. All lengths are in detector pixels.
    center
        The detector index on which the rotation axis falls; (n_detectors − 1)/2 by default.
    image_shape
        (ny, nx), or one size for both; as wide as the detector by default.
    shifts
        One number for each view, which is added to `center` in that view; zeros by default.
    origin
        The (x, y) of the image's middle, measured from the rotation axis. With a small
        `image_shape`, it selects a region of interest.

    Notes
    -----
    Pixel ``[i, j]`` lies at x = origin[0] + j − (nx − 1)/2, y = origin[1] + (ny − 1)/2 − i. In
    view k it falls on detector index ``center + shifts[k]`` + x cos θ + y sin θ.

    Examples
    --------
    >>> geometry = ParallelBeam.from_degrees(range(180), 256)
    >>> geometry.sinogram_shape, geometry[::4].sinogram_shape
    ((180, 256), (45, 256))
    """

    angles: Array
    n_detectors: int
    center: float
    image_shape: tuple[int, int]
    shifts: Array
    origin: tuple[float, float]

    def __init__(
        self,
        angles: ArrayLike,
        n_detectors: int,
        *,
        center: float | None = None,
        image_shape: int | tuple[int, int] | None = None,
        shifts: ArrayLike | None = None,
        origin: tuple[float, float] = (0, 0),
    ) -> None:
        self._check(angles, n_detectors, center, image_shape, shifts, origin)
        doubt_span(self.angles)

    @classmethod
    def from_degrees(
        cls,
        angles: ArrayLike,
        n_detectors: int,
        *,
        center: float | None = None,
        image_shape: int | tuple[int, int] | None = None,
        shifts: ArrayLike | None = None,
        origin: tuple[float, float] = (0, 0),
    ) -> "ParallelBeam":
        """The same, with `angles` in degrees."""
        radians, self = np.deg2rad(real_list("angles", angles)), cls.__new__(cls)
        self._check(radians, n_detectors, center, image_shape, shifts, origin)
        doubt_span(self.angles, were_degrees=True)
        return self

    def _check(
        self, angles: Any, n: Any, center: Any, shape: Any, shifts: Any, origin: Any
    ) -> "ParallelBeam":
        """Check the arguments, and store them."""
        angles, n = real_list("angles", angles), check.integer("n_detectors", n)
        shape = check.sizes("image_shape", n if shape is None else shape, 2)
        if not (type(origin) is tuple and len(origin) == 2) and np.shape(origin) != (2,):
            raise ValueError(f"origin must be two numbers (x, y), got {origin!r}")
        origin = tuple(check.number("origin", value, -_FARTHEST, _FARTHEST) for value in origin)
        reach = math.hypot(*shape) / 2 + math.hypot(*origin)  # beyond it, the detector sees nothing
        if shifts is not None:
            shifts = real_list("shifts", shifts)
            if len(shifts) != len(angles):
                raise ValueError(f"got {len(shifts)} shifts, but there are {len(angles)} angles")
            largest = shifts[np.argmax(np.abs(shifts))]
            reach += abs(check.number("shifts", largest, -_FARTHEST, _FARTHEST))
        center = (n - 1) / 2 if center is None else center
        center = check.number("center", center, -reach, n - 1 + reach)
        self.__setstate__((angles, n, center, shape, shifts, origin))
        return self

    def __getstate__(self) -> tuple[Any, ...]:
        state = self.angles.tobytes(), self.n_detectors, self.center, self.image_shape
        if self.shifts.any() or any(self.origin):
            return *state, self.shifts.tobytes(), self.origin
        return state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        angles, n_detectors, center, image_shape, *moved = state
        shifts, origin = moved or (None, (0.0, 0.0))
        angles = bytes(angles)  # arrays on bytes cannot be made writable
        vars(self).update(
            angles=np.frombuffer(angles),
            n_detectors=n_detectors,
            center=center,
            image_shape=image_shape,
            shifts=np.frombuffer(bytes(len(angles) if shifts is None else shifts)),
            origin=origin,
        )

    def __repr__(self) -> str:
        extras = f", origin={self.origin}" if any(self.origin) else ""
        if self.shifts.any():
            extras += f", shifts=<from {self.shifts.min():.4g} to {self.shifts.max():.4g}>"
        return (
            f"ParallelBeam(<{self.n_angles} angles from {self.angles.min():.4g} to "
            f"{self.angles.max():.4g}>, {self.n_detectors}, center={self.center:g}, "
            f"image_shape={self.image_shape}{extras})"
        )

    def _axis(self) -> Array:
        return self.center + self.shifts

    def _views(self) -> ParallelViews:
        x, y = self.origin
        offsets = self._axis() + x * np.cos(self.angles) + y * np.sin(self.angles)
        return ParallelViews(self.angles, self.n_detectors, offsets, self.image_shape)

    def _projector(self, eps: float, dtype: np.dtype, workers: int) -> Plan:
        return bst.shared_plan(self._views(), eps, dtype, workers)

    def _projector_bytes(self, itemsize: int) -> int:
        return bst.working_bytes(*self.sinogram_shape, self.image_shape, itemsize)

    def _fbp(self, *settings: Any) -> Plan:
        return parallel_fbp(self._views(), *settings)

    def _fbp_bytes(self, ramp: Ramp, method: str, itemsize: int) -> int:
        return working_bytes(*self.sinogram_shape, self.image_shape, method, itemsize)

    def _data_weight(self, **options: Any) -> WeightedRamp:
        return WeightedRamp(*self._levelled_ramp(), self.n_detectors, **options)

    def _levelled_ramp(self) -> tuple[Ramp, Array]:
        """Beyond ν = 1/(Δθ·n) the views' spectra do not overlap, so R Rᴴ stops falling."""
        weights = angle_weights(self.angles)
        return Ramp(lam=float(np.median(weights)) * min(self.image_shape) / 2), weights

    def _point_response(self, weighted: bool, workers: int) -> Array:
        """The backprojection of a point's views, at every distance between two pixels."""
        (ny, nx), single = self.image_shape, np.dtype(np.float32)
        point = ParallelViews.centred(self.angles, 0, (2 * ny - 1, 2 * nx - 1))
        ramp, weights = self._levelled_ramp() if weighted else (None, None)
        plan = bst.BSTPlan(point, 1e-4, single, workers, weights=weights, ramp=ramp)
        kernel = np.empty(point.image_shape, single)
        plan.backproject(np.ones(point.sinogram_shape, single), kernel, workers)
        return kernel

    def _centred_on(self, center: Any) -> "ParallelBeam":
        rest = self.image_shape, self.shifts, self.origin
        return ParallelBeam.__new__(ParallelBeam)._check(
            self.angles, self.n_detectors, center, *rest
        )

    def _of_views(self, indices: Array) -> "ParallelBeam":
        detector = self.n_detectors, self.center, self.image_shape
        geometry = ParallelBeam.__new__(ParallelBeam)
        geometry.__setstate__((self.angles[indices], *detector, self.shifts[indices], self.origin))
        return geometry

    def _rays(self) -> tuple[Array, Array]:
        return self.angles[:, None], np.arange(self.n_detectors) - self._axis()[:, None]

    def _circle(self) -> tuple[float, float, float]:
        """The circle lies around the axis. A region of interest has that of the whole slice."""
        row, column, radius = super()._circle()
        x, y = self.origin
        return row + y, column - x, max(radius, self.n_detectors / 2) if x or y else radius
