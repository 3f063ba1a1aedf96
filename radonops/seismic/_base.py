"""What the operators of this family share."""

from typing import Protocol

import numpy as np

from .._runtime.checks import Array
from .._runtime.cores.threads import each_item, threads_for
from ..core import Operator, planned


class GatherTransform(Protocol):
    """The transform of one gather."""

    work: int  # the number of values that it handles, which decides on threads

    def apply(self, source: Array, target: Array, adjoint: bool, workers: int, /) -> None:
        """Fill `target` with the gather of a model, or with the stack of a gather if `adjoint`."""


class SeismicOperator(Operator):
    """An operator from models to gathers. A subclass supplies `_transform`."""

    # Neighbouring curves are almost the same, so exact least squares would amplify noise.
    _division_stops_early = True

    @planned
    def _transform(self) -> GatherTransform:
        raise NotImplementedError

    def _forward(self, x: Array) -> Array:
        results = np.empty((len(x), *self._item_dimsd), x.dtype)
        self._fill(x, results, adjoint=False)
        return results

    def _backward(self, y: Array) -> Array:
        results = np.empty((len(y), *self._item_dims), y.dtype)
        self._fill(y, results, adjoint=True)
        return results

    def _fill(self, items: Array, results: Array, adjoint: bool) -> None:
        """Transform each item of a batch."""
        transform = self._transform

        def step(i: int, threads: int) -> None:
            transform.apply(items[i], results[i], adjoint, threads_for(transform.work, threads))

        each_item(step, len(items), transform.work, self.workers)
