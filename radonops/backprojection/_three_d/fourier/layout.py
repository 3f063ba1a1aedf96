"""The tables of `sums` for a parallel beam and for a cone.

Lengths are in voxels. Points of a slice are (x, y) from the rotation axis, with y upwards.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.ffts.lane_fft import fitting_length
from ..._parallel.bst.moved import MovedBST, Sector, plane_shape
from ..._parallel.bst.moved_strips import POWERS
from ..._parallel.bst.plan import kernel_reach
from ..._shared.views import ParallelViews
from ..direct.upright import is_upright
from ..direct.views import Views
from .bands import HIGHEST, REACH, Band, Magnification, parallel_band, short_sinc
from .harmonics import AsMeasured, Harmonics
from .samples import Samples
from .sectors import Separation, separation

_CONE_EPS = 1e-3  # the tail of the BST's kernel that a cone beam may cut off
_CORNERS = 0.8  # the share of the finest detail that is kept in the corners of a slice


class Slicer(NamedTuple):
    """The two steps from one frequency of the measured views to its complex slice."""

    rebinning: AsMeasured | Harmonics
    bst: MovedBST


Layout: TypeAlias = tuple[Samples, list[tuple[Band, Slicer]]]


def are_alike(views: Views) -> bool:
    """Whether the detectors of a circular scan are upright, and in a cone beam, never shifted."""
    row, column, depth = views.axis_shadow()
    is_shifted = views.is_cone and np.ptp(row / depth) + np.ptp(column / depth) > 1e-6
    return is_upright(views) and not is_shifted


def parallel_layout(views: Views, radius: float, eps: float, dtype: np.dtype) -> Layout:
    """All slices are one band."""
    (nz, ny, nx), (rows, count, columns), m = views.volume_shape, views.data_shape, views.matrices()
    middles, gradients = m @ [(nz - 1) / 2, (ny - 1) / 2, (nx - 1) / 2, 1], _gradients(m)
    across, scale = _unit(gradients[:, 1]), float(np.hypot(*gradients[0, 1]))
    angles, step = np.arctan2(across[:, 1], across[:, 0]), float(m[0, 0, 0])
    slopes = np.sum(gradients[:, 0] * _turned(across), axis=1)
    radius = min(radius, math.hypot(ny, nx) / 2)
    rise = np.abs(gradients[:, 0]) @ [(nx - 1) / 2, (ny - 1) / 2]
    rise = np.minimum(rise, np.abs(slopes) * radius) + abs(step) * (nz - 1) / 2
    seen = np.min(middles[:, 0] - rise), np.max(middles[:, 0] + rise)
    band = parallel_band(nz, step, seen, rows, max(abs(step), abs(slopes[0]), 1), eps)

    reach = scale * radius + kernel_reach(10 * eps) * max(scale, 1)  # only the rim feels the cut
    first = max(math.floor(middles[:, 1].min() - reach), 0)
    width = min(math.ceil(middles[:, 1].max() + reach) + 1, columns) - first
    samples = Samples(np.eye(8 * max(math.ceil(width / 8), 1), columns, first), count, dtype)
    if width < 1 or not band.rows:
        return samples, []
    sectors = [Sector(each, -middles[each, 0], -slopes[each]) for each in _groups(angles)]
    geometry = ParallelViews(angles, 8 * samples.blocks, middles[:, 1] - first, (ny, nx), scale)
    bst = MovedBST(geometry, sectors, max(scale, 1), band.frequencies[-1], radius, eps, dtype)
    return samples, [(band, Slicer(AsMeasured(bst.slots), bst))]


def cone_layout(views: Views, radius: float, eps: float, dtype: np.dtype, usual: float) -> Layout:
    """Bands that need the same sectors share their tables."""
    cone = _Cone(views, radius, eps, dtype)
    bands = cone.rows.bands(views.volume_shape[0])
    ends = [(band.slices[0], band.slices[-1]) for band in bands]
    heights = [np.abs(np.subtract(each, cone.rows.level_slice)).max() for each in ends]
    fits = [cone.separation(height, usual) for height in heights]
    highest = dict.fromkeys(fits, 0.0)
    for fit, band in zip(fits, bands, strict=True):
        highest[fit] = max(highest[fit], band.frequencies[-1])
    slicers = {fit: cone.slicer(fit, frequency) for fit, frequency in highest.items()}
    return cone.samples, [(band, slicers[fit]) for fit, band in zip(fits, bands, strict=True)]


def field_radius(views: Views, radius: float) -> float:
    """How far from the axis the voxels lie that are within `radius` of the volume's middle."""
    halves = (np.array(views.volume_shape[1:]) - 1) / 2
    offsets = np.abs(halves - views.axis)
    return max(min(math.hypot(*offsets) + radius, math.hypot(*offsets + halves)), 1)


