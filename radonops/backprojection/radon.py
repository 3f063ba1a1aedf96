"""The Radon transform."""

import weakref

from numpy.typing import DTypeLike

from ..core._pickling import public
from ._base import Projection
from .bst import BSTBackprojection
from .geometries._base import Geometry

__all__ = ["RadonTransform"]


@public
class RadonTransform(Projection):
    r"""Image to sinogram in O(N² log N): line integrals, in the unit of the geometry's lengths.

    Parameters
    ----------
    geometry
        The scan.
    eps
        The gridding tolerance, from 1e-14 to 0.1. Single precision stops at about 1e-6.
    method
        For a volume, ``"fourier"`` or ``"direct"``; see the notes. By default, a cone or a tilted
        beam uses the direct method, and an upright parallel beam is projected slice by slice.
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Notes
    -----
    This is the exact adjoint of `BSTBackprojection`, with the same kernel φ:

    .. math:: g[\theta, d] = \sum_{x, y} f(x, y) \,
              \varphi(\mathrm{center} + x \cos\theta + y \sin\theta - d).

    A `ConeBeam` or a `ParallelBeam3D` takes a volume to (rows, angles, columns). In the direct
    method, each ray interpolates the voxels linearly, as in Joseph (1982). That takes O(N⁴), no
    weight is negative, and `eps` has no effect. The Fourier method extends the slice theorem to
    circular scans. It takes O(N³ log N), and is the more accurate on smooth volumes.

    Examples
    --------
    >>> from radonops import ParallelBeam
    >>> R = RadonTransform(ParallelBeam.from_degrees([0, 90], 2))
    >>> (R @ [[1, 2], [3, 4]]).round(2).tolist()
    [[4.0, 6.0], [7.0, 3.0]]
    """

    def __init__(
        self,
        geometry: Geometry,
        eps: float = 1e-4,
        *,
        method: str = "bst",
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str = "R",
    ) -> None:
        B = BSTBackprojection(
            geometry, eps, method=method, dtype=dtype, workers=workers, batch=batch
        )
        B._transform, B.name = weakref.ref(self), None  # so that `describe` shows B as ``R.H``
        super().__init__(B, name)
