"""Test objects with closed forms for their image, sinogram and backprojection.

x runs to the right and y upwards from the rotation axis, as in `radonops.ParallelBeam`. Where a
method takes the image's `shape`, lengths are in pixels. A geometry may stand in its place, and then
gives the `pixel_size`, the `slice_thickness` and the `origin`. A backprojection here is the
integral ∫ g dθ over [0, π) with an unbounded detector, which ``BSTBackprojection @ AngleWeights``
approximates.
"""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from ._runtime import checks as check
from ._runtime.buffers.memory import require_memory
from ._runtime.checks import Array
from ._runtime.compiling.jit import inline, kernel
from ._runtime.cores.threads import parallel_for, threads_for
from ._runtime.limits import available_cores
from .backprojection.geometries._base import Geometry, checked

__all__ = [
    "Ellipses",
    "Ellipsoids",
    "Gaussians",
    "Gaussians3D",
    "disc",
    "points",
    "poisson_noise",
    "shepp_logan",
    "shepp_logan_3d",
]

_Grid: TypeAlias = int | tuple[int, ...] | Geometry

# x, y, semi-axes and tilt in degrees, on [−1, 1]²: Shepp and Logan (1974).
_HEAD = (
    (0, 0, 0.69, 0.92, 0),
    (0, -0.0184, 0.6624, 0.874, 0),
    (0.22, 0, 0.11, 0.31, -18),
    (-0.22, 0, 0.16, 0.41, 18),
    (0, 0.35, 0.21, 0.25, 0),
    (0, 0.1, 0.046, 0.046, 0),
    (0, -0.1, 0.046, 0.046, 0),
    (-0.08, -0.605, 0.046, 0.023, 0),
    (0, -0.605, 0.023, 0.023, 0),
    (0.06, -0.605, 0.023, 0.046, 0),
)
# z and the semi-axis along it, for the same ten.
_HEAD_IN_Z = (
    (0, 0.81),
    (0, 0.78),
    (0, 0.22),
    (0, 0.28),
    (-0.15, 0.41),
    *[(0.25, 0.05)] * 2,
    (0, 0.05),
    *[(0, 0.02)] * 2,
)
_ORIGINAL_VALUES = (2, -0.98, -0.02, -0.02, *[0.01] * 6)
_MODIFIED_VALUES = (1, -0.8, -0.2, -0.2, *[0.1] * 6)


class Ellipses:
    """A sum of ellipses of constant value.

    Parameters
    ----------
    rows
        One ``(value, x, y, a, b, tilt)`` for each ellipse: the semi-axis a is turned
        anticlockwise from the x axis by `tilt` radians.
    """

    def __init__(self, rows: ArrayLike) -> None:
        self.rows = _table(rows, ("value", "x", "y", "a", "b", "tilt"), slice(3, 5))

    def image(self, shape: _Grid, oversample: int = 4) -> Array:
        """The mean of `oversample` × `oversample` point samples in each pixel."""
        (x, y), steps = _pixels(shape), _samples(shape, oversample)
        image = np.zeros((y.size, x.size))
        for value, x0, y0, a, b, tilt in self.rows:
            cos, sin = math.cos(tilt), math.sin(tilt)
            rows = np.flatnonzero(np.abs(y - y0) <= math.hypot(a * sin, b * cos) + steps[-1])
            # A line of constant y cuts the ellipse in one interval of x.
            height_squared = (a * sin) ** 2 + (b * cos) ** 2
            for dy in y[rows] - y0 + steps[:, None, None]:
                middle = x0 + dy * (a * a - b * b) * sin * cos / height_squared
                half = a * b / height_squared * np.sqrt(np.maximum(height_squared - dy**2, 0))
                inside = sum(np.abs(x + dx - middle) < half for dx in steps)
                image[rows] += value / oversample**2 * inside
        return image

    def sinogram(self, geometry: Geometry) -> Array:
        """The exact line integrals through the detector pixels' centres."""
        (angles, offsets), sinogram = checked(geometry)._rays(), np.zeros(geometry.sinogram_shape)
        for value, x0, y0, a, b, tilt in self.rows:
            t = offsets - (x0 * np.cos(angles) + y0 * np.sin(angles))
            turned = angles - tilt
            width_squared = (a * np.cos(turned)) ** 2 + (b * np.sin(turned)) ** 2
            chord = 2 * a * b / width_squared * np.sqrt(np.maximum(width_squared - t**2, 0))
            sinogram += value * chord
        return sinogram

    def backprojection(self, shape: _Grid) -> Array:
        """The closed form, which only discs have: 4·E(r) inside the unit disc."""
        if np.any(self.rows[:, 3] != self.rows[:, 4]):
            raise ValueError("only discs (a = b) have a backprojection in closed form")
        x, y = _pixels(shape)
        image = np.zeros((y.size, x.size))
        for value, x0, y0, radius, *_ in self.rows:
            r = np.hypot(x - x0, y - y0) / radius
            profile = scipy.special.ellipe(np.minimum(r, 1) ** 2)
            far = r[r > 1]
            m = far**-2
            profile[r > 1] = far * (scipy.special.ellipe(m) - (1 - m) * scipy.special.ellipk(m))
            image += 4 * value * radius * profile
        return image


