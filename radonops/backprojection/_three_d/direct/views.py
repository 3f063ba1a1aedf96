"""Three-dimensional views, as the plans see them."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._runtime.checks import Array
from ..._fan.fan import FanViews

_FAR = 1e9  # voxels to a source whose rays count as parallel


@dataclass(frozen=True, eq=False)
class Views:
    """Flat detectors and their sources. Each vector is a row in the volume's indices (z, y, x).

    The pixel (row, column) lies at ``corner + row * down + column * across``. Its ray passes
    through the `source` in a cone beam; otherwise `source` is the direction of all rays.

    A voxel is one unit of length wide, and `thickness` units high. The rotation axis passes through
    the indices (y, x) of `axis`, and the beam is aimed at it at the index z of `height`. Neither
    need lie in the volume.
    """

    source: Array
    corner: Array
    down: Array
    across: Array
    is_cone: bool
    detector_shape: tuple[int, ...]
    volume_shape: tuple[int, ...]
    thickness: float = 1.0
    axis: tuple[float, float] = (0.0, 0.0)
    height: float = 0.0

    @classmethod
    def from_vectors(
        cls,
        vectors: Array,
        is_cone: bool,
        detector: tuple[int, ...],
        volume: tuple[int, ...],
        origin: Any = (0, 0, 0),
        thickness: float = 1.0,
    ) -> Self:
        """From ASTRA's twelve numbers a view, and the (x, y, z) of the volume's middle.

        Both are in widths of a voxel, from the point that becomes the `axis` and the `height`.
        """
        scales = np.array([1 / thickness, -1, 1])  # y falls with the index of an image's rows
        source, middle, across, down = vectors.reshape(-1, 4, 3).swapaxes(0, 1)[..., ::-1] * scales
        zero = (np.array(volume) - 1) / 2 - origin[::-1] * scales
        corner = zero + middle - (detector[0] - 1) / 2 * down - (detector[1] - 1) / 2 * across
        (z, y, x), source = zero.tolist(), source + is_cone * zero
        return cls(source, corner, down, across, is_cone, detector, volume, thickness, (y, x), z)

    @property
    def middle(self) -> tuple[float, ...]:
        """The indices of the volume's middle."""
        return tuple((n - 1) / 2 for n in self.volume_shape)

    @property
    def sides(self) -> Array:
        """Those of a voxel. They turn a vector in indices into one in lengths."""
        return np.array([self.thickness, 1, 1])

    @property
    def source_distance(self) -> float:
        """The source's mean distance from the axis."""
        return float(np.hypot(*(self.source[:, 1:] - self.axis).T).mean()) if self.is_cone else _FAR

    @property
    def data_shape(self) -> tuple[int, int, int]:
        return self.detector_shape[0], len(self.corner), self.detector_shape[1]

    def matrices(self) -> Array:
        """For each view, the 3 × 4 matrix from a voxel (z, y, x, 1) to w·(row, column, 1).

        In a cone beam, w is the voxel's depth over the detector's. Otherwise it is 1.
        """
        third = self.corner - self.source if self.is_cone else self.source
        inverse = np.linalg.inv(np.stack([self.down, self.across, third], axis=2))
        start = self.source if self.is_cone else self.corner
        matrices = np.concatenate([inverse, -inverse @ start[..., None]], axis=2)
        if not self.is_cone:
            matrices[:, 2] = 0, 0, 0, 1
        return matrices

    def shadows(self, margin: float = 0.0) -> Array:
        """w·(row, column, 1) of the outermost voxels, moved out by `margin`, as (3, views, 8)."""
        ends = [(-margin, n - 1 + margin) for n in self.volume_shape]
        return (self.matrices() @ np.array(list(itertools.product(*ends, [1]))).T).swapaxes(0, 1)

    def points(self) -> Array:
        """For each view, the 4 × 3 matrix from (1, row, column) to the pixel's (z, y, x, 1)."""
        points = np.zeros((len(self.corner), 4, 3))
        points[:, :3], points[:, 3, 0] = np.stack([self.corner, self.down, self.across], axis=2), 1
        return points

    def rays(self) -> Array:
        """(views, 2, 3, 3): each ray's point and direction, as a matrix on (1, row, column)."""
        points = self.points()[:, :3]
        fixed = np.zeros_like(points)
        fixed[..., 0] = self.source
        return np.stack([fixed, points - fixed] if self.is_cone else [points, fixed], axis=1)

    def directions(
        self, index: int, dtype: np.dtype, rows: slice = slice(None)
    ) -> tuple[Array, ...]:
        """The rays of an upright view: z, y and x of their directions, and the norms of those.

        They are lengths, so z is the `thickness` times the number of slices.
        """
        if not self.is_cone:
            beam = self.source[index] * self.sides
            return *(beam / np.linalg.norm(beam)).astype(dtype), np.ones((), dtype)
        (height, columns), start = self.detector_shape, self.corner[index] - self.source[index]
        z, y, x = (start + np.arange(columns)[:, None] * self.across[index]).T.astype(dtype)
        z = z + (np.arange(height)[rows, None] * self.down[index, 0]).astype(dtype)
        z *= self.thickness
        return z, y, x, np.sqrt(z * z + (y * y + x * x))

    def is_level(self) -> bool:
        """Whether no ray rises by more than a voxel from one plane of x or of y to the next."""
        ends = [(0, n / 2, n - 1) for n in self.detector_shape]
        z, y, x = (self.rays()[:, 1] @ np.array(list(itertools.product([1], *ends))).T).swapaxes(
            0, 1
        )
        return bool(np.all(2 * z**2 <= y**2 + x**2))

    def axis_shadow(self) -> Array:
        """w·(row, column, 1) of the axis at its `height`, as (3, views)."""
        return (self.matrices() @ [self.height, *self.axis, 1]).T

    def spacings(self, in_lengths: bool = False) -> Array:
        """The usual distance between rows, and between columns, at the axis.

        It is in the volume's indices, unless it is asked for `in_lengths`.
        """
        sides = self.sides if in_lengths else 1
        steps = np.linalg.norm([self.down * sides, self.across * sides], axis=2)
        return np.median(self.axis_shadow()[2] * steps, axis=1)

    def fan(self, angles: Array, along: int = 1, center: float | None = None) -> FanViews:
        """The fan beam of a row; or of a column, if it runs `along` the detector's axis 0.

        By default, its `center` is where the axis usually falls.
        """
        if center is None:
            shadow = self.axis_shadow()
            center = float(np.median(shadow[along] / shadow[2]))
        spacing, (_, ny, nx) = float(self.spacings(in_lengths=True)[along]), self.volume_shape
        n = self.detector_shape[along]
        return FanViews(angles, n, center, self.source_distance, spacing, (ny, nx))

    def regridded(self, shape: tuple[int, ...], first: Any, steps: Any) -> Self:
        """The same detector with other pixels; `first` and `steps` are (row, column) in ours."""
        corner = self.corner + first[0] * self.down + first[1] * self.across
        down, across = steps[0] * self.down, steps[1] * self.across
        return replace(self, corner=corner, down=down, across=across, detector_shape=shape)
