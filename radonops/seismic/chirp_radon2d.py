"""PyLops' chirp Radon transform, computed by `TauP`."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime import checks as check
from .._runtime.checks import Array
from ..core import planned
from ..core._pickling import public
from . import _axes as axes
from ._base import SeismicOperator
from ._rho_filter import RhoFilter
from ._tau_p.transform import Transform

__all__ = ["ChirpRadon2D"]


@public
class ChirpRadon2D(SeismicOperator):
    """A drop-in replacement for ``pylops.signalprocessing.ChirpRadon2D``.

    It stacks a gather of shape (offsets, times) along as many lines as there are offsets. So its
    forward direction is the adjoint direction of `Radon2D` and `TauP`. Events wrap around in time.

    Parameters
    ----------
    taxis
        The times, evenly spaced.
    haxis
        The offsets. As in PyLops, they are taken to be evenly spaced and centred.
    pmax
        The steepest slope, in time samples per trace.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`.

    Attributes
    ----------
    nt, nh, dt, dh, pmax
        The lengths and the first steps of the two axes, and the steepest slope.

    Notes
    -----
    Number the n traces and the n slopes from −⌈n/2⌉ on. With time in samples, the result is

    .. math:: m(j, \\tau) = \\sum_k d(k, \\tau + 2 p_{max} j k / n),

    where each trace is interpolated as a periodic, band-limited signal.

    Examples
    --------
    >>> import numpy as np
    >>> C = ChirpRadon2D(0.004 * np.arange(16), 10.0 * np.arange(8), 2)
    >>> stack = C @ np.eye(8, 16, 3)  # an event that is one sample later on each trace
    >>> divmod(int(stack.argmax()), 16), float(stack.max().round(9))
    ((6, 7), 8.0)
    """

    def __init__(
        self,
        taxis: ArrayLike,
        haxis: ArrayLike,
        pmax: float,
        dtype: DTypeLike = "float64",
        name: str | None = "C",
        *,
        workers: int | None = None,
        batch: int | None = None,
    ) -> None:
        times, offsets = axes.axis("taxis", taxis), axes.axis("haxis", haxis)
        self.dt, self.dh = axes.first_time_step(times), axes.first_step("haxis", offsets)
        self.pmax = check.number("pmax", pmax)
        self.nh, self.nt = dims = len(offsets), len(times)
        super().__init__(dims, dims, dtype=dtype, workers=workers, batch=batch, name=name)

    def inverse(self, x: ArrayLike) -> Array:
        """PyLops' approximate inverse, as a flat array: the adjoint after a ramp filter in time."""
        ramp = 2 * self.pmax / self.nh * np.sign(self.dt) * np.fft.rfftfreq(self.nt)
        ramp_filter = RhoFilter(self._item_dims, self.nt, ramp, **self._like())
        return self._rmatvec(ramp_filter._matvec(np.ravel(x)))

    @planned
    def _transform(self) -> Transform:
        k = np.arange(self.nh) - (self.nh + 1) // 2
        slopes, band = 2 * self.pmax / self.nh * k, range(self.nt // 2 + 1)
        return Transform(slopes, k, 1 / self.nt, self.nt, band, self._working_dtype, self.workers)

    def _fill(self, items: Array, results: Array, adjoint: bool) -> None:
        super()._fill(items, results, not adjoint)
