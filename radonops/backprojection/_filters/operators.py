"""The base class of the operators that filter or weight views, and how two of them merge."""

from typing import Any

import numpy as np

from ..._runtime.buffers.memory import recycled
from ..._runtime.checks import Array
from ..._runtime.cores.threads import each_item
from ..._runtime.plain import Form
from ...core import Operator, planned
from ...core.operator import self_adjoint
from .convolution import Convolution
from .plain import view_filter
from .ramp import Ramp


def can_merge(left: Operator, right: Operator) -> bool:
    """Whether two factors agree in shape, batch, dtype and threads, so that one can do both."""
    return left._item_dims == right._item_dimsd and left._like() == right._like()


class ViewFilter(Operator):
    """Sinogram to sinogram: a weight for each view, and a filter along the detector, or either.

    The two commute, so all such operators are self-adjoint.
    """

    _ramp: Ramp | None = None

    @property
    def _weights(self) -> Array:
        """One for each view. They are read at each call, as a user may edit them."""
        return np.ones(self._item_dims[0])

    @planned
    def _convolution(self) -> Convolution | None:
        if self._ramp is None:
            return None
        views, n = self._item_dims
        return Convolution(self._ramp, n, np.zeros(views, int), n, self._working_dtype)

    @planned
    def _latest_form(self) -> dict[bytes, Form]:
        return {}

    @property
    def _plain_form(self) -> Form:
        """It is kept until a user edits the weights."""
        kept, weights = self._latest_form, self._weights
        if (form := kept.get(weights.tobytes())) is None:
            kept.clear()
            form = kept[weights.tobytes()] = view_filter(self._ramp, weights, self._item_dims[1])
        return form

    def _filter(self, views: Array, out: Array, workers: int, transposed: bool = False) -> None:
        """Fill `out` with one filtered sinogram."""
        if self._convolution is None:
            np.multiply(views, self._weights.astype(out.dtype)[:, None], out=out)
        else:
            self._convolution.apply(self._weights, views, out, workers, transposed)

    def _forward(self, x: Array) -> Array:
        out = recycled(x.shape, x.dtype)
        each_item(lambda i, n: self._filter(x[i], out[i], n), len(x), 4 * x[0].size, self.workers)
        return out

    _backward = self_adjoint(_forward)

    def _adjoint(self) -> "ViewFilter":
        return self

    def _merged_with(self, right: Any) -> Operator | None:
        # Two filters stay apart, as the first one's result is cut off at the detector's ends.
        if (
            isinstance(right, ViewFilter)
            and can_merge(self, right)
            and not (self._ramp and right._ramp)
        ):
            return MergedFilters(self, right)
        return None


class MergedFilters(ViewFilter):
    """The product of two `ViewFilter`, in one pass."""

    def __init__(self, left: ViewFilter, right: ViewFilter) -> None:
        super().__init__(left._item_dims, left._item_dims, **left._like())
        self._factors: list[ViewFilter] = []
        for factor in left, right:
            self._factors += factor._factors if isinstance(factor, MergedFilters) else [factor]
        self._ramp = left._ramp or right._ramp

    @property
    def _weights(self) -> Array:
        return np.prod([factor._weights for factor in self._factors], axis=0)

    @planned
    def _convolution(self) -> Convolution | None:
        return next((factor._convolution for factor in self._factors if factor._ramp), None)


class WeightedRamp(ViewFilter):
    """A ramp and a fixed weight for each view."""

    def __init__(self, ramp: Ramp, weights: Array, n_detectors: int, **options: Any) -> None:
        super().__init__((len(weights), n_detectors), (len(weights), n_detectors), **options)
        self._ramp, self._fixed_weights = ramp, weights

    @property
    def _weights(self) -> Array:
        return self._fixed_weights
