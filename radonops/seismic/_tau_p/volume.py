"""The τ-p transform of a gather with two axes of offsets.

The kernel is a product of one factor for each axis, so at each frequency the two-dimensional sum is
taken along one axis and then along the other. Each trace is transformed in time only once.
"""

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array, complex_dtype
from ..._runtime.cores.threads import parallel_for
from .transform import Transform


class VolumeTransform:
    """The `Transform` along y, after or before that along x. Both have `count` frequencies."""

    def __init__(self, along_y: Transform, along_x: Transform, count: int, work: int) -> None:
        self._along, self._count, self.work = (along_y, along_x), count, work

    def apply(self, source: Array, target: Array, adjoint: bool, workers: int) -> None:
        """Fill the traces of `target` from those of `source`. Both are (y, x, times)."""
        second, first = self._along
        # The order with fewer traces between the two steps never has more than the larger side.
        if len(source) * target.shape[1] > len(target) * source.shape[1]:
            source, target = source.swapaxes(0, 1), target.swapaxes(0, 1)
            first, second = second, first
        rows, columns = len(source), target.shape[1]

        def transform_row(i: int) -> None:
            first.apply(source[i], between[i], adjoint, max(1, workers // rows))

        def transform_column(j: int) -> None:
            second.apply(between[:, j], target[:, j], adjoint, max(1, workers // columns))

        with scratch((rows, columns, self._count), complex_dtype(source.dtype)) as between:
            parallel_for(transform_row, rows, workers)
            parallel_for(transform_column, columns, workers)