class Gaussians:
    """A sum of round Gaussians, value·exp(−r²/2·width²).

    Parameters
    ----------
    rows
        One ``(value, x, y, width)`` for each. From a width of 2 pixels up they are band-limited
        to 1e-8, so they show a method's own error and no aliasing.
    """

    def __init__(self, rows: ArrayLike) -> None:
        self.rows = _table(rows, ("value", "x", "y", "width"), slice(3, 4))

    def image(self, shape: _Grid) -> Array:
        """The values at the pixels' centres."""
        (x, y), (value, x0, y0, width) = _pixels(shape), self.rows.T
        across = np.exp(-(((x[:, None] - x0) / width) ** 2) / 2)
        return value * np.exp(-(((y - y0) / width) ** 2) / 2) @ across.T

    def sinogram(self, geometry: Geometry) -> Array:
        """The exact line integrals through the detector pixels' centres."""
        (angles, offsets), sinogram = checked(geometry)._rays(), np.zeros(geometry.sinogram_shape)
        rays = (
            np.broadcast_to(a, sinogram.shape) for a in (np.cos(angles), np.sin(angles), offsets)
        )
        _add_gaussians(self.rows, *rays, sinogram)
        return sinogram

    def backprojection(self, shape: _Grid) -> Array:
        """The closed form π·s·√(2π)·exp(−z)·I₀(z), with z = r²/4s² and s the width."""
        x, y = _pixels(shape)
        image = np.zeros((y.size, x.size))
        for value, x0, y0, width in self.rows:
            z = ((x - x0) ** 2 + (y - y0) ** 2) / (4 * width**2)
            image += value * math.pi * width * math.sqrt(2 * math.pi) * scipy.special.i0e(z)
        return image


class Ellipsoids:
    """A sum of ellipsoids of constant value, for a `ConeBeam` or a `ParallelBeam3D`.

    Parameters
    ----------
    rows
        One ``(value, x, y, z, a, b, c, turn)`` for each: the semi-axis c lies along z, and a is
        turned anticlockwise from the x axis by `turn` radians.
    """

    def __init__(self, rows: ArrayLike) -> None:
        self.rows = _table(rows, ("value", "x", "y", "z", "a", "b", "c", "turn"), slice(4, 7))

    def image(self, shape: _Grid, oversample: int = 2) -> Array:
        """The volume: in each voxel, the mean of `oversample` point samples along each axis."""
        (z, y, x), steps = _voxels(shape), _samples(shape, oversample)
        volume = np.zeros((len(z), len(y), len(x)))
        _add_ellipsoids(self.rows, z, y, x, steps, _thickness(shape), volume)
        return volume

    def sinogram(self, geometry: Geometry) -> Array:
        """The exact line integrals through the detector pixels' centres."""
        return _line_integrals(self.rows, geometry, smooth=False)


class Gaussians3D:
    """A sum of round Gaussians, value·exp(−r²/2·width²), for a `ConeBeam` or a `ParallelBeam3D`.

    Parameters
    ----------
    rows
        One ``(value, x, y, z, width)`` for each.
    """

    def __init__(self, rows: ArrayLike) -> None:
        self.rows = _table(rows, ("value", "x", "y", "z", "width"), slice(4, 5))

    def image(self, shape: _Grid) -> Array:
        """The volume of the values at the voxels' centres."""
        value, *middle, width = self.rows.T
        z, y, x = (
            np.exp(-(((along[:, None] - at) / width) ** 2) / 2)
            for along, at in zip(_voxels(shape), middle[::-1], strict=True)
        )
        return (value * z[:, None] * y) @ x.T

    def sinogram(self, geometry: Geometry) -> Array:
        """The exact line integrals through the detector pixels' centres."""
        rows = np.pad(self.rows[:, [0, 1, 2, 3, 4, 4, 4]], [(0, 0), (0, 1)])
        return _line_integrals(rows, geometry, smooth=True)


