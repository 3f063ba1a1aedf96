"""PyLops' Radon transform in the time domain, without its tables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime import caller
from .._runtime.buffers.memory import require_memory
from .._runtime.checks import Array
from ..core import planned
from ..core._pickling import public
from . import _axes as axes
from ._base import SeismicOperator
from ._curves.any_curves import AnyCurves
from ._curves.hyperbolas import Hyperbolas
from ._curves.shifts import Shifts

__all__ = ["Radon2D"]

_CURVES: dict[str, Callable[[Array, Any, Any], Array]] = {
    "linear": lambda x, t, p: t + p * x,
    "parabolic": lambda x, t, p: t + p * x**2,
    "hyperbolic": lambda x, t, p: np.sqrt(t**2 + (x / p) ** 2),
}


@public
class Radon2D(SeismicOperator):
    """A drop-in replacement for ``pylops.signalprocessing.Radon2D``, which stores no tables.

    It spreads a model of shape (slopes, times) along curves into a gather of shape (offsets,
    times). It follows PyLops in counting times and offsets in samples: see the Notes. `TauP` and
    `HyperbolicRadon` take physical units, and interpolate more accurately.

    Parameters
    ----------
    taxis
        The times, evenly spaced. Only their number and their first step dt are used.
    haxis
        The offsets. Their first step is dh.
    pxaxis
        The slownesses; or the curvatures times dh; or the velocities times (dt/dh)².
    kind
        ``"linear"``, ``"parabolic"``, ``"hyperbolic"``, or a function ``kind(x, t, p)`` that
        returns the arrival times for an array of offsets x. It is called in every application.
    centeredh
        Whether to ignore the given offsets, and take evenly spaced ones around zero.
    interp
        Whether to interpolate linearly between two samples. Otherwise the earlier one is taken.
    onthefly, engine
        Accepted for scripts written for PyLops. They change the attributes only.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`.

    Attributes
    ----------
    nx0, nt0, nx, nt : int
        The shapes of the model and of the gather.
    interp, engine, usetable
        The settings; ``usetable`` is the opposite of `onthefly`.

    Notes
    -----
    With x = h/dh, p = px·dh/dt and t counted in samples from the first, the model's sample at
    (p, t) goes to the time t + p·x, t + p·x² or √(t² + (x/p)²) of the trace at x.

    Examples
    --------
    >>> import numpy as np
    >>> R = Radon2D(0.004 * np.arange(100), [0, 100, 200], [0, 4e-4], centeredh=False)
    >>> model = np.zeros(R.dims)
    >>> model[1, 20] = 1
    >>> (R @ model).argmax(axis=1).tolist()
    [20, 30, 40]
    """

    def __init__(
        self,
        taxis: ArrayLike,
        haxis: ArrayLike,
        pxaxis: ArrayLike,
        kind: str | Callable[[Array, Any, Any], Array] = "linear",
        centeredh: bool = True,
        interp: bool = True,
        onthefly: bool = False,
        engine: str = "numpy",
        dtype: DTypeLike = "float64",
        name: str | None = "R",
        *,
        workers: int | None = None,
        batch: int | None = None,
    ) -> None:
        self.engine = axes.engine("Radon2D", engine, ("numpy", "numba"))
        if not callable(kind) and not (isinstance(kind, str) and kind in _CURVES):
            raise NotImplementedError(  # scripts for PyLops expect this type and the first words
                f"Wrong kind of basis function: kind must be one of {', '.join(map(repr, _CURVES))}"
                f" or a function, got {kind!r}"
            )
        times, offsets = axes.axis("taxis", taxis), axes.axis("haxis", haxis)
        dt, dh = abs(axes.first_time_step(times)), abs(axes.first_step("haxis", offsets))
        if abs(dt / abs(axes.time_step(times)) - 1) * len(times) > 0.01:  # samples over a trace
            caller.warn(
                f"taxis is rounded, so its first step, {dt:.8g}, is not its mean step. Radon2D "
                "uses the first, as PyLops does, which shifts events: let taxis start at 0"
            )
        self._kind, self.interp, self.usetable = kind, bool(interp), not onthefly
        self._p = axes.axis("pxaxis", pxaxis) * (dh / dt)
        self._x = np.arange(len(offsets)) - (len(offsets) - 1) / 2 if centeredh else offsets / dh
        self.nx0, self.nt0 = dims = len(self._p), len(times)
        self.nx, self.nt = dimsd = len(offsets), len(times)
        super().__init__(dims, dimsd, dtype=dtype, workers=workers, batch=batch, name=name)

    @property
    def table(self) -> Array | None:
        """PyLops' table of samples, as (slopes, times, offsets). It is built when it is read."""
        return self._table(np.floor, np.float32) if self.usetable else None

    @property
    def dtable(self) -> Array | None:
        """PyLops' table of the fractions of a sample, which is built when it is read."""
        return self._table(lambda t: t % 1, np.float64) if self.usetable and self.interp else None

    @property
    def fh(self) -> Callable[[int, int], Any] | None:
        """With `onthefly`, PyLops' function that gives one row of the two tables."""

        def row(slope: int, time: int) -> Any:
            arrivals = self._curves.arrivals(slope, time)
            samples = np.floor(arrivals).astype(np.float32)
            if self.interp:
                return samples, arrivals % 1
            return samples if self.engine == "numpy" else (samples, None)

        return None if self.usetable else row

    def _table(self, function: Callable[[Array], Array], dtype: DTypeLike) -> Array:
        shape = (self.nx0, self.nt, self.nx)
        require_memory(np.prod(shape, dtype=float) * np.dtype(dtype).itemsize, "Radon2D's table")
        table = np.empty(shape, dtype)
        for slope in range(self.nx0):
            table[slope] = function(self._curves.all_arrivals(slope).T)
        return table

    @planned
    def _curves(self) -> AnyCurves:
        function = self._kind if callable(self._kind) else _CURVES[self._kind]
        return AnyCurves(function, self._p, self._x, self.nt, self.interp)

    @planned
    def _transform(self) -> Shifts | Hyperbolas:
        if self._kind == "hyperbolic":
            return Hyperbolas(self._p, self._x, self.nt, self.interp)
        x = self._x**2 if self._kind == "parabolic" else self._x
        return Shifts(self._p, x, self.nt, self.interp)

    def _fill(self, items: Array, results: Array, adjoint: bool) -> None:
        if callable(self._kind):
            self._curves.apply(items, results, adjoint, self.workers)
        else:
            super()._fill(items, results, adjoint)
