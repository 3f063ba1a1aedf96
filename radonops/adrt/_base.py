"""What the transforms of one and of four quadrants share."""

from typing import Any

from .._runtime import checks as check
from .._runtime.checks import REAL, Array
from ..core import Operator, planned
from ._fast.passes import Plan
from ._geometry import data_shape, padded_size, pixels
from ._overflow import refuse_overflow
from ._plain import PlainADRT


class DigitalLineSums(Operator):
    """The sums (2.4) for some quadrants. With more than one, the data have a quadrant axis."""

    _dtypes = (*REAL, "int64")

    def __init__(
        self, n: int | tuple[int, int], quadrants: tuple[int, ...], **options: Any
    ) -> None:
        shape = check.sizes("n", n, 2)
        self._n, self._quadrants = padded_size(shape), quadrants
        super().__init__(shape, data_shape(shape, len(quadrants)), **options)
        self._require_memory(self._n**2 * self._working_dtype.itemsize)

    @planned
    def _plan(self) -> Plan:
        return Plan(self._item_dims, self._quadrants, self._working_dtype)

    @planned
    def _plain_form(self) -> PlainADRT:
        return PlainADRT(self._item_dims, self._quadrants)

    def _forward(self, x: Array) -> Array:
        refuse_overflow(x, self._n)
        return self._plan.forward(x, self.workers)

    def _backward(self, y: Array) -> Array:
        refuse_overflow(y, self._n * len(self._quadrants))
        return self._plan.adjoint(y, self.workers)

    def _line(self, quadrant: int, row: int, slope: int) -> tuple[Array, Array]:
        row = check.integer("row", row, 0, 2 * self._n - 2)
        slope = check.integer("slope", slope, 0, self._n - 1)
        return pixels(self._item_dims, quadrant, row, slope)
