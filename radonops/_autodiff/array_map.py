"""An operator as a function of arrays with any leading axes, for both frameworks."""

import functools
import math
import operator
from typing import Any

import numpy as np
import pylops
import scipy.sparse.linalg

from .._runtime import checks as check
from .._runtime.checks import Array, Shape
from .._runtime.foreign import expressions
from .._runtime.plain import Tensor, as_complex, dtype_of, namespace
from .._runtime.plain.expressions import NoPlainForm, RowMap, is_portable, plain_map
from ..core import Operator
from ..core._algebra import Algebra, Expression
from .stacking import stacked

_KEPT_SIZES = 6  # stacked operators keep their plans; training needs a few sizes of batch
_COUNTERS = ("matvec_count", "rmatvec_count", "matmat_count", "rmatmat_count")


class ArrayMap:
    """Applies `Op` or its adjoint in the precision of the input.

    Derivatives treat complex values as pairs of reals. So the adjoint of a map from real to complex
    arrays takes the real part, and `__call__` is told which kind of result is wanted.
    """

    def __init__(self, Op: Any) -> None:
        if not isinstance(Op, pylops.LinearOperator | scipy.sparse.linalg.LinearOperator):
            raise TypeError(f"Op must be a PyLops operator, got {type(Op).__name__}")
        Op = expressions.as_pylops(Op)
        self.label = getattr(Op, "_label", type(Op).__name__)
        self.dims, self.dimsd = (tuple(map(int, d)) for d in (Op.dims, Op.dimsd))
        self._stacked = functools.lru_cache(_KEPT_SIZES)(functools.partial(stacked, Op))
        self._operands, self._attributes = list(expressions.walk(Op)), list[Any]()
        self._plain = functools.cache(functools.partial(_plain_or_none, Op))
        self.is_portable = is_portable(Op)
        # Whether the result is complex, for a real input and for a complex one.
        if self.is_portable:
            zeros = np.zeros((1, Op.shape[1]), np.float32)
            is_ours = all(isinstance(op, Algebra) for op in self._operands)
            apply = self._plain() or plain_map(Op)  # which names the part that has no plain form
            is_complex = Op.dtype.kind == "c" if is_ours else np.iscomplexobj(apply(zeros, False))
            self.gives_complex = (is_complex, True)
        elif all(isinstance(op, Operator | Expression) for op in self._operands):
            self.gives_complex = (Op.dtype.kind == "c", True)
        else:  # PyLops' dtype is only a label, so try it out
            self.gives_complex = (self._try("float32"), Op.clinear or self._try("complex64"))

    def _try(self, dtype: str) -> bool:
        return np.iscomplexobj(self._op(1, True)._matvec(np.zeros(math.prod(self.dims), dtype)))

    def _op(self, count: int, single: bool) -> Any:
        self._follow_edits()
        return self._stacked(count, single)

    def _follow_edits(self) -> None:
        """The stacked and plain forms hold copies, so they go if an attribute was set."""
        now = [
            value for op in self._operands if isinstance(op, Operator) for value in _settings(op)
        ]
        if len(now) != len(self._attributes) or any(map(operator.is_not, now, self._attributes)):
            self._stacked.cache_clear()
            self._plain.cache_clear()
            self._attributes = now

    def takes_plain_form(self, is_on_cpu: bool) -> bool:
        """Whether an array is to get `in_plain_form`, and not the kernels."""
        if self.is_portable or is_on_cpu:
            return self.is_portable
        self._follow_edits()
        return self._plain() is not None

    def in_plain_form(self, x: Tensor, adjoint: bool, complex_result: bool) -> Tensor:
        """As a call, but in the library and on the device of `x`."""
        xp, apply = namespace(x), self._plain()
        assert apply is not None
        dims = self.dimsd if adjoint else self.dims
        y = apply(xp.reshape(x, (math.prod(x.shape[: -len(dims)]), math.prod(dims))), adjoint)
        y = as_complex(y) if complex_result else xp.real(y) if dtype_of(y).kind == "c" else y
        return xp.reshape(y, self.result_shape(x.shape, adjoint))

    def result_shape(self, shape: Shape, adjoint: bool) -> Shape:
        source, target = (self.dimsd, self.dims) if adjoint else (self.dims, self.dimsd)
        return (*shape[: -len(source)], *target)

    def __call__(self, x: Array, adjoint: bool, complex_result: bool) -> Array:
        """A fresh, C-ordered result. `x` has single or double precision."""
        shape, real = self.result_shape(x.shape, adjoint), check.real_dtype(x.dtype)
        dtype = check.complex_dtype(real) if complex_result else real
        if x.size == 0:
            return np.zeros(shape, dtype)
        op = self._op(x.size // math.prod(self.dimsd if adjoint else self.dims), real == "f4")
        y = op._rmatvec(x.ravel()) if adjoint else op._matvec(x.ravel())
        y = np.ascontiguousarray(y if complex_result else y.real, dtype).reshape(shape)
        return y.copy() if np.may_share_memory(x, y) else y


def _plain_or_none(op: Any) -> RowMap | None:
    try:
        return plain_map(op)
    except NoPlainForm:
        return None


def _settings(op: Operator) -> list[Any]:
    """The values of the attributes, but for plans and PyLops' counts of its calls."""
    return [value for key, value in op._state_without_plans().items() if key not in _COUNTERS]


def wrong_shape(label: str, shape: Shape, dims: Shape) -> ValueError:
    return ValueError(f"{label} expects shape (..., {', '.join(map(str, dims))}), got {shape}")


def wrong_type(label: str, dtype: Any) -> TypeError:
    return TypeError(
        f"{label} expects a floating-point or complex type, such as float32, got {dtype}"
    )
