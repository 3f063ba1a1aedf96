"""What our operators and their expressions share: ``@``, ``+``, ``*``, ``/``, ``.H`` and ``.T``.

An expression is a `Product`, a `Sum` or `Flipped`. It holds the call that made it and little else.
"""

import math
import numbers
import operator
from typing import Any, TypeAlias

import numpy as np
import pylops
import scipy.sparse
from scipy.sparse.linalg import LinearOperator as SciPyOperator

from .._old_names import lookup_in
from .._runtime.checks import Array, Shape, numeric, wrong_shape
from .._runtime.foreign import expressions
from .._runtime.foreign.expressions import (
    ADJOINT,
    CONJUGATE,
    MULTIPLE,
    POWER,
    PRODUCT,
    SUM,
    TRANSPOSE,
)
from .._runtime.plain import namespace
from .._runtime.plain.expressions import RowMap, is_portable, plain_map
from ..solvers import invert
from ..solvers._invert import stopped_early
from ..solvers._protocol import offered
from . import _integers
from ._merging import steps_of
from ._other_arrays import OtherArrays
from ._pickling import Recorded

Aid: TypeAlias = pylops.LinearOperator | None
__getattr__ = lookup_in(__name__)  # for the classes that old pickles expect in this module


def _shape_label(name: str) -> Any:
    """The property ``dims`` or ``dimsd``. Setting it changes the arrays' shape and no value."""

    def relabel(self: Any, value: Shape) -> None:
        new = tuple(map(int, value))
        old = getattr(self, f"_{name}", new)
        if math.prod(new) != math.prod(old):
            raise ValueError(f"{name} must hold {math.prod(old)} values, as {old} does, got {new}")
        setattr(self, f"_{name}", new)

    return property(operator.attrgetter(f"_{name}"), relabel)


