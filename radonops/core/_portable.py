"""An operator in its plain form, for the arrays of any library."""

from typing import Any

import numpy as np
import pylops
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from .._runtime.checks import numeric
from .._runtime.foreign import expressions
from .._runtime.plain import Tensor
from .._runtime.plain.arrays import is_foreign
from .._runtime.plain.expressions import plain_map
from ..solvers._protocol import offered
from ._algebra import Aid, Algebra


def portable(Op: pylops.LinearOperator) -> pylops.LinearOperator:
    """The same operator for the arrays of PyTorch, JAX, CuPy, NumPy or any array API library.

    Its results keep the library, the device and the precision of the input, and carry gradients.
    They are within the operator's `eps` of those of the tuned kernels. `cg`, `tikhonov`, `invert`
    and `proximal` take it, and then stay on the device of the data.

    Parameters
    ----------
    Op
        A transform or a filter of this library, or PyLops' ``Diagonal``, ``Identity``,
        ``Restriction`` or ``MatrixMult``; or any product, sum, adjoint or stack of them. Weights
        and matrices are read now, so call this function again after you change them.

    Raises
    ------
    TypeError
        If a part of `Op` has no plain form, as the cone beam has not. The message names that part.

    Examples
    --------
    >>> from radonops import ADRTQuadrant
    >>> (portable(ADRTQuadrant(2)) @ np.float32([[1, 2], [3, 4]]))[0]
    array([6., 2.], dtype=float32)
    """
    if not isinstance(Op, pylops.LinearOperator | SciPyOperator):
        raise TypeError(f"Op must be a PyLops operator, got {type(Op).__name__}")
    return Op if isinstance(Op, Portable) else Portable(expressions.as_pylops(Op))


portable.__module__ = "radonops"  # for pickles


class Portable(Algebra):
    """What `portable` returns. An expression that holds one is portable too."""

    _is_portable = True
    _made_from: expressions.Call

    def __init__(self, op: pylops.LinearOperator) -> None:
        shapes = {"dims": op.dims, "dimsd": op.dimsd, "forceflat": op.forceflat}
        super().__init__(dtype=op.dtype, name=op.name, **shapes)
        self._op, self._made_from = op, (expressions.WRAPPER, (op,))
        self._kept_map, self.batch = plain_map(op), getattr(op, "batch", None)
        self._division_stops_early = getattr(op, "_division_stops_early", False)

    @property
    def _label(self) -> str:
        return getattr(self._op, "_label", type(self._op).__name__)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return portable, (self._op,), {"attributes": self._pickled_attributes()}

    def _matvec(self, x: Tensor) -> Tensor:
        return self._in_plain_form(self._array(x), False)

    def _rmatvec(self, y: Tensor) -> Tensor:
        return self._in_plain_form(self._array(y), True)

    def _array(self, x: Any) -> Tensor:
        return x if is_foreign(x) else np.ravel(numeric(f"the input of {self._label}", x))

    def data_weight(self) -> Aid:
        return offered(self._op, "data_weight")

    def normal_operator(self, weighted: bool = False) -> Aid:
        return offered(self._op, "normal_operator", weighted=weighted)

    def preconditioner(self, lam: float = 0.0, weighted: bool = False) -> Aid:
        return offered(self._op, "preconditioner", lam=lam, weighted=weighted)
