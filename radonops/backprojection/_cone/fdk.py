"""Filtered backprojection of a circular scan, by Feldkamp, Davis and Kress (1984).

Each row of an upright detector is weighted and filtered like a fan beam, and the volume takes the
sum of (D/L)² times the result. D is the radius of the source's circle, and L the horizontal depth
of the voxel from the source. A detector that is rolled, slanted or flipped is first resampled to an
upright one that faces the axis. For parallel rays at a tilt, that gives the ramp times cos(tilt),
which is the filter of laminography.

In a short scan, Parker's weights w share out lines, but what a cone beam measures twice are planes
(Defrise and Clack, 1994). A plane that is not vertical meets the circle at other angles than the
ray's line does. To first order, making up for that adds −(∂w/∂θ)·tan κ·∂g/∂z, with κ the ray's
elevation, under a Hilbert filter. At a half angle of 5°, this cuts the error sixfold. An offset
detector has a like term under the same filter, which `twins` gives.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.threads import parallel_for
from .._fan.coverage import in_taper, ray_weights, view_widths
from .._fan.fan import FanViews
from .._filters.convolution import Convolution
from .._filters.ramp import Hilbert, Ramp
from .._plans import Tell
from .orbit import ROUNDING
from .resampling import repeated, summed, warp
from .twins import Twins
from .upright import Upright, is_upright, upright_bytes
from .views import Views


class FDKPlan:
    """For the voxels within `radius` of the volume's middle line, which are `pixel_size` wide.

    Each view is binned, set upright, weighted and filtered. `_sums` then adds it to the volume.
    """

    def __init__(
        self,
        views: Views,
        angles: Array,
        ramp: Ramp,
        radius: float,
        pixel_size: float,
        dtype: np.dtype,
    ) -> None:
        # Pixels that are much finer than the voxels are binned, or most of them would go unused.
        bins = np.clip(1.001 // views.spacings(), 1, views.detector_shape).astype(int)
        self._bins = tuple(bins.tolist())
        self._counts = summed(np.ones(views.detector_shape, dtype), self._bins)
        views = views.regridded(self._counts.shape, (bins - 1) / 2, bins)
        self._warps = None
        if not _faces_the_axis(views, angles) or _twins_lie_in_other_rows(views, angles):
            views, self._warps = _set_upright(views, _beams(angles))
        self._views, (rows, n) = views, views.detector_shape

        fan, axis, gamma = _fan_of_rows(views, angles)
        self._weights = _weights(views, fan, gamma, pixel_size, dtype)
        is_offset = views.is_cone and in_taper(fan, gamma).any()
        self._twins = Twins(fan, gamma, axis, dtype) if is_offset else None

        # A filtered row does not vanish beyond the detector, so it is computed wherever it is read.
        farthest = radius + math.dist(views.axis, views.middle[1:])
        reach = fan.index(math.asin(min(farthest / fan.source, 0.99))) - fan.center + 1
        first = math.floor(np.clip(axis.min() - reach, -2 * n, n))
        width = math.ceil(np.clip(axis.max() + reach, first, 3 * n)) - first + 1
        ramp = replace(ramp.on_detector(1 / fan.spacing), sharpen=True)
        rest = n, np.full(rows, first), width, dtype
        self._ramp = Convolution(ramp, *rest)
        self._hilbert = Convolution(Hilbert(ramp.window, 1, ramp.lam, band=ramp.band), *rest)
        self._sums = Upright(views.regridded((rows, width), (0, first), (1, 1)), False, radius)
        self._filtered_shape = rows, width

    def _upright(self, sinogram: Array, index: int) -> Array:
        """One view, binned and upright."""
        view = summed(sinogram[:, index].astype(self._counts.dtype), self._bins) / self._counts
        if self._warps is not None:
            measured, view = view, np.zeros(self._views.detector_shape, view.dtype)
            warp(np.ascontiguousarray(measured), self._warps[index], view, False)
        return view

    def _add_upright_transposed(self, sinogram: Array, index: int, view: Array) -> None:
        if self._warps is not None:
            upright, view = view, np.zeros_like(self._counts)
            warp(view, self._warps[index], upright, True)
        rows, _, columns = sinogram.shape
        sinogram[:, index] += repeated(view / self._counts, self._bins)[:rows, :columns]

    def _empty_band(self) -> Array:
        rows, count, _ = self._views.data_shape
        width = len(self._twins.columns) if self._twins else 0
        return np.empty((count, width, rows), self._counts.dtype)

    def backproject(
        self, sinogram: Array, image: Array, workers: int, tell: Tell | None = None
    ) -> None:
        twins, band, ones = self._twins, self._empty_band(), np.ones(self._filtered_shape[0])
        if twins:

            def gather(index: int) -> None:
                band[index] = self._upright(sinogram, index)[:, twins.columns].T

            parallel_for(gather, len(band), workers)

        def filtered_view(index: int) -> Array:
            view, (cosines, shares, slopes) = self._upright(sinogram, index), self._weights(index)
            filtered = np.empty(self._filtered_shape, view.dtype)
            self._ramp.apply(ones, view * (cosines * shares), filtered, 1)
            if twins or slopes is not None:
                term, more = np.zeros(view.shape, view.dtype), np.empty_like(filtered)
                if twins:
                    term[:, twins.columns] = twins.apply(band, index) * cosines[:, twins.columns]
                if slopes is not None:
                    term[1:-1] += (view[2:] - view[:-2]) * slopes
                self._hilbert.apply(ones, term, more, 1)
                filtered += more
            return filtered

        self._sums.backproject(filtered_view, image, workers, tell)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        twins, band, ones = self._twins, self._empty_band(), np.ones(self._filtered_shape[0])

        def put_view(index: int, filtered: Array) -> None:
            cosines, shares, slopes = self._weights(index)
            view = np.empty(self._views.detector_shape, filtered.dtype)
            self._ramp.apply(ones, filtered, view, 1, True)
            view *= cosines * shares
            if twins or slopes is not None:
                self._hilbert.apply(ones, filtered, term := np.empty_like(view), 1, True)
                if twins:
                    band[index] = (term * cosines)[:, twins.columns].T
                if slopes is not None:
                    view[2:] += term[1:-1] * slopes
                    view[:-2] -= term[1:-1] * slopes
            self._add_upright_transposed(sinogram, index, view)

        sinogram[:] = 0
        self._sums.project(image, put_view, workers)
        if twins:
            spread = np.zeros_like(band)
            for index, values in enumerate(band):
                twins.add_transposed(spread, index, values)

            def scatter(index: int) -> None:
                view = np.zeros(self._views.detector_shape, band.dtype)
                view[:, twins.columns] = spread[index].T
                self._add_upright_transposed(sinogram, index, view)

            parallel_for(scatter, len(band), workers)


def _weights(
    views: Views, fan: FanViews, gamma: Array, pixel_size: float, dtype: np.dtype
) -> Callable[[int], tuple[Array, Array, Array | None]]:
    """The weights of FDK, as a function of the view's index. With (u, v) scaled to the axis,

        f = Σ (D/L)² · ramp ∗ (w Δθ · D/√(D² + u² + v²) · g) / Δu,

    summed over the views. The function gives three arrays, for the rays of an upright view:

    1. the cosine D/√(D² + u² + v²), times all that is constant in the view;
    2. w Δθ, where w is the ray's share of its line: ½ in a full turn, or like Parker's;
    3. the weight of g[row + 1] − g[row − 1] in the term of a short scan, unless w is constant.
    """
    # The sums divide by (L/S)², where S is the detector's distance. So (D/S)² is left to do.
    constants = views.axis_shadow()[2] ** 2 / (fan.spacing * pixel_size)
    shares = ray_weights(fan, gamma).astype(dtype)
    step, (dv, du) = float(np.median(view_widths(fan))), views.spacings(in_lengths=True)
    falls = (ray_weights(fan, gamma, -step) - ray_weights(fan, gamma, step)) / (2 * step)  # −∂w/∂θ
    falls = (views.is_cone * falls * du / (2 * dv)).astype(dtype)
    beams = _beams(fan.angles)

    def of_view(index: int) -> tuple[Array, Array, Array | None]:
        z, y, x, length = views.directions(index, dtype)
        constant, (_, beam_y, beam_x) = float(constants[index]), beams[index].tolist()
        cosines = constant * (y * beam_y + x * beam_x) / length
        if not falls[index].any() or len(length) <= 2:
            return cosines, shares[index], None
        return cosines, shares[index], (constant * falls[index] * z / length)[1:-1]

    return of_view


def fdk_bytes(views: Views, itemsize: int, workers: int) -> int:
    """An upper estimate of the scratch, with room for filtered rows that are twice as long.

    The twins of an offset detector take at most two thirds of the data.
    """
    twins = views.is_cone * 2 * itemsize * math.prod(views.data_shape) // 3
    return 2 * upright_bytes(views, itemsize, workers) + twins


def _fan_of_rows(views: Views, angles: Array) -> tuple[FanViews, Array, Array]:
    """The fan beam of upright views, each view's column of the axis, and its fan angles."""
    fan, (_, axis, depth) = views.fan(angles), views.axis_shadow()
    axis = axis / depth
    return fan, axis, fan.fan_angle(np.arange(fan.n_detectors) - (axis - fan.center)[:, None])


