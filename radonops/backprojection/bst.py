"""Backprojection by the backprojection slice theorem."""

import weakref
from typing import Any

from numpy.typing import DTypeLike

from .._runtime import checks as check
from .._runtime.foreign.expressions import ADJOINT, Call, is_outdated
from .._runtime.plain import Adjoint, Form
from ..core import planned
from ..core._pickling import public
from ._base import Backprojection
from ._shared.plans import Plan
from .geometries._base import Geometry

__all__ = ["BSTBackprojection"]


@public
class BSTBackprojection(Backprojection):
    r"""Sinogram to image in O(N² log N): the plain sum over angles, over the whole rectangle.

    Parameters
    ----------
    geometry
        The scan.
    eps
        The gridding tolerance, from 1e-14 to 0.1. Single precision stops at about 1e-6.
    method
        For a volume; see `RadonTransform`.
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Notes
    -----
    To within `eps`, the result is

    .. math:: b(x, y) = \sum_\theta \sum_d g[\theta, d] \,
              \varphi(\mathrm{center} + x \cos\theta + y \sin\theta - d),
              \qquad \varphi(t) = \operatorname{sinc}(t) \, e^{-t^2 / 512}.

    The taper makes the sinc local, so that the sum does not depend on any padding. It passes
    through the samples, and equals the ideal interpolant to 1e-4 up to 92% of the Nyquist
    frequency. Multiply by `AngleWeights` first to get the integral of Koshev (1.3).

    Examples
    --------
    >>> from radonops import ParallelBeam
    >>> B = BSTBackprojection(ParallelBeam([0.0], 3))
    >>> (B @ [[1, 2, 3]]).round(2).tolist()
    [[1.0, 2.0, 3.0], [1.0, 2.0, 3.0], [1.0, 2.0, 3.0]]
    """

    # The `RadonTransform` that holds this one as its adjoint. A cycle would keep the plans alive.
    _transform: "weakref.ref[Any] | None" = None

    def __init__(
        self,
        geometry: Geometry,
        eps: float = 1e-4,
        *,
        method: str = "bst",
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str = "B",
    ) -> None:
        super().__init__(geometry, dtype=dtype, workers=workers, batch=batch, name=name)
        self._eps = check.number("eps", eps, 1e-14, 0.1)
        methods = ("bst", "fourier", "direct")[: len(geometry.image_shape)]
        self._method = method = geometry._checked_method(check.choice("method", method, methods))
        self._require_memory(geometry._projector_bytes(method, self._working_dtype.itemsize))
        self._check_plan(method)

    @planned
    def _plan(self) -> Plan:
        return self.geometry._projector(self._method, self._eps, self._working_dtype, self.workers)

    @planned
    def _plain_form(self) -> Form:
        return Adjoint(self.geometry._plain_projector(self._eps))

    @property
    def _made_from(self) -> Call | None:  # type: ignore[override]
        transform = self._transform and self._transform()
        if transform is None or is_outdated(transform, "_adjoint"):
            return None
        return ADJOINT, (transform,)
