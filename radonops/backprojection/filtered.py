"""Filtered backprojection as an operator."""

import math

from numpy.typing import DTypeLike

from .._runtime import checks as check
from .._runtime.plain import Chain, Form
from .._runtime.plain.expressions import NoPlainForm
from ..core import planned
from ..core._pickling import public
from ._base import Backprojection
from ._filters.ramp import Ramp
from ._plain.filtered import inside
from ._shared.plans import InCircle, Plan
from .geometries._base import Geometry

__all__ = ["FilteredBackprojection"]

METHODS = ("bst", "logpolar", "direct", "fourier")


@public
class FilteredBackprojection(Backprojection):
    r"""Sinogram to image by Koshev (6.10): `fbp` as an operator, with an exact adjoint.

    Parameters
    ----------
    geometry
        The scan. A `FanBeam` needs 180° plus its fan, and warns if it has less. So does a
        `ConeBeam`, which gets the method of Feldkamp, Davis and Kress (FDK). A helix has no
        formula, and raises a ValueError. So do free vectors that describe no circle.
    method
        The backprojector. A `ParallelBeam` takes ``"bst"``, ``"logpolar"`` (with three sectors)
        or ``"direct"``, and a `FanBeam` takes ``"bst"``. A cone or a tilted beam is summed directly
        by default, in O(N⁴). With ``"fourier"``, it takes the slice theorem, in O(N³ log N); that
        needs a circular scan. For a single slice, ``"fourier"`` is the same as ``"bst"``.
    window, lam
        See `RampFilter`.
    circle
        Whether to zero the pixels outside the inscribed circle. For an image with an `origin` off
        the axis, it is the whole slice's circle: around the axis, and as wide as the detector.
    pad
        What lies beyond the detector: ``"zero"``, or ``"edge"`` for samples wider than it. The
        end values then fade to zero over one detector width.
    eps
        The gridding tolerance of ``"bst"`` and ``"fourier"``, from 1e-14 to 0.1. A looser one is
        faster.
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Notes
    -----
    This is ``BSTBackprojection @ AngleWeights @ RampFilter``, on a detector widened to cover the
    image:

    .. math:: f(x, y) = \sum_\theta \Delta\theta \,
              (F_\lambda g_\theta)(\mathrm{center} + x \cos\theta + y \sin\theta).

    Examples
    --------
    >>> from radonops import ParallelBeam, phantoms
    >>> geometry = ParallelBeam.from_degrees(range(180), 128)
    >>> image = FilteredBackprojection(geometry) @ phantoms.disc(40).sinogram(geometry)
    >>> round(float(image[50:78, 50:78].mean()), 2)
    1.0
    """

    _plain = False
    _warns = True  # whether the constructor warns of a scan that is too short

    def __init__(
        self,
        geometry: Geometry,
        *,
        method: str = "bst",
        window: str = "ramp",
        lam: float = 0.0,
        circle: bool = True,
        pad: str = "zero",
        eps: float = 1e-4,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str = "FBP",
    ) -> None:
        method, self._circle = check.choice("method", method, METHODS), bool(circle)
        self._ramp = Ramp(window, 1.0, lam, check.choice("pad", pad, ("zero", "edge")) == "edge")
        self._eps = check.number("eps", eps, 1e-14, 0.1)
        super().__init__(geometry, dtype=dtype, workers=workers, batch=batch, name=name)
        self._method = method = geometry._checked_method(method)
        self._working_bytes = geometry._fbp_bytes(self._ramp, method, self._working_dtype.itemsize)
        self._require_memory(self._working_bytes)
        if self._warns:
            geometry._doubt_fbp()
        self._check_plan(method)

    @planned
    def _plan(self) -> Plan:
        settings = self._method, self._radius(), self._eps, self._working_dtype, self.workers
        plan = self.geometry._fbp(self._ramp, *settings)
        return InCircle(plan, self.geometry._circle()) if self._circle else plan

    @planned
    def _plain_form(self) -> Form:
        if self._method != "bst" and len(self._item_dimsd) == 2:
            raise NoPlainForm(f"FilteredBackprojection with method={self._method!r}")
        fbp = self.geometry._plain_fbp(self._ramp, self._radius(), self._eps)
        if not self._circle:
            return fbp
        return Chain(fbp, inside(self.geometry._circle(), self._item_dimsd))

    def _radius(self) -> float:
        """The distance from the image's middle to the farthest pixel that is kept."""
        (ny, nx), (*centre, radius) = self.geometry.image_shape[-2:], self.geometry._circle()
        rim = math.dist(centre, ((ny - 1) / 2, (nx - 1) / 2)) + radius
        return min(math.hypot(ny, nx) / 2, rim if self._circle else math.inf)
