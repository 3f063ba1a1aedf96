"""Backprojection by its definition."""

from numpy.typing import DTypeLike

from .._runtime import checks as check
from ..core import planned
from ..core._pickling import public
from ._base import Backprojection
from ._parallel.direct_sum import DirectPlan
from ._shared.plans import Plan, scaled
from .geometries import ParallelBeam
from .geometries._base import parallel

__all__ = ["DirectBackprojection"]


@public
class DirectBackprojection(Backprojection):
    r"""Sinogram to image in O(N³): the reference that other libraries compute.

    Parameters
    ----------
    geometry
        The scan.
    interpolation
        ``"linear"`` or ``"nearest"``, between detector pixels. Beyond the detector lie zeros.
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Notes
    -----
    Koshev (2.1), without the factor Δθ of `AngleWeights`:

    .. math:: b(x, y) = \sum_\theta g_\theta(\mathrm{center} + x \cos\theta + y \sin\theta).

    Examples
    --------
    >>> B = DirectBackprojection(ParallelBeam([0.0], 2, image_shape=(1, 3)))
    >>> (B @ [[2, 4]]).tolist()
    [[1.0, 3.0, 2.0]]
    """

    def __init__(
        self,
        geometry: ParallelBeam,
        interpolation: str = "linear",
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str = "B",
    ) -> None:
        parallel(geometry, "DirectBackprojection")
        self._interpolation = check.choice("interpolation", interpolation, ("linear", "nearest"))
        super().__init__(geometry, dtype=dtype, workers=workers, batch=batch, name=name)

    @planned
    def _plan(self) -> Plan:
        plan = DirectPlan(self.geometry._views(), self._interpolation == "nearest")
        return scaled(plan, self.geometry._gain)