class Algebra(Recorded, OtherArrays):
    """A PyLops operator whose combinations with others are of this class again."""

    batch: int | None = None
    _dims: Shape
    _dimsd: Shape
    _forceflat: bool | None = None
    _division_stops_early = False  # whether ``/`` takes PyLops' 100 plain steps, and not `invert`

    dims = _shape_label("dims")
    dimsd = _shape_label("dimsd")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of values in an output and in an input."""
        return math.prod(self._dimsd), math.prod(self._dims)

    @shape.setter
    def shape(self, value: Shape) -> None:
        if tuple(value) != self.shape:
            raise ValueError(f"shape must stay {self.shape}, got {value}")

    @property
    def _label(self) -> str:
        """What error messages call this operator."""
        return type(self).__name__

    # Application. The common case skips PyLops' layers, which cost more than a tiny transform.

    def __matmul__(self, x: Any) -> Any:
        return self.dot(x) if type(x) is np.ndarray else super().__matmul__(x)

    def dot(self, x: Any) -> Any:
        """Apply the operator to an array, or multiply it by an operator or a number."""
        if type(x) is not np.ndarray or x.dtype.kind not in "fc":
            if isinstance(x, pylops.LinearOperator | SciPyOperator):
                return _product(self, expressions.as_pylops(x))
            if np.isscalar(x):
                return _multiple(self, x)
            if scipy.sparse.issparse(x):
                return super().dot(x)
            if self._takes_plain_form(x):
                return self._dot_in_plain_form(x)
            x = numeric(f"the input of {self._label}", x)
        if x.shape == self._dims and pylops.get_ndarray_multiplication():
            y = self.matvec(x.ravel())
            return y if self._forceflat else y.reshape(self._dimsd)
        accepted = (self._dims, (self.shape[1],))
        if x.shape not in accepted and x.shape[:-1] not in accepted:  # PyLops: columns come last
            if axes := self._batch_axes(x.shape):
                y = self.dot(x.reshape(self._dims))
                return y if self._forceflat else y.reshape(*axes, *self._dimsd[1:])
            raise wrong_shape(self._label, x.shape, self._dims)
        if self._forceflat and x.shape[:-1] == self._dims:
            x = x.reshape(-1, x.shape[-1])
        return super().dot(x)

    def _batch_axes(self, shape: Shape) -> Shape:
        """The axes over which an input spreads the batch, as PyLops' ``Patch2D`` does; or ()."""
        count = len(shape) - len(self._dims) + 1
        has_batch = self._dims[0] == self._dimsd[0] == self.batch
        fits = count > 1 and (math.prod(shape[:count]), *shape[count:]) == self._dims
        return shape[:count] if has_batch and fits else ()

    def matvec(self, x: Array) -> Array:
        """Apply the operator to a flat array."""
        if x.shape != (math.prod(self._dims),) or self._takes_plain_form(x):
            return super().matvec(x)
        self.matvec_count += 1
        return self._matvec(x).ravel()

    def __truediv__(self, y: Any, niter: int | None = None, densesolver: str = "scipy") -> Any:
        """``invert(self, y).x``, for each column if there are several. The keywords are PyLops'.

        With a seismic operator it stops after 100 plain steps, as PyLops does.
        """
        if np.isscalar(y):
            return self * (1 / y)  # type: ignore[operator]
        shape, flat = tuple(np.shape(y)), (self.shape[0],)
        single = shape == self.dimsd or (self.dimsd == flat and math.prod(shape) == flat[0])
        if single or shape[:-1] not in (self.dimsd, flat):
            x = self._divide(y, niter)
            return namespace(x).reshape(x, (-1,)) if self.forceflat else x
        y = y if self._takes_plain_form(y) else np.asanyarray(y)
        columns = [self._divide(y[..., k], niter) for k in range(shape[-1])]
        x = namespace(*columns).stack(columns, axis=-1)
        shaped = shape[:-1] == self.dimsd and not self.forceflat
        return x if shaped else namespace(x).reshape(x, (-1, shape[-1]))

    def _divide(self, y: Any, niter: int | None) -> Any:
        if self._division_stops_early:
            return stopped_early(self, y, 100 if niter is None else niter)
        return invert(self, y, maxiter=1000 if niter is None else niter).x

    # Expressions.

    def __rmul__(self, x: Any) -> Any:
        return _multiple(self, x) if np.isscalar(x) else NotImplemented

    def __neg__(self) -> "Algebra":
        return _multiple(self, -1)

    def __add__(self, x: Any) -> Any:
        if isinstance(x, pylops.LinearOperator | SciPyOperator):
            return _sum(self, expressions.as_pylops(x))
        return self.__radd__(x)

    def __radd__(self, x: Any) -> Any:
        """Python's ``sum`` starts from 0."""
        return self if isinstance(x, numbers.Number) and x == 0 else NotImplemented

    def __pow__(self, p: Any) -> Any:
        return _power(self, p) if np.isscalar(p) else NotImplemented

    def adjoint(self) -> "Algebra":
        """The conjugate transpose."""
        return self._flip(ADJOINT)

    def transpose(self) -> "Algebra":
        """The transpose."""
        return self._flip(TRANSPOSE)

    def conj(self) -> "Algebra":
        """The complex conjugate."""
        return self._flip(CONJUGATE)

    H = property(adjoint)
    T = property(transpose)

    def _adjoint(self) -> Any:
        """A class overrides this if its adjoint is an operator that it knows."""
        return _flipped(ADJOINT, self)

    def _flip(self, how: Any) -> "Algebra":
        """Take a known operator for the flip, unless the user has set other labels on either."""
        last, given = expressions.parts(self)
        if last is how:
            known = given[0]
        elif how is ADJOINT and not expressions.is_outdated(self, "_adjoint"):
            known = self._adjoint()
        else:
            return _flipped(how, self)
        shapes = (self._dims, self._dimsd) if how is CONJUGATE else (self._dimsd, self._dims)
        if (known.dims, known.dimsd, known.forceflat) == (*shapes, self._forceflat):
            return known
        return _flipped(how, self)


class Expression(Algebra):
    """The result of ``how(*given)``. It keeps our checks, single precision, ``/`` and the batch."""

    _made_from: expressions.Call

    def __init__(self, how: Any, given: tuple[Any, ...], dtype: Any, dims: Shape, dimsd: Shape):
        self._made_from = how, given
        operands = [op for op in given if not np.isscalar(op)]
        batches = set().union(*map(expressions.batches, operands))
        self.batch = batches.pop() if len(batches) == 1 else None
        if any(getattr(op, "_division_stops_early", False) for op in operands):
            self._division_stops_early = True
        self._is_portable = any(map(is_portable, operands))
        flat = {op.forceflat for op in operands} - {None}
        if len(flat) > 1:
            raise ValueError("operators with forceflat=True and forceflat=False cannot be combined")
        labels = {
            "clinear": all(op.clinear for op in operands),
            "forceflat": next(iter(flat), None),
        }
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, **labels)

    def _plain_map(self) -> RowMap:
        """It is kept, so that the weights and matrices in it go to a device once."""
        self._kept_map = self._kept_map or plain_map(self)
        return self._kept_map

    @property
    def args(self) -> tuple[Any, ...]:
        """The operands as they were written, as in PyLops."""
        return self._made_from[1]

    @property
    def _label(self) -> str:
        return "this operator"

    def data_weight(self) -> Aid:
        return self._aid("data_weight")

    def normal_operator(self, weighted: bool = False) -> Aid:
        return self._aid("normal_operator", weighted=weighted)

    def preconditioner(self, lam: float = 0.0, weighted: bool = False) -> Aid:
        return self._aid("preconditioner", lam=lam, weighted=weighted)

    def _aid(self, name: str, **options: Any) -> Aid:
        """A multiple of one operator, or of its conjugate, offers the solvers what that does."""
        (number, op), *others = expressions.scaled_factors(self)
        how, given = expressions.parts(op)
        op = given[0] if how is CONJUGATE else op
        if others or number == 0 or isinstance(op, Expression):  # that is a sum or an adjoint
            return None
        power = 0 if options.get("weighted") else 2 if name == "normal_operator" else -2
        if "lam" in options:
            options["lam"] *= abs(number) ** power
        if (aid := offered(op, name, **options)) is None:
            return None
        result = abs(number) ** power * (aid.conj() if how is CONJUGATE else aid)
        if getattr(aid, "approximate", False):
            result.approximate = True
        return result


