"""The base class of every operator in radonops."""

import math
import time
from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime import checks as check
from .._runtime.buffers.complex_parts import by_parts
from .._runtime.buffers.memory import require_memory
from .._runtime.checks import Array, Shape
from .._runtime.foreign.expressions import missing
from .._runtime.limits import available_cores
from ._algebra import Algebra

__all__ = ["Operator", "planned"]

_T = TypeVar("_T")
_cores = (0, -math.inf)  # the latest count, and when it was taken


def _recent_cores() -> int:
    """`available_cores`, at most a millisecond old: asking takes as long as a tiny transform."""
    global _cores
    if (now := time.monotonic()) - _cores[1] > 1e-3:
        _cores = available_cores(), now
    return _cores[0]


class planned(Generic[_T]):
    """Decorator for an operator's tables: a property that is computed once and never pickled.

    Unlike ``functools.cached_property`` in Python 3.11, it holds no lock that ``fork`` could copy.
    """

    _is_plan = True

    def __init__(self, build: Callable[[Any], _T]) -> None:
        self._build = build

    def __get__(self, instance: Any, owner: type | None = None) -> _T:
        if instance is None:
            return self  # type: ignore[return-value]
        table, cls = self._build(instance), type(instance)
        # It has no name in this class if a subclass reaches it through ``super()``.
        names = [name for base in cls.__mro__ for name, each in vars(base).items() if each is self]
        for name in names:
            if getattr(cls, name) is self:
                table = vars(instance).setdefault(name, table)
        return table


def self_adjoint(forward: Callable[[Any, Array], Array]) -> Any:
    """The ``_backward`` of a self-adjoint class. A subclass may override one function or both."""

    def _backward(self: Any, y: Array) -> Array:
        return self._forward(y) if type(self)._backward is _backward else forward(self, y)

    return _backward


class Operator(Algebra):
    """A ``pylops.LinearOperator`` made from two array functions.

    A subclass supplies ``_forward(x)`` and its exact adjoint ``_backward(y)``. Each receives a
    read-only, C-ordered array of the operator's dtype with one leading batch axis (of length 1
    without a batch), and returns a fresh array with that axis. This class does the rest: it checks
    shapes, casts by value, and sends both parts of a complex input through a real operator.

    Keep tables and plans in a `planned` property: they are then left out of pickles, and rebuilt
    on first use.

    Parameters
    ----------
    dims, dimsd
        Shapes of one input and of one output, without the batch axis.
    dtype
        The type of the results and of the arithmetic.
    workers
        The number of threads. By default, the cores that this process may use.
    batch
        A count of items that are transformed alike. It adds a leading axis to ``dims`` and
        ``dimsd``.
    name
        The name that ``pylops.utils.describe`` shows.
    forceflat
        If true, ``@`` and ``/`` return flat arrays, as in PyLops.
    """

    takes_complex: ClassVar[bool] = False
    """Set it in a subclass whose functions take complex arrays, if the dtype is complex.

    They then get both parts of an input in one call.
    """

    # The dtypes that the functions handle. With another complex one, they get each part in turn.
    _dtypes: ClassVar[tuple[str, ...]] = check.REAL
    # True: a complex operator's _forward is given real input as real, to save half of the work.
    _takes_real: ClassVar[bool] = False

    def __init__(
        self,
        dims: Shape,
        dimsd: Shape,
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
        forceflat: bool | None = None,
    ) -> None:
        dtype = check.dtype_among(dtype, dict.fromkeys(self._dtypes + check.COMPLEX))
        is_handled = self.takes_complex or dtype.name in self._dtypes
        self._working_dtype = dtype if is_handled else check.real_dtype(dtype)
        self._workers = None if workers is None else check.integer("workers", workers)
        self.batch = None if batch is None else check.integer("batch", batch)
        self._item_dims, self._item_dimsd = tuple(map(int, dims)), tuple(map(int, dimsd))
        self._require_memory(0)
        lead = () if self.batch is None else (self.batch,)
        dims, dimsd = lead + self._item_dims, lead + self._item_dimsd
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, name=name, forceflat=forceflat)

    @property
    def workers(self) -> int:
        """The number of threads that one application uses."""
        return self._workers or _recent_cores()

    def conj(self) -> Algebra:
        """The complex conjugate."""
        is_real = self.dtype.kind != "c" and type(self)._matvec is Operator._matvec
        return self if is_real else super().conj()

    def _like(self) -> dict[str, Any]:
        """The keywords that give another operator this one's dtype, workers and batch."""
        return {"dtype": self.dtype, "workers": self._workers, "batch": self.batch}

    _forward = _backward = missing

    def _require_memory(self, working_bytes: float) -> None:
        """Refuse a size whose input, output and `working_bytes` do not fit in memory."""
        values = (self.batch or 1) * (math.prod(self._item_dims) + math.prod(self._item_dimsd))
        require_memory(
            values * self._working_dtype.itemsize + working_bytes,
            f"{self._label} from shape {self._item_dims} to {self._item_dimsd}"
            + (f" with batch={self.batch}" if self.batch else ""),
        )

    def _matvec(self, x: Array) -> Array:
        if self._takes_plain_form(x):  # from one of PyLops' products
            return self._in_plain_form(x, False)
        return self._apply(self._forward, x, self._dims, self._takes_real).ravel()

    def _rmatvec(self, x: Array) -> Array:
        if self._takes_plain_form(x):
            return self._in_plain_form(x, True)
        return self._apply(self._backward, x, self._dimsd).ravel()

    def _apply(
        self, function: Callable[[Array], Array], x: ArrayLike, dims: Shape, real_ok: bool = False
    ) -> Array:
        """Call an array function on user input, and keep the batch axis in the result.

        `dims` is ``self.dims`` or ``self.dimsd``, and `x` has that shape or is flat. The function
        gets the shape that the operator was built with, even if the user has set another.
        """
        if type(x) is not np.ndarray or x.dtype.kind not in "fc":
            x = check.numeric(f"the input of {self._label}", x)
        size, dtype = math.prod(dims), self._working_dtype
        if x.shape not in ((size,), dims, (size, 1)):
            raise check.wrong_shape(self._label, x.shape, dims)
        item = self._item_dims if dims is self._dims else self._item_dimsd
        x = x.reshape((self.batch or 1, *item))  # a view, so the user's array stays writable
        if x.dtype == dtype and (flags := x.flags).c_contiguous and flags.aligned:  # no cast
            x.setflags(write=False)
            return self._in_dtype(function(x))
        if x.dtype.kind != "c" or dtype.kind == "c":
            dtype = check.real_dtype(dtype) if real_ok and x.dtype.kind != "c" else dtype
            return self._in_dtype(function(check.cast(x, dtype)))
        y = by_parts(lambda part: self._checked(function(check.cast(part, dtype))), x)
        return y.astype(check.complex_dtype(dtype), copy=False)

    def _in_dtype(self, y: Array) -> Array:
        return y if y.dtype == self._dtype else self._checked(y).astype(self._dtype)

    def _checked(self, y: Array) -> Array:
        """A function's result. Under a real dtype, only rounding may be imaginary."""
        if y.dtype.kind != "c" or self.dtype.kind == "c":
            return y
        if np.abs(y.imag).max() > math.sqrt(np.finfo(y.dtype).eps) * np.abs(y.real).max():
            raise TypeError(
                f"{self._label} has dtype {self.dtype}, but computes complex values: build it with "
                f"dtype='{check.complex_dtype(self.dtype)}', or return their real part"
            )
        return y.real
