"""Rows that each see one slice, as in an upright parallel beam."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ...._runtime import checks as check
from ...._runtime.checks import Array
from ....core import Operator
from ....core.operator import self_adjoint
from ..._fan.interpolation import Sinc
from ..._shared.plans import Plan, Tell, each_part

_ALONG_Z = Sinc(12, 7.0)


def interpolation(first: float, step: float, count: int, n: int) -> Any:
    """The sparse matrix from `n` samples to `count` places from `first` on; None if it is I.

    Places that lie far apart take a mean. The samples keep their end values for half a step.
    """
    if count == n and abs(first) < 1e-9 and abs(step - 1) < 1e-12:
        return None
    places, stretch = first + step * np.arange(count)[:, None], max(step, 1)
    reach = math.ceil(stretch * _ALONG_Z.taps / 2)
    columns = np.floor(places).astype(int) + np.arange(1 - reach, reach + 1)
    distances = (places - columns) / stretch
    weights = _ALONG_Z(distances) * (np.abs(distances) < _ALONG_Z.taps / 2)
    weights *= (np.abs(places - (n - 1) / 2) <= n / 2) / weights.sum(axis=1, keepdims=True)
    kept = np.abs(weights) > 1e-12
    entries = weights[kept], (np.nonzero(kept)[0], columns.clip(0, n - 1)[kept])
    return scipy.sparse.csr_array(entries, shape=(count, n))


class StackPlan:
    """The `plan` of one slice, for each. `to_slices` is the matrix from rows to slices, or None."""

    def __init__(self, plan: Plan, to_slices: Any, dtype: np.dtype) -> None:
        self._plan = plan
        self._to_slices = None if to_slices is None else to_slices.tocsr().astype(dtype)

    def backproject(
        self, sinogram: Array, image: Array, workers: int, tell: Tell | None = None
    ) -> None:
        if self._to_slices is not None:
            sinogram = _combined(self._to_slices, check.cast(sinogram, image.dtype))

        def step(i: Any, threads: int) -> None:
            self._plan.backproject(sinogram[i], image[i], threads)

        each_part(self._plan, step, len(image), 4 * image[0].size, workers, tell)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        shape = len(image), *sinogram.shape[1:]
        slices = sinogram if self._to_slices is None else np.empty(shape, image.dtype)

        def step(i: Any, threads: int) -> None:
            self._plan.project(image[i], slices[i], threads)

        each_part(self._plan, step, len(image), 4 * image[0].size, workers)
        if self._to_slices is not None:
            sinogram[:] = _combined(self._to_slices.T.tocsr(), slices)


def _combined(matrix: Any, stack: Array) -> Array:
    return (matrix @ stack.reshape(len(stack), -1)).reshape(-1, *stack.shape[1:])


class RowFilter(Operator):
    """`gain` times a self-adjoint operator on sinograms, for `each` row or column of pixels."""

    def __init__(
        self, each: Operator, shape: tuple[int, ...], by_columns: bool, gain: float
    ) -> None:
        super().__init__(shape, shape, name="Q", **each._like())
        self._each, self._axis, self._gain = each, 3 if by_columns else 1, gain

    def _forward(self, x: Array) -> Array:
        x = np.ascontiguousarray(x.swapaxes(1, self._axis))
        out = self._each._forward(x.reshape(-1, *x.shape[2:])).reshape(x.shape)
        if self._gain != 1:
            out *= self._gain
        return np.ascontiguousarray(out.swapaxes(1, self._axis))

    _backward = self_adjoint(_forward)

    def _adjoint(self) -> Operator:
        return self
