"""The hyperbolic Radon transform of a seismic gather."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime.checks import Array
from ..core import Operator, planned
from ..core._pickling import public, solver_aid
from . import _axes as axes
from ._base import SeismicOperator
from ._hyperbolic.plan import MEMORY, Plan
from ._rho_filter import rho_filter, squared_norms

__all__ = ["HyperbolicRadon"]


@public
class HyperbolicRadon(SeismicOperator):
    """The hyperbolic Radon transform of a seismic gather, on physical axes.

    It spreads a model of shape (velocities, times) along hyperbolas into a gather of shape
    (offsets, times). Its adjoint is the velocity stack. With N values on each axis, both take
    O(N² log N) steps.

    Parameters
    ----------
    taxis
        The times since the shot, rising in even steps. They need not start at zero. The model's
        times τ are the same.
    haxis
        The offsets, with any spacing and sign, and in any order.
    velocities
        The velocities, in units of offset per unit of time, with any spacing and in any order.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`.

    Attributes
    ----------
    taxis, haxis, velocities : numpy.ndarray
        The axes.
    dt : float
        The step in time.

    Notes
    -----
    The adjoint takes the gather d to the model

    .. math:: m(v, \\tau) = \\sum_h d\\left(h, \\sqrt{\\tau^2 + h^2 / v^2}\\right).

    Each trace is zero outside the record, and is interpolated by a windowed sinc of 32 samples. For
    data below 0.85 of the Nyquist frequency, the result is within 0.3% of that with the exact sinc.

    In t², the hyperbolas are lines. So each octave of time is resampled to t², and stacked along
    lines by Fourier transforms. Early times and small gathers are summed term by term.

    Examples
    --------
    >>> import numpy as np
    >>> R = HyperbolicRadon(0.004 * np.arange(200), [0, 600, 1000], [1500, 2000])
    >>> model = np.zeros(R.dims)
    >>> model[1, 100] = 1  # an event at 0.4 s, with a velocity of 2000 m/s
    >>> (R @ model).argmax(axis=1).tolist()
    [100, 125, 160]
    """

    def __init__(
        self,
        taxis: ArrayLike,
        haxis: ArrayLike,
        velocities: ArrayLike,
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = "R",
    ) -> None:
        self.taxis, self.haxis = axes.axis("taxis", taxis), axes.axis("haxis", haxis)
        self.velocities = axes.axis("velocities", velocities)
        self.dt = float(axes.time_step(self.taxis))
        if self.dt < 0:
            raise ValueError(f"taxis must rise, got a step of {self.dt:g}")
        if (slowest := self.velocities.min()) <= 0:
            raise ValueError(
                f"velocities must be greater than 0, got {slowest:g} at index "
                f"{self.velocities.argmin()}"
            )
        dims, dimsd = ((len(axis), len(self.taxis)) for axis in (self.velocities, self.haxis))
        super().__init__(dims, dimsd, dtype=dtype, workers=workers, batch=batch, name=name)
        self._require_memory(MEMORY * (dims[0] + dimsd[0]) * dims[1] * self._working_dtype.itemsize)

    @solver_aid
    def data_weight(self) -> Operator:
        """The data weight Q: the rho filter, whose gain is about proportional to the frequency.

        It flattens the spectrum of ``Op.H @ Q @ Op``, which saves `proximal` some of its steps. It
        saves fewer than for `TauP`, because the curvature changes with time and the filter does
        not.
        """
        times, x, q = self._in_samples()
        curvatures = q / (2 * np.abs(times).mean())
        return rho_filter(self, 1, lambda f: squared_norms(curvatures, x, f))

    @planned
    def _transform(self) -> Plan:
        return Plan(*self._in_samples(), self._working_dtype, self.workers)

    def _in_samples(self) -> tuple[Array, Array, Array]:
        """The times, the squared offsets and the squared slownesses, with time in samples."""
        times = float(self.taxis[0]) / self.dt + np.arange(len(self.taxis))
        slownesses = 1 / (self.velocities.astype(float) * self.dt)
        return times, self.haxis.astype(float) ** 2, slownesses**2
