"""How an operator applies its plain form, with PyLops' rules for the shapes of arrays."""

from typing import Any

import numpy as np
import pylops

from .._runtime.checks import wrong_shape
from .._runtime.plain.arrays import Tensor, is_cupy, is_foreign, namespace, outside_torch_compile
from .._runtime.plain.expressions import RowMap, plain_map


class OtherArrays(pylops.LinearOperator):
    """Applies the plain form: to any library's arrays if portable, and otherwise to CuPy's."""

    _is_portable = False
    _kept_map: RowMap | None = None
    _label: Any

    def matvec(self, x: Tensor) -> Tensor:
        """Apply the operator to a flat array."""
        return self._in_plain_form(x, False) if self._takes_plain_form(x) else super().matvec(x)

    def rmatvec(self, x: Tensor) -> Tensor:
        """Apply the adjoint to a flat array."""
        return self._in_plain_form(x, True) if self._takes_plain_form(x) else super().rmatvec(x)

    def matmat(self, X: Tensor, pool: Any = None) -> Tensor:
        """Apply the operator to each column of a matrix."""
        if self._takes_plain_form(X):
            return self._in_plain_form(X, False)
        return super().matmat(X, pool)

    def rmatmat(self, X: Tensor, pool: Any = None) -> Tensor:
        """Apply the adjoint to each column of a matrix."""
        if self._takes_plain_form(X):
            return self._in_plain_form(X, True)
        return super().rmatmat(X, pool)

    def _takes_plain_form(self, x: Any) -> bool:
        return type(x) is not np.ndarray and (is_foreign(x) if self._is_portable else is_cupy(x))

    def _plain_map(self) -> RowMap:
        return self._kept_map or plain_map(self)

    @outside_torch_compile
    def _in_plain_form(self, x: Tensor, adjoint: bool) -> Tensor:
        """The operator or its adjoint on a flat array, or on each column of a matrix."""
        size = self.shape[not adjoint]
        if x.ndim not in (1, 2) or x.shape[0] != size:
            raise wrong_shape(self._label, tuple(x.shape), (size,))
        rows = self._plain_map()(x.T if x.ndim == 2 else x[None, :], adjoint)
        return rows.T if x.ndim == 2 else rows[0, :]

    @outside_torch_compile
    def _dot_in_plain_form(self, x: Tensor) -> Tensor:
        """``dot`` in the plain form, for a shaped or flat input with optional columns."""
        xp, shape, flat = namespace(x), tuple(x.shape), (self.shape[1],)
        own, columns = (shape, ()) if shape in (self.dims, flat) else (shape[:-1], shape[-1:])
        if own not in (self.dims, flat):
            raise wrong_shape(self._label, shape, self.dims)
        y = self._in_plain_form(xp.reshape(x, flat + columns), False)
        return xp.reshape(y, self.dimsd + columns) if own == self.dims and not self.forceflat else y