def magnification(views: Views, field: float) -> Magnification:
    """Where the slices of a cone beam fall on its rows, for voxels within `field` of the axis."""
    m, level = views.matrices()[0], float(views.source[0, 0])
    row, _, depth = m @ [level, *views.axis, 1]
    step, spread = m[0, 0] / depth, field * math.hypot(*m[2, 1:3]) / depth
    highest = step * max(abs(level), abs(views.volume_shape[0] - 1 - level))
    return Magnification(
        level_row=row / depth,
        level_slice=level,
        step=step,
        least=math.log(1 - spread),
        most=math.log(1 + spread),
        rows=views.detector_shape[0],
        coarser=max(abs(step), abs(highest) / views.source_distance, 1),
    )


class _Cone:
    """Views that `are_alike`, as rays at even distances `t` from the axis."""

    def __init__(self, views: Views, radius: float, eps: float, dtype: np.dtype) -> None:
        (_, ny, nx), columns = views.volume_shape, views.detector_shape[1]
        self._shape, self._settings = (ny, nx), (radius, eps, dtype)
        self._middle = np.array([(nx - 1) / 2 - views.axis[1], views.axis[0] - (ny - 1) / 2])
        beams, m, level = _towards_axis(views), views.matrices()[0], float(views.source[0, 0])
        self._angles = np.arctan2(-beams[:, 0], beams[:, 1])
        self.source = float(np.hypot(*(views.source[0, 1:] - views.axis)))
        self.field = field_radius(views, radius)
        self._inscribed = min(math.hypot(*self._middle) + max(ny, nx) / 2, self.field)

        self.separation(0, math.inf)  # refuses a field that comes too near the source

        def seen(t: Array) -> tuple[Array, Array]:
            """The column of the first view's ray at `t`, and its depth where it passes the axis."""
            theta = self._angles[0] - np.arcsin(t / self.source)
            _, column, depth = at_axis[:, None] + t * (gradients @ [np.cos(theta), np.sin(theta)])
            return column / depth, depth

        at_axis, gradients = m @ [level, *views.axis, 1], _gradients(m)
        self.rows = magnification(views, self.field)

        # The image passes what both grids can hold at the axis, which is pixels of this size.
        density = abs(np.diff(seen(np.array([-0.5, 0.5]))[0])[0])
        self._pixel, coarser = max(1 / density, 1), max(density, 1)
        # The steps in t resolve the data, which are finer at the rim, and their turn by γ too.
        sine = self.field / self.source
        cosine = math.sqrt(1 - sine**2)
        self._step = self._pixel / (HIGHEST + HIGHEST / cosine**3 + 0.5 * sine / cosine)
        tail = min(kernel_reach(_CONE_EPS) * self._pixel, (self.source - self.field) / 3)
        half = math.ceil((self.field + tail) / self._step)
        t = self._step * np.arange(-half, half + 1)
        is_seen = np.abs(seen(t)[0] - (columns - 1) / 2) < columns / 2 + REACH * coarser
        t = t[is_seen] if is_seen.any() else t[:1]
        self.t = np.pad(t, (0, -len(t) % 8), "edge")
        places, depths = seen(self.t)
        sinc = short_sinc(places[:, None] - np.arange(columns), coarser)
        # The sum over β of 1/w² is that over θ of 1/(w·depth), and w is exp(λ) times w at the axis.
        gains = (np.arange(len(self.t)) < len(t)) / (depths * at_axis[2])
        self.samples = Samples(sinc * gains[:, None], len(beams), dtype)
        self._gamma = np.arcsin(self.t / self.source)
        self._of_sample = np.log(depths / (at_axis[2] * np.cos(self._gamma)))

    def separation(self, height: float, usual: float) -> Separation:
        return separation(self.field / self.source, self._inscribed / self.source, height, usual)

    def slicer(self, fit: Separation, highest: float) -> Slicer:
        """The tables for the sectors of this `fit`, and the frequencies up to `highest`."""
        (radius, eps, dtype), (ny, nx) = self._settings, self._shape
        # A wave of k cycles for each voxel has 2πk·r harmonics at the radius r.
        rim = max(self._inscribed, _CORNERS * self.field)
        waves = math.hypot(0.5 / self._pixel, highest / self.source)
        count = fitting_length(math.ceil(4 * np.pi * waves * rim) + 16, 16)
        theta = (np.arange(count) + 0.5) * (2 * np.pi / count)
        across = np.stack([np.cos(theta), np.sin(theta)], axis=1)
        offsets = (across @ self._middle - self.t[0]) / self._step
        geometry = ParallelViews(theta, len(self.t), offsets, self._shape, 1 / self._step)

        height, width = plane_shape(self._shape, dtype)
        y = (self._middle[1] + (ny - 1) / 2 - np.arange(height)[:, None]) / self.source
        x = (self._middle[0] - (nx - 1) / 2 + np.arange(width)) / self.source
        of_pixel = (np.log(np.maximum(1 - x**2 - y**2, 0.01)) / 2).astype(dtype)
        nodes = np.polynomial.chebyshev.chebpts1(POWERS)
        numbers = ((theta + np.pi / 4) % (2 * np.pi) * fit.count / (2 * np.pi)).astype(int)
        sectors = []
        for number in range(fit.count):
            middle = 2 * np.pi * (number + 0.5) / fit.count - np.pi / 4
            cos, sin = math.cos(middle), math.sin(middle)
            values = fit.of_point(nodes * cos + y * sin, y * cos - nodes * sin)
            polynomials = np.linalg.solve(np.vander(nodes), values.T).T
            for views in _groups(theta, numbers == number):
                delta = (theta[views] - middle + np.pi) % (2 * np.pi) - np.pi
                slopes = fit.slope(delta) / self.source
                constants = slopes * (_turned(across[views]) @ self._middle)
                sector = Sector(
                    views,
                    constants,
                    slopes,
                    of_sample=self._of_sample,
                    bends=fit.bend(delta) if fit.count > 1 else None,
                    bend_shape=np.sin(self._gamma) ** 3,
                    of_pixel=of_pixel,
                    polynomials=polynomials,
                    x=x,
                )
                sectors.append(sector)
        bst = MovedBST(geometry, sectors, self._pixel / self._step, highest, radius, eps, dtype)
        return Slicer(Harmonics(self._angles, self._gamma, bst.slots, eps, dtype), bst)


def _groups(angles: Array, chosen: Array | bool = True) -> list[Array]:
    """The indices of the `chosen` views within 45° of the x axis, and of the y axis, if any."""
    is_flat = np.abs(np.cos(angles)) >= np.abs(np.sin(angles))
    return [np.flatnonzero(each) for each in (is_flat & chosen, ~is_flat & chosen) if each.any()]


def _gradients(matrices: Array) -> Array:
    """How much each row of the `matrices` grows along x and along y."""
    return matrices[..., [2, 1]] * [1, -1]


def _towards_axis(views: Views) -> Array:
    return _unit((views.axis - views.source[:, 1:]) * [-1, 1])[:, ::-1]


def _turned(vectors: Array) -> Array:
    """By a quarter turn, which takes the direction across the rays to that along them."""
    return vectors[:, ::-1] * [-1, 1]


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
