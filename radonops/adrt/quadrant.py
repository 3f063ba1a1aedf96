"""One quadrant of the approximate discrete Radon transform, and its exact inverse."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime import checks as check
from .._runtime.checks import Array, Shape
from ..core import planned
from ..core._pickling import public
from . import _geometry, _sections
from ._base import DigitalLineSums
from ._error_estimate import invert_with_error, warn_if_doubtful
from ._fast.inverse import invert
from ._fast.passes import Plan
from ._overflow import refuse_overflow

_INT64 = np.dtype("int64")


@public
class ADRTQuadrant(DigitalLineSums):
    r"""Sums along the digital lines of one 45° range of angles.

    Parameters
    ----------
    n : int or (int, int)
        The image's size, or its shape (ny, nx). It is padded with zeros, at the high-index ends,
        to a square whose side N is a power of two. The data have shape (2N − 1, N).
    quadrant : int
        Which of the quadrants 0 to 3 of `ADRT`.
    dtype, workers, batch, name
        As for every `radonops.core.Operator`. `dtype` may also be int64.

    Notes
    -----
    With :math:`A` the image as the quadrant turns it, ``data[N - 1 - h, s]`` is

    .. math:: R(h, s) = \sum_{(i, j) \in D(h, s)} A(i, j).

    The digital line :math:`D(h, s)` has one pixel in each column, starts at height :math:`h` and
    rises by :math:`s`. This is equation (2.4) of D. Rim, "Exact and fast inversion of the
    approximate discrete Radon transform from partial data".

    Examples
    --------
    >>> import numpy as np
    >>> from radonops.adrt import ADRTQuadrant
    >>> R = ADRTQuadrant(2, dtype="int64")
    >>> data = R @ np.array([[1, 2], [3, 4]])
    >>> data.tolist()
    [[6, 2], [4, 5], [0, 3]]
    >>> R.inverse(data).tolist()
    [[1, 2], [3, 4]]
    """

    def __init__(
        self,
        n: int | tuple[int, int],
        quadrant: int = 0,
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        quadrants = (check.integer("quadrant", quadrant, 0, 3),)
        super().__init__(n, quadrants, dtype=dtype, workers=workers, batch=batch, name=name)

    @property
    def quadrant(self) -> int:
        """Which quadrant this is."""
        return self._quadrants[0]

    def inverse(self, data: ArrayLike) -> Array:
        """Recover the image by Rim's formula (2.6) to (2.8), in O(N² log N) steps.

        The result is exact if the image holds whole numbers and its sums were not rounded. That
        is so if N·max|image| is below 2⁶³ in int64, and at most 2⁵³ in float64 or 2²⁴ in float32.
        On other data the formula is unstable: use ``radonops.solvers.invert(ADRT(n), data)``.

        Warns
        -----
        RuntimeWarning
            If integer data are not exactly the transform of an image, or if a float result is
            estimated to have lost more than half of its digits.
        """

        def undo(item: Array, turn: bool) -> Array:
            return invert(item, self._item_dims, self.quadrant, self.workers, turn)

        def redo(image: Array) -> Array:
            return self._exact_plan.forward(check.cast(image[None], _INT64), self.workers)[0]

        return self._undo(data, undo, redo, self._n, self._item_dims)

    def sections(self, image: ArrayLike, level: int = 0) -> Array:
        """The transforms of the sections that are ``2**level`` pixels wide (Definition 4).

        The result is shaped as the data, and column ``k * 2**level + s`` holds section k at slope
        s. Level 0 is the turned image, and level log₂ N is the whole transform.
        """
        level = check.integer("level", level, 0, self._levels)

        def transform(x: Array) -> Array:
            refuse_overflow(x, 1 << level)
            data = _sections.columns(x, self.quadrant)
            for done in range(level):
                data = _sections.merge(data, done)
            return data

        return self._apply(transform, image, self.dims).reshape(self.dimsd)

    def merge(self, sections: ArrayLike, level: int) -> Array:
        """From the `sections` of `level` to those of ``level + 1``, by the recursion (2.2)."""
        level = check.integer("level", level, 0, self._levels - 1)

        def transform(y: Array) -> Array:
            refuse_overflow(y, 2)
            return _sections.merge(y, level)

        return self._apply(transform, sections, self.dimsd).reshape(self.dimsd)

    def split(self, sections: ArrayLike, level: int) -> Array:
        """From the `sections` of `level` to those of ``level - 1``, by Lemma 6.

        This is one level of `inverse`, and warns as it does.
        """
        level = check.integer("level", level, 1, self._levels)

        def undo(item: Array, turn: bool) -> Array:
            if not turn:
                return _sections.split(item, level)
            return _sections.turn(_sections.split(_sections.turn(item, level), level), level - 1)

        def redo(halves: Array) -> Array:
            return _sections.merge(halves, level - 1)

        return self._undo(sections, undo, redo, 2, self._item_dimsd)

    def coordinates(self) -> tuple[Array, Array]:
        """The angle and the offset of each sample, as in `ADRT.coordinates`."""
        return _geometry.coordinates(self._item_dims, self.quadrant)

    def line(self, row: int, slope: int) -> tuple[Array, Array]:
        """The pixels of a digital line: ``image[op.line(r, s)].sum()`` is ``data[r, s]``."""
        return self._line(self.quadrant, row, slope)

    @property
    def _levels(self) -> int:
        return self._n.bit_length() - 1

    @planned
    def _exact_plan(self) -> Plan:
        return Plan(self._item_dims, self._quadrants, _INT64)

    def _undo(
        self,
        data: ArrayLike,
        undo: Callable[[Array, bool], Array],
        redo: Callable[[Array], Array],
        terms: int,
        shape: Shape,
    ) -> Array:
        """Apply `invert_with_error` to each item, and warn once for the worst."""
        errors = np.zeros(self.batch or 1)

        def each(y: Array) -> Array:
            if y.dtype.kind == "f":
                check.finite("the data", y if self.batch else y[0])
            results = np.empty((len(y), *shape), y.dtype)
            for i, item in enumerate(y):
                result, error = invert_with_error(item, undo, redo, terms)
                errors[i] = max(errors[i], error)
                with np.errstate(over="ignore"):
                    results[i] = result
            return results

        results = self._apply(each, data, self.dimsd)
        warn_if_doubtful(errors.max(), self._working_dtype)
        return results if self.batch else results[0]