class Product(Expression):
    """``A @ B``, ``c * A`` or ``A ** p``. Only the computation uses merged factors."""

    _steps: list[tuple[Any, Any]] | None = None

    def _matvec(self, x: Array) -> Array:
        for number, op in reversed(self._steps or self._plan()):
            x = _integers.times(number, x.copy() if op is None else op._matvec(x))
        return x

    def _rmatvec(self, x: Array) -> Array:
        for number, op in self._steps or self._plan():
            x = _integers.times(number.conjugate(), x.copy() if op is None else op._rmatvec(x))
        return x

    def _plan(self) -> list[tuple[Any, Any]]:
        self._steps = steps_of(self)
        return self._steps


class Sum(Expression):
    """``A + B``."""

    def _matvec(self, x: Array) -> Array:
        return _integers.plus(*(op._matvec(x) for op in self.args))

    def _rmatvec(self, x: Array) -> Array:
        return _integers.plus(*(op._rmatvec(x) for op in self.args))


class Flipped(Expression):
    """``A.H``, ``A.T`` or ``A.conj()``, computed by A's own two functions."""

    @property
    def args(self) -> tuple[Any, ...]:
        """A; or, as in PyLops, the flipped factors if A is a product."""
        how, (op,) = self._made_from
        made, given = expressions.parts(op)
        if made not in (PRODUCT, MULTIPLE):
            return (op,)
        flipped = tuple(expressions.flipped(how, factor) for factor in given)
        return flipped[::-1] if made is PRODUCT and how is not CONJUGATE else flipped

    def _matvec(self, x: Array) -> Array:
        return self._through(x, backward=self._made_from[0] is not CONJUGATE)

    def _rmatvec(self, x: Array) -> Array:
        return self._through(x, backward=self._made_from[0] is CONJUGATE)

    def _through(self, x: Array, backward: bool) -> Array:
        how, (op,) = self._made_from
        apply = op._rmatvec if backward else op._matvec
        return apply(x) if how is ADJOINT else apply(x.conj()).conj()


def _product(left: Algebra, right: Any) -> Product:
    if left.shape[1] != right.shape[0]:
        raise ValueError(f"cannot multiply {left} and {right}: shape mismatch")
    # A flat, square factor leaves an image an image.
    dims = left.dims if right.dims == (left.shape[1],) else right.dims
    dtype = right.dtype
    if not isinstance(right, Algebra) and not any(f for _, f in expressions.scaled_factors(right)):
        # PyLops labels an identity float64 by default, which must not cost single precision.
        dtype = {"c": np.complex64, "f": np.float32}.get(dtype.kind, bool)
    return Product(PRODUCT, (left, right), np.result_type(left.dtype, dtype), dims, left.dimsd)


def _multiple(op: Algebra, number: Any) -> Product:
    number = numeric("a factor", number).item()  # a NumPy number would make single precision double
    return Product(MULTIPLE, (op, number), np.result_type(op.dtype, number), op.dims, op.dimsd)


def _power(op: Algebra, p: Any) -> Product:
    if op.shape[0] != op.shape[1]:
        raise ValueError(f"only a square operator has powers, got {op}")
    if np.iscomplexobj(p) or p < 0 or p != int(p):
        raise ValueError(f"the power must be a whole number that is not negative, got {p}")
    return Product(POWER, (op, int(p)), op.dtype, op.dims, op.dimsd)


def _sum(left: Algebra, right: Any) -> Sum:
    if left.shape != right.shape:
        raise ValueError(f"cannot add {left} and {right}: shape mismatch")
    dims = right.dims if len(left.dims) == 1 else left.dims
    dimsd = right.dimsd if len(left.dimsd) == 1 else left.dimsd
    return Sum(SUM, (left, right), np.result_type(left.dtype, right.dtype), dims, dimsd)


def _flipped(how: Any, op: Algebra) -> Flipped:
    shapes = (op.dims, op.dimsd) if how is CONJUGATE else (op.dimsd, op.dims)
    return Flipped(how, (op,), op.dtype, *shapes)
