"""The base class of the backprojectors, their adjoint, and how a filter merges into them.

An operator here holds a `Plan`, which does the work on one slice. In a product, neighbouring
factors are asked ``left._merged_with(right)``. Filters merge with each other and into the plan
of a backprojector, which saves passes over the sinogram and fresh arrays between them.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pylops

from .._runtime import checks as check
from .._runtime.buffers.memory import recycled
from .._runtime.checks import Array
from .._runtime.foreign.expressions import ADJOINT
from .._runtime.plain import Adjoint, Chain, Form
from .._runtime.plain.expressions import plain_form_of
from ..core import Operator, planned
from ..core._multiplier import convolution, deconvolution
from ..core._pickling import solver_aid
from ._filters.operators import ViewFilter, can_merge
from ._shared.plans import Filtered, Plan, Tell, each_part
from .geometries._base import checked


class Backprojection(Operator):
    """Sinogram to image, by a `_plan` for one slice. The keywords are those of `Operator`."""

    _plan: Any
    _plain: ClassVar[bool] = True  # whether it is the plain sum, so that its adjoint is a projector

    def __init__(self, geometry: Any, **options: Any) -> None:
        self.geometry = checked(geometry)
        super().__init__(geometry.sinogram_shape, geometry.image_shape, **options)

    def _check_plan(self, method: str) -> None:
        """Let a constructor refuse a cone that is too wide, which only its plan can tell."""
        if method == "fourier":
            _ = self._plan

    def _forward(self, x: Array) -> Array:
        return self._fill(recycled((len(x), *self._item_dimsd), x.dtype), x, self.workers)

    def _backward(self, y: Array) -> Array:
        out = recycled((len(y), *self._item_dims), y.dtype)
        return self._fill(out, y, self.workers, transposed=True)

    def _fill(
        self, out: Array, x: Array, workers: int, tell: Tell | None = None, transposed: bool = False
    ) -> Array:
        """Apply the operator to a stack `x`. Sinograms may have any layout and real dtype."""
        transform = self._plan.project if transposed else self._plan.backproject
        if len(x) == 1:  # a volume tells of its own progress, and a slice has none to tell
            transform(x[0], out[0], workers, *([tell] if tell and out.ndim == 4 else []))
            return out
        values = 4 * math.prod(self._item_dimsd)  # a plan's buffers hold about four for each pixel
        errors = np.geterr()

        def step(part: Any, threads: int) -> None:
            with np.errstate(**errors):  # each thread has its own
                transform(x[part], out[part], threads)

        each_part(self._plan, step, len(x), values, workers, tell)
        return out

    def _adjoint(self) -> Any:
        if not self._plain:
            return super()._adjoint()
        projection = Projection(self, "R")
        projection._made_from = ADJOINT, (self,)
        return projection

    def _merged_with(self, right: Any) -> Operator | None:
        if isinstance(right, ViewFilter) and can_merge(self, right):
            return FilterAndBackprojection(self, right)
        return None


class FilterAndBackprojection(Backprojection):
    """The product of a backprojector and a `ViewFilter`, one slice at a time."""

    _plain = False

    def __init__(self, backprojection: Backprojection, view_filter: ViewFilter) -> None:
        super().__init__(backprojection.geometry, **backprojection._like())
        self._backprojection, self._filter = backprojection, view_filter

    @planned
    def _plan(self) -> Plan:
        return Filtered(self._filter._filter, self._backprojection._plan, self._item_dims)

    @property
    def _plain_form(self) -> Form:
        return Chain(self._filter._plain_form, plain_form_of(self._backprojection))

    def _merged_with(self, right: Any) -> Operator | None:
        filters = self._filter._merged_with(right) if isinstance(right, ViewFilter) else None
        return self._backprojection._merged_with(filters)


class Projection(Operator):
    """Image to sinogram: the exact adjoint of a backprojector, with the geometry's solver aids."""

    def __init__(self, backprojection: Any, name: str) -> None:
        self._backprojection = backprojection
        self.geometry = backprojection.geometry
        shapes = self.geometry.image_shape, self.geometry.sinogram_shape
        super().__init__(*shapes, name=name, **backprojection._like())

    def _forward(self, x: Array) -> Array:
        return self._backprojection._backward(x)

    def _backward(self, y: Array) -> Array:
        return self._backprojection._forward(y)

    @property
    def _plain_form(self) -> Form:
        return Adjoint(plain_form_of(self._backprojection))

    def _adjoint(self) -> Operator:
        return self._backprojection

    @solver_aid
    def data_weight(self) -> pylops.LinearOperator:
        """The weights and the ramp of FBP, levelled off where the views no longer overlap."""
        return self.geometry._data_weight(**self._like())

    @solver_aid
    def normal_operator(self, weighted: bool = False) -> pylops.LinearOperator | None:
        """``R.H @ R`` of a parallel beam as the convolution Koshev (3.10), by one padded FFT pair.

        Its spectrum is 1/‖ω‖, Koshev (3.11), where the views are dense.

        It describes a detector without ends, and leaves out the aliasing at the Nyquist frequency.
        So it is marked ``approximate``, and the solvers take only a first guess from it.
        """
        kernel = self.geometry._point_response(True, self.workers) if weighted else self._kernel
        if kernel is None:
            return None
        normal = convolution(kernel, **self._like())
        normal.approximate = True
        return normal

    @solver_aid
    def preconditioner(
        self, lam: float = 0.0, weighted: bool = False
    ) -> pylops.LinearOperator | None:
        """A filter on the image that approximates the inverse of ``R.H @ R + lam·I``, Koshev (6.4).

        There is none for lam = 0: it would fill the null space, which least squares leaves empty.
        """
        if weighted or check.number("lam", lam, 0) == 0 or self._kernel is None:
            return None
        return deconvolution(self._kernel, lam, **self._like())

    def solution_check(self) -> Callable[[Array], str | None] | None:
        """For a volume: whether a solver's result shows a sample that is taller than it."""
        return self.geometry._solution_check()

    @planned
    def _kernel(self) -> Array | None:
        return self.geometry._point_response(False, self.workers)