def shepp_logan(n: int, *, modified: bool = True, pixel_size: float = 1.0) -> Ellipses:
    """The Shepp-Logan head for an n × n image; `modified` gives the usual higher contrast.

    Examples
    --------
    >>> round(float(shepp_logan(64).image(64)[32, 32]), 3)
    0.2
    """
    half = check.integer("n", n) * check.positive("pixel_size", pixel_size) / 2
    values = _MODIFIED_VALUES if modified else _ORIGINAL_VALUES
    return Ellipses(np.column_stack([values, np.multiply(_HEAD, [*[half] * 4, np.pi / 180])]))


def shepp_logan_3d(n: int, *, modified: bool = True, pixel_size: float = 1.0) -> Ellipsoids:
    """The head of `shepp_logan` for an n × n × n volume, with each ellipse made an ellipsoid.

    Examples
    --------
    >>> round(float(shepp_logan_3d(32).image(32)[16, 18, 16]), 3)
    0.2
    """
    value, x, y, a, b, turn = shepp_logan(n, modified=modified, pixel_size=pixel_size).rows.T
    z, c = np.transpose(_HEAD_IN_Z) * n * pixel_size / 2
    return Ellipsoids(np.column_stack([value, x, y, z, a, b, c, turn]))


def disc(radius: float, x: float = 0.0, y: float = 0.0) -> Ellipses:
    """A disc of value 1: Koshev (4.10)."""
    return Ellipses([(1.0, x, y, radius, radius, 0.0)])


def points(n: int, count: int = 1000, *, width: float = 1.0, seed: int = 0) -> Gaussians:
    """The random points of Koshev (7.1), within ±0.3 of the half-width of an n × n image.

    A grid cannot hold a δ, so each is a Gaussian of unit mass. A few widths away from a point a,
    its backprojection is that of the δ, 1/‖x − a‖.
    """
    count, width = check.integer("count", count), check.positive("width", width)
    places = np.random.default_rng(seed).uniform(-0.15, 0.15, (count, 2)) * check.integer("n", n)
    return Gaussians([(1 / (2 * math.pi * width**2), x, y, width) for x, y in places])


def poisson_noise(
    sinogram: ArrayLike, dose: float, *, attenuation: float | None = None, seed: int | None = 0
) -> Array:
    """The line integrals that a scan with `dose` photons per detector pixel would measure.

    Parameters
    ----------
    sinogram
        Exact line integrals. float32 stays float32.
    dose
        The mean count in the open beam. A count of zero is taken as one half.
    attenuation
        The optical depth of one unit of the sinogram. By default, the darkest ray has depth 2.
    seed
        Seed of the noise; None gives new noise at each call.
    """
    exact = check.numeric("sinogram", sinogram)
    check.finite("sinogram", exact)
    dose = check.positive("dose", dose, 1e18)
    if attenuation is None:
        attenuation = 2 / (float(np.abs(exact).max()) or 2)
    attenuation = check.positive("attenuation", attenuation)
    counts = np.random.default_rng(seed).poisson(dose * np.exp(-attenuation * exact.astype(float)))
    noisy = -np.log(np.maximum(counts, 0.5) / dose) / attenuation
    return noisy.astype(np.float32 if exact.dtype == np.float32 else np.float64)


def _line_integrals(rows: Array, geometry: Any, smooth: bool) -> Array:
    """Those of `Ellipsoids`, or if `smooth`, of Gaussians whose widths are the semi-axes."""
    middle = (np.array(_sizes(checked(geometry), 3)) - 1) / 2
    rays = geometry._rays_3d().rays()
    rays[:, 0, :, 0] -= middle
    sides = np.multiply([1, -1, _thickness(geometry)], geometry.pixel_size)
    rays = rays[:, :, ::-1] * sides[:, None]  # from indices to (x, y, z)
    rays[:, 0, :, 0] += geometry.origin
    require_memory(8 * math.prod(geometry.sinogram_shape), f"data of {geometry.sinogram_shape}")
    data = np.zeros(geometry.sinogram_shape)

    def fill(view: int) -> None:
        for value, x, y, z, a, b, c, turn in rows:
            cos, sin = math.cos(turn), math.sin(turn)
            to_ball = np.array([[cos / a, sin / a, 0], [-sin / b, cos / b, 0], [0, 0, 1 / c]])
            point, direction = (
                to_ball @ (rays[view, 0] - np.outer([x, y, z], [1, 0, 0])),
                rays[view, 1],
            )
            _add_ball(point, to_ball @ direction, direction.copy(), value, smooth, data, view)

    parallel_for(fill, len(rays), threads_for(data.size, available_cores()))
    return data


def _table(rows: ArrayLike, columns: tuple[str, ...], lengths: slice) -> Array:
    table = np.atleast_2d(check.numeric("rows", rows)).astype(float)
    if table.shape[1:] != (len(columns),):
        raise ValueError(f"each row must be ({', '.join(columns)}), got shape {table.shape}")
    check.finite("rows", table)
    if np.any(table[:, lengths] <= 0):
        names = " and ".join(columns[lengths])
        raise ValueError(f"{names} must be greater than 0, got {table[:, lengths].min()}")
    return table