def _faces_the_axis(views: Views, angles: Array) -> bool:
    """Whether the detector is upright, with level rows square to the beam, and keeps its scale."""
    height, width = views.spacings()
    scales = views.axis_shadow()[2][:, None]
    across = scales * views.across / width - np.cross([-1, 0, 0], _beams(angles))
    down = scales * np.linalg.norm(views.down, axis=1, keepdims=True) / height - 1
    return is_upright(views) and np.abs(np.hstack([across, down])).max() <= ROUNDING


def _twins_lie_in_other_rows(views: Views, angles: Array) -> bool:
    """Whether an offset detector moves up and down."""
    if not views.is_cone or np.ptp(views.corner[:, 0]) <= 1e-6:
        return False
    fan, _, gamma = _fan_of_rows(views, angles)
    return bool(in_taper(fan, gamma).any())


def _beams(angles: Array) -> Array:
    """The level direction of the beam in each view, in the volume's indices."""
    return np.stack([0 * angles, -np.cos(angles), -np.sin(angles)], axis=1)


def _set_upright(views: Views, beams: Array) -> tuple[Views, Array]:
    """Upright detectors through the axis, and the matrices for `warp` that fill them.

    They are about as fine as the real ones, and cover those as far as the volume's shadow reaches.
    Their pixels do not depend on the volume, so a region gets the values that it has in the whole.
    """
    spacing, aim = views.spacings(in_lengths=True).min(), np.array([views.height, *views.axis])
    rays = (aim - views.source if views.is_cone else views.source) * views.sides
    normals = np.cross(views.down * views.sides, views.across * views.sides)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    stretch = np.abs(np.sum(rays * normals, axis=1) / np.sum(rays * beams, axis=1)).mean()
    down = np.broadcast_to([spacing * stretch / views.thickness, 0, 0], beams.shape)
    across = spacing * np.cross([-1, 0, 0], beams)
    plane = replace(views, corner=np.broadcast_to(aim, beams.shape), down=down, across=across)

    rows, columns = views.detector_shape
    ends = np.array([[1, 1, 1, 1], [0, 0, rows - 1, rows - 1], [0, columns - 1, 0, columns - 1]])
    seen = (plane.matrices() @ views.points() @ ends).swapaxes(0, 1)
    seen = seen[:2] / np.maximum(seen[2], 1e-9)
    limits = 1e6, 2 * max(rows, columns)  # a ray of a slanted detector may never meet the plane
    seen = np.clip(seen.reshape(2, -1).T, np.negative(limits), limits)
    low, high = seen.min(axis=0), seen.max(axis=0)
    shape = np.round(high - low).astype(int) + 1
    first = (low + high + 1 - shape) / 2

    # Rows that no voxel reads are left out. Columns are not, as the filter needs whole rows.
    shadows = plane.shadows()
    read = shadows[0] / shadows[2] - first[0]
    top, bottom = np.clip([read.min() // 1 - 1, read.max() // 1 + 2], 0, shape[0] - 1)
    upright = plane.regridded(
        (int(bottom - top) + 1, int(shape[1])), (first[0] + top, first[1]), (1, 1)
    )
    return upright, views.matrices() @ upright.points()
