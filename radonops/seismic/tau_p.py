"""The τ-p transform of a seismic gather."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime import checks as check
from .._runtime.checks import Array
from ..core import Operator, planned
from ..core._pickling import public, solver_aid
from . import _axes as axes
from ._base import SeismicOperator
from ._rho_filter import rho_filter, squared_norms
from ._tau_p import small
from ._tau_p.plain import PlainTauP
from ._tau_p.transform import SPECTRA, Transform

__all__ = ["TauP"]


@public
class TauP(SeismicOperator):
    """The linear or parabolic Radon transform of a seismic gather, on physical axes.

    It spreads a model of shape (slownesses, times) along lines or parabolas into a gather of shape
    (offsets, times). Its adjoint is the slant stack. It takes the arguments of
    ``pylops.signalprocessing.FourierRadon2D``, in the same order, and gives the same values.

    Parameters
    ----------
    taxis
        The times, evenly spaced.
    haxis
        The offsets, with any spacing and in any order.
    pxaxis
        The slownesses, in time per offset, or the curvatures, in time per offset². They too may
        have any spacing and order.
    nfft
        The length to which traces are padded, which must be at least their own length. By default
        it is long enough that no event wraps around in time.
    flims
        The band to keep, as the indices (first, one past the last) into `f`. By default, all.
    kind
        ``"linear"`` for events at t = τ + p·h, or ``"parabolic"`` for t = τ + p·h².
    engine, num_threads_per_blocks
        Accepted for scripts written for PyLops. Every engine runs the same code on the CPU, so
        ``"cuda"`` gives a warning.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`.

    Attributes
    ----------
    f : numpy.ndarray
        The ``nfft2`` = nfft // 2 + 1 frequencies, in cycles per unit of time.
    taxis, haxis, px : numpy.ndarray
        The axes, of lengths ``nt``, ``nh`` and ``npx``. As in PyLops, ``haxis`` holds the squared
        offsets if `kind` is ``"parabolic"``.
    nfft, flims, kind, dt, dh
        The settings in use, the step in time, and the first step in offset.

    Notes
    -----
    At each frequency f of the band, the spectra M of the model and D of the gather obey

    .. math:: D(h, f) = \\sum_p M(p, f) \\, e^{-2 \\pi i f p h},

    with h² in place of h for parabolas. On evenly spaced axes this is one fractional Fourier
    transform (Averbuch et al., Lemma 3). On others it is summed term by term.

    Examples
    --------
    >>> import numpy as np
    >>> R = TauP(0.004 * np.arange(100), [0, 100, 250], [0, 4e-4])
    >>> model = np.zeros(R.dims)
    >>> model[1, 20] = 1  # an event at 0.08 s that arrives 0.4 ms later for each metre
    >>> (R @ model).argmax(axis=1).tolist()
    [20, 30, 45]
    """

    def __init__(
        self,
        taxis: ArrayLike,
        haxis: ArrayLike,
        pxaxis: ArrayLike,
        nfft: int | None = None,
        flims: tuple[int, int] | None = None,
        kind: str = "linear",
        engine: str = "numpy",
        num_threads_per_blocks: tuple[int, int] = (32, 32),
        dtype: DTypeLike = "float64",
        name: str | None = "R",
        *,
        workers: int | None = None,
        batch: int | None = None,
    ) -> None:
        axes.engine("TauP", engine)
        self.kind = check.choice("kind", kind, ("linear", "parabolic"))
        self.taxis, self.px = axes.axis("taxis", taxis), axes.axis("pxaxis", pxaxis)
        self.haxis, self.dh = axes.offsets("haxis", haxis, kind)
        self.nt, self.nh, self.npx = len(self.taxis), len(self.haxis), len(self.px)
        self.dt = axes.time_step(self.taxis)
        delay = axes.longest_delay(self.px, self.haxis, self.dt)
        self.nfft = axes.fft_length(nfft, self.nt, delay, self.nh + self.npx)
        self.nfft2 = self.nfft // 2 + 1
        self.flims = axes.band(flims, self.nfft2)
        dims, dimsd = (self.npx, self.nt), (self.nh, self.nt)
        super().__init__(dims, dimsd, dtype=dtype, workers=workers, batch=batch, name=name)
        self.cdtype = check.complex_dtype(self.dtype)
        self._require_memory(SPECTRA * (self.nh + self.npx) * self.nfft2 * self.cdtype.itemsize)

    @property
    def f(self) -> Array:
        """The frequencies that `flims` indexes."""
        return np.fft.rfftfreq(self.nfft, self.dt).astype(self._working_dtype)

    @solver_aid
    def data_weight(self) -> Operator:
        """The data weight Q: the rho filter, whose gain is about proportional to the frequency.

        It flattens the spectrum of ``Op.H @ Q @ Op``, which saves `proximal` many of its steps.
        """
        return rho_filter(self, self.dt, lambda f: squared_norms(self.px, self.haxis, f))

    @planned
    def _transform(self) -> Transform:
        return Transform(*self._settings(), self.workers)

    @planned
    def _small_gathers(self) -> small.SmallGathers:
        return small.SmallGathers(*self._settings())

    @planned
    def _plain_form(self) -> PlainTauP:
        return PlainTauP(*self._settings())

    def _settings(self) -> tuple[Array, Array, float, int, range, np.dtype]:
        df = float(np.fft.rfftfreq(self.nfft, self.dt)[1])
        return self.px, self.haxis, df, self.nfft, range(*self.flims), self._working_dtype

    def _fill(self, items: Array, results: Array, adjoint: bool) -> None:
        if small.suits(len(items), self.px, self.haxis, range(*self.flims)):
            self._small_gathers.apply(items, results, adjoint, self.workers)
        else:
            super()._fill(items, results, adjoint)
