"""The geometry of a cone-beam scan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import checks as check
from ._base import checked_distances, doubt_distances
from ._three_d import Geometry3D

__all__ = ["ConeBeam"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ConeBeam(Geometry3D):
    """A point source and a flat detector, on a circle or a helix. Immutable and hashable.

    Data are (rows, angles, columns), and volumes (nz, ny, nx). ``geometry[views]`` is the geometry
    of ``data[:, views]``.

    Parameters
    ----------
    angles
        The angles of the source, in radians, in any order, spacing and offset.
    detector_shape
        (rows, columns), or one size for both.
    source_distance
        The distance from the source to the rotation axis. The whole volume must lie in front of the
        source.
    detector_distance
        The distance from the source to the detector. (ASTRA measures it from the axis.)
    detector_spacing
        The side of a detector pixel, or its (height, width); `pixel_size` by default.
    pixel_size
        The width of a voxel. All lengths are in the same unit as this, and `fbp` gives attenuation
        per that unit. Only `center` and `shifts` are in detector pixels.
    center
        The (row, column) where the beam's axis meets the detector; its middle by default.
    image_shape
        (nz, ny, nx), or one size for all. By default the detector's size, scaled to the axis.
    tilt
        The angle by which the beam rises, in radians. A tilt gives laminography.
    roll
        The angle by which the detector is turned in its plane, in radians.
    pitch
        How far the source and the detector rise in one turn.
    shifts
        One (row, column) for each view, which is added to `center` in that view.
    origin
        The (x, y, z) of the volume's middle, measured from the rotation axis and the source's
        plane; at a tilt, from where the beam's axis meets the rotation axis. With a small
        `image_shape`, it selects a region of interest.
    slice_thickness
        The height of a voxel; `pixel_size` by default.

    Attributes
    ----------
    vectors : ndarray
        Twelve numbers for each view; see `from_vectors`.

    Notes
    -----
    Each slice has the coordinates of a `ParallelBeam`, and slice k lies at
    z = origin[2] + (k − (nz − 1)/2)·`slice_thickness`. At the angle θ, the beam runs along
    d = cos(tilt)·(−sin θ, cos θ, 0) + sin(tilt)·ẑ, from the source at
    −`source_distance`·d + `pitch`·θ/2π·ẑ. Before the roll, the column index rises along
    u = (cos θ, sin θ, 0), and the row index along v = u × d. A roll turns u to v.

    Examples
    --------
    >>> geometry = ConeBeam.from_degrees(
    ...     range(360), (100, 200), source_distance=300, detector_distance=600, pixel_size=0.5
    ... )
    >>> geometry.sinogram_shape, geometry.image_shape
    ((100, 360, 200), (50, 100, 100))
    """

    _is_cone = True

    source_distance: float
    detector_distance: float
    pitch: float

    def __init__(
        self,
        angles: ArrayLike,
        detector_shape: int | tuple[int, int],
        *,
        source_distance: float,
        detector_distance: float,
        detector_spacing: float | tuple[float, float] | None = None,
        pixel_size: float = 1.0,
        center: tuple[float, float] | None = None,
        image_shape: int | tuple[int, int, int] | None = None,
        tilt: float = 0.0,
        roll: float = 0.0,
        pitch: float = 0.0,
        shifts: ArrayLike | None = None,
        origin: tuple[float, float, float] = (0, 0, 0),
        slice_thickness: float | None = None,
    ) -> None:
        near, far = checked_distances(source_distance, detector_distance)
        pitch = check.number("pitch", pitch)
        self._store(source_distance=near, detector_distance=far, pitch=pitch)
        beam, offset, across, down = self._on_circle(
            angles, detector_shape, detector_spacing, pixel_size, center, shifts, tilt, roll
        )
        source = np.outer(self.angles, [0, 0, pitch / (2 * np.pi)]) - near * beam
        vectors = np.hstack([source, source + far * beam + offset, across, down])
        self._place(vectors, image_shape, origin, slice_thickness)
        doubt_distances(near, far)

    def _no_formula(self) -> str | None:
        return f"a helix (pitch={self.pitch:g})" if self.pitch else super()._no_formula()
