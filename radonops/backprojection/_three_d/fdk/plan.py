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

from ...._runtime.checks import Array
from ...._runtime.cores.threads import parallel_for
from ..._fan.coverage import in_taper, ray_weights, view_widths
from ..._fan.fan import FanViews
from ..._filters.convolution import Convolution
from ..._filters.ramp import Hilbert, Ramp
from ..._parallel.bst.plan import kernel_reach
from ..._shared.plans import Tell
from ..direct.orbit import ROUNDING
from ..direct.resampling import interpolator, repeated, summed, warp
from ..direct.set_upright import level_beams, set_upright
from ..direct.upright import Upright, is_upright, upright_bytes
from ..direct.views import Views
from ..fourier.layout import are_alike
from ..fourier.sums import FourierSums
from .twins import Twins


class FDKPlan:
    """For the voxels within `radius` of the volume's middle line, which are `pixel_size` wide.

    Each view is binned, set upright, weighted and filtered. `_sums` then adds it to the volume:
    by the slice theorem if a gridding tolerance `eps` is given, and otherwise directly.
    """

    def __init__(
        self,
        views: Views,
        angles: Array,
        ramp: Ramp,
        radius: float,
        pixel_size: float,
        eps: float | None,
        dtype: np.dtype,
    ) -> None:
        memory = math.prod(views.volume_shape) + math.prod(views.data_shape)
        margin = 0 if eps is None else kernel_reach(eps)  # of the interpolation, in pixels
        # Pixels that are much finer than the voxels are binned, or most of them would go unused.
        bins = np.clip(1.001 // views.spacings(), 1, views.detector_shape).astype(int)
        self._bins = tuple(bins.tolist())
        self._counts = summed(np.ones(views.detector_shape, dtype), self._bins)
        views = views.regridded(self._counts.shape, (bins - 1) / 2, bins)
        self._warps, self._polynomials = None, interpolator(4 if eps is None else 8, dtype)
        is_ready = _faces_the_axis(views, angles) and (eps is None or are_alike(views))
        if not is_ready or _twins_lie_in_other_rows(views, angles):
            views, self._warps = set_upright(views, angles, margin)
        self._views, (rows, n) = views, views.detector_shape

        fan, axis, gamma = _fan_of_rows(views, angles)
        self._weights = _weights(views, fan, gamma, pixel_size, dtype)
        is_offset = views.is_cone and in_taper(fan, gamma).any()
        self._twins = Twins(fan, gamma, axis, dtype) if is_offset else None

        # A filtered row does not vanish beyond the detector, so it is computed wherever it is read.
        farthest = radius + math.dist(views.axis, views.middle[1:])
        reach = fan.index(math.asin(min(farthest / fan.source, 0.99))) - fan.center + 1
        reach += margin * max(1 / fan.spacing, 1)
        first = math.floor(np.clip(axis.min() - reach, -2 * n, n))
        width = math.ceil(np.clip(axis.max() + reach, first, 3 * n)) - first + 1
        ramp = replace(ramp.on_detector(1 / fan.spacing), sharpen=eps is None)
        rest = n, np.full(rows, first), width, dtype
        self._ramp = Convolution(ramp, *rest)
        self._hilbert = Convolution(Hilbert(ramp.window, 1, ramp.lam, band=ramp.band), *rest)
        self._width, filtered = width, views.regridded((rows, width), (0, first), (1, 1))
        self._sums: Upright | FourierSums
        if eps is None:
            self._sums = Upright(filtered, False, radius)
        else:
            memory -= math.prod(self._band_shape())
            self._sums = FourierSums(filtered, radius, math.inf, memory, eps, dtype)

    def _upright(self, sinogram: Array, index: int, rows: slice) -> Array:
        """Some `rows` of one view, binned and upright."""
        counts = self._counts[rows if self._warps is None else slice(None)]
        view = self._measured(sinogram, index, rows).astype(counts.dtype, copy=False)
        view = view if self._bins == (1, 1) else summed(view, self._bins) / counts
        if self._warps is not None:
            shape = rows.stop - rows.start, self._views.detector_shape[1]
            measured, view = np.array(view, order="C"), np.zeros(shape, view.dtype)
            self._warp(measured, index, rows, view, False)
        return view

    def _add_upright_transposed(
        self, sinogram: Array, index: int, rows: slice, view: Array
    ) -> None:
        counts = self._counts[rows if self._warps is None else slice(None)]
        if self._warps is not None:
            upright, view = view, np.zeros_like(counts)
            self._warp(view, index, rows, upright, True)
        measured = self._measured(sinogram, index, rows)
        measured += repeated(view / counts, self._bins)[: len(measured), : measured.shape[1]]

    def _measured(self, sinogram: Array, index: int, rows: slice) -> Array:
        """The part of a measured view that some upright `rows` are made from."""
        size, view = self._bins[0], sinogram[:, index]
        return view[size * rows.start : size * rows.stop] if self._warps is None else view

    def _warp(self, view: Array, index: int, rows: slice, upright: Array, transposed: bool) -> None:
        assert self._warps is not None
        matrix = self._warps[index].copy()
        matrix[:, 0] += rows.start * matrix[:, 1]
        warp(view, matrix, upright, self._polynomials, True, transposed)

    def _band_shape(self) -> tuple[int, int, int]:
        rows, count, _ = self._views.data_shape
        return count, len(self._twins.columns) if self._twins else 0, rows

    def _with_neighbours(self, wanted: range | None) -> tuple[slice, slice]:
        """The rows that the differences along z need, and the `wanted` ones among them."""
        every = range(self._views.detector_shape[0])
        wanted = every if wanted is None else wanted
        rows = every[max(wanted.start - 1, 0) : wanted.stop + 1]
        inner = slice(wanted.start - rows.start, wanted.stop - rows.start)
        return slice(rows.start, rows.stop), inner

    def backproject(
        self, sinogram: Array, image: Array, workers: int, tell: Tell | None = None
    ) -> None:
        twins, band = self._twins, np.empty(self._band_shape(), image.dtype)
        if twins:

            def gather(index: int) -> None:
                view = self._upright(sinogram, index, slice(0, band.shape[2]))
                band[index] = view[:, twins.columns].T

            parallel_for(gather, len(band), workers)

        def filtered_view(index: int, wanted: range | None = None) -> Array:
            rows, inner = self._with_neighbours(wanted)
            view = self._upright(sinogram, index, rows)
            (cosines, shares, slopes), ones = self._weights(index, rows), np.ones(len(view))
            filtered = np.empty((len(view), self._width), view.dtype)
            self._ramp.apply(ones, view * (cosines * shares), filtered, 1)
            if twins or slopes is not None:
                term, more = np.zeros(view.shape, view.dtype), np.empty_like(filtered)
                if twins:
                    differences = twins.apply(band[..., rows], index)
                    term[:, twins.columns] = differences * cosines[:, twins.columns]
                if slopes is not None:
                    term[1:-1] += (view[2:] - view[:-2]) * slopes
                self._hilbert.apply(ones, term, more, 1)
                filtered += more
            return filtered[inner]

        self._sums.backproject(filtered_view, image, workers, tell)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        twins, band = self._twins, np.zeros(self._band_shape(), image.dtype)

        def put_view(index: int, given: Array, wanted: range | None = None) -> None:
            rows, inner = self._with_neighbours(wanted)
            cosines, shares, slopes = self._weights(index, rows)
            view = np.empty((rows.stop - rows.start, self._views.detector_shape[1]), given.dtype)
            filtered, ones = np.zeros((len(view), self._width), view.dtype), np.ones(len(view))
            filtered[inner] = given
            self._ramp.apply(ones, filtered, view, 1, True)
            view *= cosines * shares
            if twins or slopes is not None:
                self._hilbert.apply(ones, filtered, term := np.empty_like(view), 1, True)
                if twins:
                    band[index, :, rows] += (term * cosines)[:, twins.columns].T
                if slopes is not None:
                    view[2:] += term[1:-1] * slopes
                    view[:-2] -= term[1:-1] * slopes
            self._add_upright_transposed(sinogram, index, rows, view)

        sinogram[:] = 0
        self._sums.project(image, put_view, workers)
        if twins:
            spread = np.zeros_like(band)
            for index, values in enumerate(band):
                twins.add_transposed(spread, index, values)

            def scatter(index: int) -> None:
                view = np.zeros(self._views.detector_shape, band.dtype)
                view[:, twins.columns] = spread[index].T
                self._add_upright_transposed(sinogram, index, slice(0, len(view)), view)

            parallel_for(scatter, len(band), workers)


def _weights(
    views: Views, fan: FanViews, gamma: Array, pixel_size: float, dtype: np.dtype
) -> Callable[[int, slice], tuple[Array, Array, Array | None]]:
    """The weights of FDK, as a function of a view and its rows. With (u, v) scaled to the axis,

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
    beams = level_beams(fan.angles)

    def of_rays(index: int, rows: slice) -> tuple[Array, Array]:
        """The cosine, and the sine of each ray's elevation, both times the constant."""
        z, y, x, length = views.directions(index, dtype, rows)
        constant, (_, beam_y, beam_x) = float(constants[index]), beams[index].tolist()
        return constant * (y * beam_y + x * beam_x) / length, constant * z / length

    is_shared = views.is_cone and are_alike(views) and np.allclose(constants / constants[0], 1)
    shared = of_rays(0, slice(None)) if is_shared else None

    def of_view(index: int, rows: slice) -> tuple[Array, Array, Array | None]:
        cosines, sines = (each[rows] for each in shared) if shared else of_rays(index, rows)
        if not falls[index].any() or rows.stop - rows.start <= 2:
            return cosines, shares[index], None
        return cosines, shares[index], (falls[index] * sines)[1:-1]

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
    across = scales * views.across / width - np.cross([-1, 0, 0], level_beams(angles))
    down = scales * np.linalg.norm(views.down, axis=1, keepdims=True) / height - 1
    return is_upright(views) and np.abs(np.hstack([across, down])).max() <= ROUNDING


def _twins_lie_in_other_rows(views: Views, angles: Array) -> bool:
    """Whether an offset detector moves up and down."""
    if not views.is_cone or np.ptp(views.corner[:, 0]) <= 1e-6:
        return False
    fan, _, gamma = _fan_of_rows(views, angles)
    return bool(in_taper(fan, gamma).any())
