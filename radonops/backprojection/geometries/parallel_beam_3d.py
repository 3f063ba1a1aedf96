"""The geometry of a parallel-beam scan of a volume."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.checks import Array
from ...core import Operator
from .._filters.ramp import Ramp
from .._shared.plans import Plan
from .._shared.views import Sampling
from .._three_d.direct.stack import RowFilter, StackPlan, interpolation
from ._three_d import Geometry3D
from .parallel_beam import ParallelBeam

__all__ = ["ParallelBeam3D"]

_UNNOTICED = 0.01  # detector pixels


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ParallelBeam3D(Geometry3D):
    """Parallel rays and a flat detector, at any tilt to the axis. Immutable and hashable.

    Data are (rows, angles, columns), and volumes (nz, ny, nx). ``geometry[views]`` is the geometry
    of ``data[:, views]``.

    Parameters
    ----------
    angles, detector_shape, detector_spacing, pixel_size, image_shape, tilt, roll, shifts
        See `ConeBeam`, whose coordinates these are.
    center
        The (row, column) of the ray through the axis at z = 0; the detector's middle by default.
    origin, slice_thickness
        See `ConeBeam`.

    Notes
    -----
    With no tilt, no roll and no shift from row to row, this is a stack of `ParallelBeam`, with
    their speed and accuracy.

    Examples
    --------
    >>> geometry = ParallelBeam3D.from_degrees(range(360), 64, tilt=30, image_shape=(8, 64, 64))
    >>> geometry.sinogram_shape
    (64, 360, 64)
    """

    _is_cone = False

    def __init__(
        self,
        angles: ArrayLike,
        detector_shape: int | tuple[int, int],
        *,
        detector_spacing: float | tuple[float, float] | None = None,
        pixel_size: float = 1.0,
        center: tuple[float, float] | None = None,
        image_shape: int | tuple[int, int, int] | None = None,
        tilt: float = 0.0,
        roll: float = 0.0,
        shifts: ArrayLike | None = None,
        origin: tuple[float, float, float] = (0, 0, 0),
        slice_thickness: float | None = None,
    ) -> None:
        vectors = self._on_circle(
            angles, detector_shape, detector_spacing, pixel_size, center, shifts, tilt, roll
        )
        self._place(np.hstack(vectors), image_shape, origin, slice_thickness)

    def _slice(self) -> ParallelBeam | None:
        """The geometry of each row, if that sees one slice in all views."""
        if self.center is None or self.tilt or self.roll or np.ptp(self.shifts[:, 0]):
            return None
        return object.__new__(ParallelBeam)._store(
            angles=self.angles,
            n_detectors=self.n_detectors,
            center=self.center[1],
            image_shape=self.image_shape[1:],
            shifts=self.shifts[:, 1],
            origin=self.origin[:2],
            pixel_size=self.pixel_size,
            detector_spacing=self.detector_spacing[1],
        )

    def _as_stack(self) -> Self | None:
        """Free vectors as an upright scan, if that moves no voxel's shadow noticeably."""
        views, angles, _ = self._orbit()
        (rows, columns, _), (height, width) = views.axis_shadow(), views.spacings(in_lengths=True)
        slopes = np.zeros((len(angles), 2, 3))  # of the row and the column, along z, y and x
        slopes[:, 0, 0] = views.thickness / height
        slopes[:, 1, 1], slopes[:, 1, 2] = -np.sin(angles) / width, np.cos(angles) / width
        origin = np.subtract(views.middle, (views.height, *views.axis))
        errors = np.abs(views.matrices()[:, :2, :3] - slopes) @ (np.abs(origin) + views.middle)
        if errors.max() + np.ptp(rows) > _UNNOTICED:
            return None
        z, y, x = origin * views.sides * self.pixel_size
        return self._with(
            angles=angles,
            detector_spacing=(height * self.pixel_size, width * self.pixel_size),
            center=(rows[0], 0.0),
            shifts=np.outer(columns, [0, 1]),
            origin=(x, -y, z),
        )

    def _heights(self) -> tuple[float, float, float]:
        """The row and the slice at z = 0, and the number of slices from one row to the next."""
        step = self.detector_spacing[0] / self.slice_thickness
        zero = (self.image_shape[0] - 1) / 2 - self.origin[2] / self.slice_thickness
        return self.center[0] + self.shifts[0, 0], zero, step

    def _checked_method(self, method: str) -> str:
        method = super()._checked_method(method)
        return "bst" if method == "fourier" and self._slice() else method

    def _projector(self, method: str, eps: float, dtype: np.dtype, workers: int) -> Plan:
        if method == "direct" or (each := self._slice()) is None:
            return super()._projector(method, eps, dtype, workers)
        (row, z, step), sizes = self._heights(), (self.detector_shape[0], self.image_shape[0])
        to_rows = interpolation(z - row * step, step, *sizes)
        to_slices = None if to_rows is None else to_rows.T
        return StackPlan(each._projector(method, eps, dtype, workers), to_slices, dtype)

    def _fbp(
        self, ramp: Ramp, method: str, radius: float, eps: float, dtype: np.dtype, workers: int
    ) -> Plan:
        settings = ramp, method, radius, eps, dtype, workers
        if self.center is None and (stack := self._as_stack()) is not None:
            return stack._fbp(*settings)
        if (each := self._slice()) is None:
            return super()._fbp(*settings)
        (row, z, step), sizes = self._heights(), (self.image_shape[0], self.detector_shape[0])
        return StackPlan(
            each._fbp(*settings), interpolation(row - z / step, 1 / step, *sizes), dtype
        )

    def _data_weight(self, **options: Any) -> Operator:
        if (each := self._slice()) is None:
            return super()._data_weight(**options)
        return RowFilter(each._data_weight(**options), self.sinogram_shape, False, 1.0)

    def _sinograms(self, data: Array) -> tuple[Array, Sampling]:
        each = self._slice()
        return super()._sinograms(data) if each is None else each._sinograms(data)
