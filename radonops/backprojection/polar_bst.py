"""The backprojection slice theorem as Koshev et al. implement it."""

from numpy.typing import DTypeLike

from .._runtime import checks as check
from ..core import planned
from ..core._pickling import public
from ._base import Backprojection
from ._parallel.bst.polar import PolarPlan, working_bytes
from ._shared.plans import Plan, scaled
from .geometries import ParallelBeam
from .geometries._base import parallel

__all__ = ["PolarBSTBackprojection"]


@public
class PolarBSTBackprojection(Backprojection):
    r"""Sinogram to image by the steps of Koshev 5.3. `BSTBackprojection` is faster and closer.

    Parameters
    ----------
    geometry
        The scan.
    beta
        β of the Kaiser-Bessel window (5.10), centred on the axis as in (5.9). Any window lowers
        what lies far from the axis, so the default, 0, is none.
    padding
        The zero-padding factor z, 1 or more. Below 4, the image's periodic copies begin to
        show. The time grows as z².
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Notes
    -----
    Each view is windowed, padded and transformed. By (3.1),

    .. math:: \hat b(\sigma \xi_\theta) = \hat g(\sigma, \theta) / \sigma,

    which is interpolated onto a Cartesian grid for one inverse 2-D FFT: linearly along the rays,
    and by a windowed sinc across them. That gives the bin σ = 0 the value π/Δσ, where (5.11) has
    1/Δσ, and puts the mean level right.

    Examples
    --------
    >>> from radonops import AngleWeights, phantoms
    >>> geometry = ParallelBeam.from_degrees(range(180), 65)
    >>> B = PolarBSTBackprojection(geometry) @ AngleWeights(geometry)
    >>> round(float((B @ phantoms.disc(20).sinogram(geometry))[32, 32] / 20), 1)  # 2π
    6.3
    """

    def __init__(
        self,
        geometry: ParallelBeam,
        *,
        beta: float = 0.0,
        padding: float = 4.0,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str = "B",
    ) -> None:
        parallel(geometry, "PolarBSTBackprojection")
        super().__init__(geometry, dtype=dtype, workers=workers, batch=batch, name=name)
        self._beta = check.number("beta", beta, 0)
        self._padding = check.number("padding", padding, 1)
        sizes = geometry._views(), geometry._axis(), self._padding
        self._require_memory(working_bytes(*sizes, self._working_dtype.itemsize))

    @planned
    def _plan(self) -> Plan:
        views, axis = self.geometry._views(), self.geometry._axis()
        plan = PolarPlan(views, axis, self._beta, self._padding, self._working_dtype)
        return scaled(plan, self.geometry._gain)
