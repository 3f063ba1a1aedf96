"""What the pseudopolar FTs and the slant stacks share, in 2-D and 3-D."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pylops
from numpy.typing import DTypeLike

from .._runtime import checks as check
from .._runtime.buffers.memory import recycled
from .._runtime.checks import Array, Shape
from .._runtime.cores.threads import each_item, threads_for
from .._runtime.plain import Form
from ..core import Operator, planned
from ..core._multiplier import convolution, deconvolution
from ..core._pickling import solver_aid
from ._fft.transform import Transform, working_bytes
from ._grid import Grid
from ._plain import PlainPseudopolar, PlainSlantStack
from ._weights import Filtering, Weighting


class GridOperator(Operator):
    """A transform from an image to the radial lines of a pseudopolar grid."""

    _takes_real = True
    _stack: ClassVar[bool]  # whether the lines run over intercepts, and not over frequencies
    _weighting: ClassVar[type[Weighting | Filtering]]

    def __init__(self, grid: Grid, **options: Any) -> None:
        super().__init__(grid.shape, grid.data_shape, **options)
        self._grid = grid
        self._require_memory(working_bytes(grid, self._working_dtype, self.workers))

    @property
    def grid(self) -> str:
        """The name of the grid."""
        return self._grid.name

    @property
    def slopes(self) -> Array:
        """The slopes s = 2ℓ/n along each slope axis of the data, ascending."""
        return self._grid.slopes

    @solver_aid
    def data_weight(self) -> pylops.LinearOperator:
        """Q, the square of the weights or the filter: ``Op.H @ Q @ Op`` is near the identity."""
        return self._weighting(self._grid, 2, **self._like())

    @solver_aid
    def normal_operator(self, weighted: bool = False) -> pylops.LinearOperator:
        """``Op.H @ Op``, or ``Op.H @ Q @ Op`` if `weighted`, as one convolution."""
        return convolution(self._point_response(weighted), **self._like())

    @solver_aid
    def preconditioner(
        self, lam: float = 0.0, weighted: bool = False
    ) -> pylops.LinearOperator | None:
        """An approximate inverse of the normal operator plus `lam` times the identity.

        None if `weighted`, as the weights leave nothing to gain.
        """
        lam = check.number("lam", lam, 0)
        if weighted:
            return None
        return deconvolution(self._point_response(False), lam, **self._like())

    def _inherited(self, **given: Any) -> dict[str, Any]:
        """The keywords of an operator derived from this one: ours, unless they are `given`."""
        return self._like() | {key: value for key, value in given.items() if value is not None}

    @planned
    def _transform(self) -> Transform:
        return Transform(self._grid, self.dtype, self._stack, self.workers)

    @planned
    def _plain_form(self) -> Form:
        return PlainSlantStack(self._grid) if self._stack else PlainPseudopolar(self._grid)

    @planned
    def _corner_responses(self) -> dict[bool, Array]:
        return {}

    def _point_response(self, weighted: bool) -> Array:
        """The normal operator's kernel at all lags.

        Every grid and its weights are symmetric about each axis, so the kernel is real and even,
        and the response to a corner pixel holds all of it.
        """
        if weighted not in self._corner_responses:
            corner = np.zeros((1, *self._grid.shape), check.real_dtype(self.dtype))
            corner.flat[0] = 1
            data = self._forward(check.cast(corner, corner.dtype))
            if weighted:
                options = self._inherited(dtype=data.dtype, batch=1)
                data = self._weighting(self._grid, 2, **options) @ data
            response = self._backward(check.cast(data, data.dtype))
            self._corner_responses[weighted] = response[0].real.astype(np.float64)
        padding = [(size - 1, 0) for size in self._grid.shape]
        return np.pad(self._corner_responses[weighted], padding, mode="reflect")

    def _forward(self, x: Array) -> Array:
        return self._each_item(self._transform.forward, x, self._item_dimsd)

    def _backward(self, y: Array) -> Array:
        return self._each_item(self._transform.backward, y, self._item_dims)

    def _each_item(
        self, function: Callable[[Array, Array, int], None], items: Array, shape: Shape
    ) -> Array:
        results = recycled((len(items), *shape), self._working_dtype)
        samples = math.prod(self._item_dimsd)

        def step(i: int, threads: int) -> None:
            function(items[i], results[i], threads_for(samples, threads))

        each_item(step, len(items), samples, self.workers, smallest=0.25)
        return results


class FourierOperator(GridOperator):
    """A pseudopolar FT."""

    _dtypes = check.COMPLEX
    _stack = False
    _weighting = Weighting

    @property
    def frequencies(self) -> Array:
        """The frequency of every sample, in radians per pixel.

        The first axis runs over the axes of the image; the others are those of one output.
        """
        grid = self._grid
        return grid.directions()[..., None] * (np.pi * grid.harmonics / grid.m)


class StackOperator(GridOperator):
    """A slant stack."""

    _stack = True
    _weighting = Filtering

    def __init__(self, grid: Grid, dtype: DTypeLike | None, **options: Any) -> None:
        if grid.name == "integer":
            self._dtypes = check.COMPLEX  # type: ignore[misc]
            if dtype is not None and np.dtype(dtype).name in check.REAL:
                raise ValueError(
                    f"dtype must be complex on the integer grid, got {np.dtype(dtype).name}: its "
                    "sums are complex even for a real image; the half and odd grids keep them real"
                )
        super().__init__(grid, dtype=self._dtypes[-1] if dtype is None else dtype, **options)

    @property
    def intercepts(self) -> Array:
        """The intercepts t along the last axis of the data, ascending."""
        return np.arange(self._grid.m) - self._grid.m // 2
