"""The geometry of a parallel-beam scan."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ..._runtime.checks import Array
from ..._runtime.plain import Chain, Form, Times
from .._filters.angle_weights import angle_weights
from .._filters.operators import WeightedRamp
from .._filters.ramp import Ramp
from .._parallel.bst import plan as bst
from .._parallel.fbp import parallel_fbp, working_bytes
from .._plain import filtered
from .._plain.parallel import ParallelProjector
from .._shared.plans import Plan, scaled
from .._shared.views import ParallelViews, Sampling
from ._base import (
    Geometry,
    check_scale,
    checked_origin,
    checked_shifts,
    checked_units,
    doubt_span,
    real_list,
)

__all__ = ["ParallelBeam"]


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
        The number of detector pixels.
    center
        The detector index on which the rotation axis falls; (n_detectors − 1)/2 by default.
    image_shape
        (ny, nx), or one size for both; as wide as the detector by default.
    shifts
        One number for each view, which is added to `center` in that view; zeros by default.
    origin
        The (x, y) of the image's middle, measured from the rotation axis. With a small
        `image_shape`, it selects a region of interest.
    pixel_size
        The side of an image pixel. All lengths are in its unit, and `fbp` gives attenuation per
        that unit. Only `center` and `shifts` are in detector pixels.
    detector_spacing
        The width of a detector pixel; `pixel_size` by default.

    Notes
    -----
    Pixel ``[i, j]`` lies at x = origin[0] + (j − (nx − 1)/2)·`pixel_size`,
    y = origin[1] + ((ny − 1)/2 − i)·`pixel_size`. In view k it falls on detector index
    ``center + shifts[k]`` + (x cos θ + y sin θ)/`detector_spacing`.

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
    pixel_size: float
    detector_spacing: float

    def __init__(
        self,
        angles: ArrayLike,
        n_detectors: int,
        *,
        center: float | None = None,
        image_shape: int | tuple[int, int] | None = None,
        shifts: ArrayLike | None = None,
        origin: tuple[float, float] = (0, 0),
        pixel_size: float = 1.0,
        detector_spacing: float | None = None,
    ) -> None:
        self._check(
            angles, n_detectors, center, image_shape, shifts, origin, pixel_size, detector_spacing
        )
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
        pixel_size: float = 1.0,
        detector_spacing: float | None = None,
    ) -> "ParallelBeam":
        """The same, with `angles` in degrees."""
        radians, self = np.deg2rad(real_list("angles", angles)), cls.__new__(cls)
        self._check(
            radians, n_detectors, center, image_shape, shifts, origin, pixel_size, detector_spacing
        )
        doubt_span(self.angles, were_degrees=True)
        return self

    def _check(
        self, angles: Any, n: Any, center: Any, shape: Any, shifts: Any, origin: Any, *units: Any
    ) -> "ParallelBeam":
        """Check the arguments, and store them."""
        angles, n = real_list("angles", angles), check.integer("n_detectors", n)
        pixel, spacing = checked_units(*units)
        check_scale(pixel, spacing)
        shape = max(round(n * spacing / pixel), 1) if shape is None else shape
        shape = check.sizes("image_shape", shape, 2)
        origin = checked_origin(origin, 2, pixel)
        # Beyond this reach, the detector sees nothing.
        reach = (pixel * math.hypot(*shape) / 2 + math.hypot(*origin)) / spacing
        shifts = checked_shifts(shifts, len(angles))
        reach += np.abs(shifts).max()
        center = (n - 1) / 2 if center is None else center
        center = check.number("center", center, -reach, n - 1 + reach)
        self._store(angles=angles, n_detectors=n, center=center, image_shape=shape, shifts=shifts)
        return self._store(origin=origin, pixel_size=pixel, detector_spacing=spacing)

    @property
    def _gain(self) -> float:
        """The projector's adjoint over the plain sum of views: a pixel's area per ray's width."""
        return self.pixel_size**2 / self.detector_spacing

    @property
    def _axis_spacing(self) -> float:
        """The distance between the rays, in image pixels."""
        return self.detector_spacing / self.pixel_size

    def _axis(self) -> Array:
        """The detector index of the rotation axis in each view."""
        return self.center + self.shifts

    def _views(self) -> ParallelViews:
        x, y = np.divide(self.origin, self.detector_spacing)
        offsets = self._axis() + x * np.cos(self.angles) + y * np.sin(self.angles)
        scale = 1 / self._axis_spacing
        return ParallelViews(self.angles, self.n_detectors, offsets, self.image_shape, scale)

    def _projector(self, method: str, eps: float, dtype: np.dtype, workers: int) -> Plan:
        return scaled(bst.shared_plan(self._views(), eps, dtype, workers), self._gain)

    def _projector_bytes(self, method: str, itemsize: int) -> int:
        return bst.working_bytes(self.n_angles, self.n_detectors, self.image_shape, itemsize)

    def _fbp(self, *settings: Any) -> Plan:
        return scaled(parallel_fbp(self._views(), *settings), 1 / self.detector_spacing)

    def _fbp_bytes(self, ramp: Ramp, method: str, itemsize: int) -> int:
        sizes = self.n_angles, self.n_detectors, self.image_shape
        return working_bytes(*sizes, method, itemsize, 1 / self._axis_spacing)

    def _plain_projector(self, eps: float) -> Form:
        return Chain(Times(self._gain), ParallelProjector(self._views(), eps))

    def _plain_fbp(self, *settings: Any) -> Form:
        fbp = filtered.parallel_fbp(self._views(), *settings)
        return Chain(fbp, Times(1 / self.detector_spacing))

    def _data_weight(self, **options: Any) -> WeightedRamp:
        ramp, weights = self._levelled_ramp()
        return WeightedRamp(ramp, weights / self.pixel_size**2, self.n_detectors, **options)

    def _levelled_ramp(self) -> tuple[Ramp, Array]:
        """Beyond ν = 1/(Δθ·n) the views' spectra do not overlap, so R Rᴴ stops falling."""
        weights = angle_weights(self.angles)
        radius = min(self.image_shape) / 2 / self._axis_spacing
        return Ramp(lam=float(np.median(weights)) * radius), weights

    def _point_response(self, weighted: bool, workers: int) -> Array:
        """The backprojection of a point's views, at every distance between two pixels."""
        (ny, nx), single = self.image_shape, np.dtype(np.float32)
        point = ParallelViews.centred(
            self.angles, 0, (2 * ny - 1, 2 * nx - 1), 1 / self._axis_spacing
        )
        ramp, weights = self._levelled_ramp() if weighted else (None, None)
        plan = bst.BSTPlan(point, 1e-4, single, workers, weights=weights, ramp=ramp)
        kernel = np.empty(point.image_shape, single)
        plan.backproject(np.ones(point.sinogram_shape, single), kernel, workers)
        return kernel * (self._gain / (self.pixel_size if weighted else 1)) ** 2

    def _centred_on(self, center: Any) -> "ParallelBeam":
        rest = self.image_shape, self.shifts, self.origin, self.pixel_size, self.detector_spacing
        return ParallelBeam.__new__(ParallelBeam)._check(
            self.angles, self.n_detectors, center, *rest
        )

    def _sinograms(self, data: Array) -> tuple[Array, Sampling]:
        spacing = self._axis_spacing
        sampling = Sampling(self.angles, self.shifts, spacing, min(spacing, 1), self.n_detectors)
        return data[None] if data.ndim == 2 else data, sampling

    def _rays(self) -> tuple[Array, Array]:
        offsets = np.arange(self.n_detectors) - self._axis()[:, None]
        return self.angles[:, None], offsets * self.detector_spacing

    def _circle(self) -> tuple[float, float, float]:
        """The circle lies around the axis. A region of interest has that of the whole slice."""
        row, column, radius = super()._circle()
        x, y = (length / self.pixel_size for length in self.origin)
        whole = self.n_detectors * self._axis_spacing / 2
        return row + y, column - x, max(radius, whole) if x or y else radius
