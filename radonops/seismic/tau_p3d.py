"""The τ-p transform of a seismic gather with two axes of offsets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime import checks as check
from .._runtime.checks import Array
from ..core import Operator, planned
from ..core._pickling import public, solver_aid
from . import _axes as axes
from ._base import SeismicOperator
from ._rho_filter import rho_filter, squared_norms
from ._tau_p.transform import SPECTRA, Transform
from ._tau_p.volume import VolumeTransform

__all__ = ["TauP3D"]


@public
class TauP3D(SeismicOperator):
    """The linear or parabolic Radon transform of a three-dimensional gather, on physical axes.

    It spreads a model of shape (slownesses in y, slownesses in x, times) along planes or
    paraboloids into a gather of shape (offsets in y, offsets in x, times). It takes the arguments
    of ``pylops.signalprocessing.FourierRadon3D``, in the same order, and gives the same values.

    Parameters
    ----------
    taxis
        The times, evenly spaced.
    hyaxis, hxaxis
        The offsets along the gather's first and second axis, with any spacing and in any order.
    pyaxis, pxaxis
        The slownesses or the curvatures along the two axes, with any spacing and in any order.
    nfft, flims
        The length to which traces are padded, and the band to keep, as for `TauP`.
    kind
        A pair that gives ``"linear"`` or ``"parabolic"`` for y and for x.
    engine, num_threads_per_blocks
        Accepted for scripts written for PyLops, as by `TauP`.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`.

    Attributes
    ----------
    f : numpy.ndarray
        The ``nfft2`` = nfft // 2 + 1 frequencies, in cycles per unit of time.
    taxis, hyaxis, hxaxis, py, px : numpy.ndarray
        The axes, of lengths ``nt``, ``nhy``, ``nhx``, ``npy`` and ``npx``. As in PyLops, the
        offsets of a parabolic axis are squared.
    nfft, flims, kind, dt, dhy, dhx
        The settings in use, and the steps in time and in offset.

    Notes
    -----
    At each frequency f of the band, the spectra M of the model and D of the gather obey

    .. math:: D(y, x, f) = \\sum_{p_y, p_x} M(p_y, p_x, f) \\, e^{-2 \\pi i f (p_y y + p_x x)},

    with y² or x² along a parabolic axis. This is the sum of `TauP` along each axis in turn.

    Examples
    --------
    >>> import numpy as np
    >>> R = TauP3D(0.004 * np.arange(100), [0, 100], [0, 50, 100], [4e-4], [0, 8e-4])
    >>> model = np.zeros(R.dims)
    >>> model[0, 1, 20] = 1  # a plane that dips by 0.4 ms/m along y, and twice that along x
    >>> (R @ model).argmax(axis=2).tolist()
    [[20, 30, 40], [30, 40, 50]]
    """

    def __init__(
        self,
        taxis: ArrayLike,
        hyaxis: ArrayLike,
        hxaxis: ArrayLike,
        pyaxis: ArrayLike,
        pxaxis: ArrayLike,
        nfft: int | None = None,
        flims: tuple[int, int] | None = None,
        kind: tuple[str, str] = ("linear", "linear"),
        engine: str = "numpy",
        num_threads_per_blocks: tuple[int, int, int] = (2, 16, 16),
        dtype: DTypeLike = "float64",
        name: str | None = "R",
        *,
        workers: int | None = None,
        batch: int | None = None,
    ) -> None:
        axes.engine("TauP3D", engine)
        self.kind = _kinds(kind)
        self.taxis = axes.axis("taxis", taxis)
        self.hyaxis, self.dhy = axes.offsets("hyaxis", hyaxis, self.kind[0])
        self.hxaxis, self.dhx = axes.offsets("hxaxis", hxaxis, self.kind[1])
        self.py, self.px = axes.axis("pyaxis", pyaxis), axes.axis("pxaxis", pxaxis)
        self.nt, self.dt = len(self.taxis), axes.time_step(self.taxis)
        self.nhy, self.nhx = len(self.hyaxis), len(self.hxaxis)
        self.npy, self.npx = len(self.py), len(self.px)
        delay = sum(axes.longest_delay(p, h, self.dt) for p, h in self._axes)
        self.nfft = axes.fft_length(nfft, self.nt, delay, self._traces)
        self.nfft2 = self.nfft // 2 + 1
        self.flims = axes.band(flims, self.nfft2)
        dims, dimsd = (self.npy, self.npx, self.nt), (self.nhy, self.nhx, self.nt)
        super().__init__(dims, dimsd, dtype=dtype, workers=workers, batch=batch, name=name)
        self.cdtype = check.complex_dtype(self.dtype)
        spectra = min(self.npy * self.nhx, self.nhy * self.npx)
        spectra += SPECTRA * (self.npy + self.npx + self.nhy + self.nhx)
        self._require_memory(spectra * self.nfft2 * self.cdtype.itemsize)

    @property
    def f(self) -> Array:
        """The frequencies that `flims` indexes."""
        return np.fft.rfftfreq(self.nfft, self.dt).astype(self._working_dtype)

    @solver_aid
    def data_weight(self) -> Operator:
        """The data weight Q: a filter whose gain rises about as the square of the frequency.

        It flattens the spectrum of ``Op.H @ Q @ Op``, which saves `proximal` many of its steps.
        """
        y, x = self._axes
        return rho_filter(self, self.dt, lambda f: squared_norms(*y, f) * squared_norms(*x, f))

    @property
    def _axes(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        return (self.py, self.hyaxis), (self.px, self.hxaxis)

    @property
    def _traces(self) -> int:
        return self.npy * self.npx + self.nhy * self.nhx

    @planned
    def _transform(self) -> VolumeTransform:
        df, band = float(np.fft.rfftfreq(self.nfft, self.dt)[1]), range(*self.flims)
        along_y, along_x = (
            Transform(p, h, df, self.nfft, band, self._working_dtype, self.workers)
            for p, h in self._axes
        )
        return VolumeTransform(along_y, along_x, len(band), self._traces * self.nfft)


def _kinds(kind: Any) -> tuple[str, str]:
    if not isinstance(kind, tuple | list | np.ndarray) or len(kind) != 2:
        raise ValueError(f"kind must be a tuple of two elements, for y and for x, got {kind!r}")
    along_y, along_x = (check.choice("kind", each, ("linear", "parabolic")) for each in kind)
    return along_y, along_x