def _pixels(shape: _Grid) -> tuple[Array, Array]:
    """x of each column, and y of each row as a column vector."""
    ny, nx = _sizes(shape, 2)
    x, y = getattr(shape, "origin", (0, 0))
    return x + _middles(shape, nx), y - _middles(shape, ny)[:, None]


def _voxels(shape: _Grid) -> tuple[Array, Array, Array]:
    """z of each slice, y of each row, and x of each column."""
    z, y, x = (_middles(shape, n) for n in _sizes(shape, 3))
    x0, y0, z0 = getattr(shape, "origin", (0, 0, 0))
    return z0 + _thickness(shape) * z, y0 - y, x0 + x


def _thickness(shape: _Grid) -> float:
    """A voxel's height over its width."""
    return getattr(shape, "slice_thickness", 1.0) / getattr(shape, "pixel_size", 1.0)


def _sizes(shape: _Grid, ndim: int) -> tuple[int, ...]:
    if isinstance(shape, Geometry) and len(shape.image_shape) != ndim:
        raise TypeError(f"this phantom has {ndim} dimensions, and fits no {type(shape).__name__}")
    return check.sizes("shape", getattr(shape, "image_shape", shape), ndim)


def _middles(shape: _Grid, n: int) -> Array:
    """The places of `n` pixels around zero."""
    return (np.arange(n) - (n - 1) / 2) * getattr(shape, "pixel_size", 1)


def _samples(shape: _Grid, oversample: int) -> Array:
    """Evenly spread places within a pixel, from its middle."""
    return _middles(shape, check.integer("oversample", oversample)) / oversample


@kernel
def _add_gaussians(rows: Array, cos: Array, sin: Array, offsets: Array, sinogram: Array) -> None:
    """Add the integrals along the rays x·cos + y·sin = offset. Nothing is left beyond 9 widths."""
    for v in range(sinogram.shape[0]):
        for k in range(len(rows)):
            value, x, y, width = rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3]
            for d in range(sinogram.shape[1]):
                t = offsets[v, d] - x * cos[v, d] - y * sin[v, d]
                if abs(t) < 9 * width:
                    peak = value * width * math.sqrt(2 * math.pi)
                    sinogram[v, d] += peak * math.exp(-((t / width) ** 2) / 2)


@kernel
def _add_ball(
    point: Array, way: Array, true_way: Array, value: float, smooth: bool, data: Array, view: int
) -> None:
    """Add a view of the unit ball or Gaussian. Each vector is a matrix on (1, row, column)."""
    for i in range(data.shape[0]):
        for j in range(data.shape[2]):
            p, d, true = _at(point, i, j), _at(way, i, j), _at(true_way, i, j)
            normal = p[1] * d[2] - p[2] * d[1], p[2] * d[0] - p[0] * d[2], p[0] * d[1] - p[1] * d[0]
            miss = _square(normal) / _square(d)  # the ray's distance from the middle, squared
            if miss < (81 if smooth else 1):
                chord = math.sqrt(2 * math.pi * math.exp(-miss) if smooth else 4 * (1 - miss))
                data[i, view, j] += value * chord * math.sqrt(_square(true) / _square(d))


@inline
def _at(m: Array, i: int, j: int) -> tuple[float, float, float]:
    x, y = m[0, 0] + i * m[0, 1] + j * m[0, 2], m[1, 0] + i * m[1, 1] + j * m[1, 2]
    return x, y, m[2, 0] + i * m[2, 1] + j * m[2, 2]


@inline
def _square(v: tuple[float, float, float]) -> float:
    return v[0] ** 2 + v[1] ** 2 + v[2] ** 2


@kernel
def _add_ellipsoids(
    rows: Array, z: Array, y: Array, x: Array, steps: Array, thickness: float, volume: Array
) -> None:
    for value, x0, y0, z0, a, b, c, turn in rows:
        cos, sin, share = math.cos(turn), math.sin(turn), value / len(steps) ** 3
        for k, i, m, n in np.ndindex(len(z), len(y), len(steps), len(steps)):
            room, dy = 1 - ((z[k] + thickness * steps[m] - z0) / c) ** 2, y[i] + steps[n] - y0
            if room > 0 and abs(dy) < max(a, b):
                for step in steps:
                    for j in range(len(x)):
                        dx = x[j] + step - x0
                        u, v = (dx * cos + dy * sin) / a, (dy * cos - dx * sin) / b
                        volume[k, i, j] += share * (u * u + v * v < room)
