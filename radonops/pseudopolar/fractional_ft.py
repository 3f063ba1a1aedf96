"""The fractional Fourier transform."""

from fractions import Fraction

from numpy.typing import DTypeLike

from .._runtime import checks as check
from .._runtime.checks import Array
from .._runtime.plain import FractionalFourier
from ..core import Operator, planned
from ..core._pickling import public
from ._fft.chirp import Axis, Chirp

__all__ = ["FractionalFT"]

_TABLE_BYTES = 600  # for each entry, with the exact integers that the tables are built from


@public
class FractionalFT(Operator):
    """The DFT with its frequencies scaled by any real α, in O(n log n).

    This is the chirp-z transform on the unit circle, not the rotation of the time-frequency plane
    that goes by the same name in optics.

    Parameters
    ----------
    n
        The length of the input and of the output.
    alpha
        The factor α. The phases are reduced exactly, so a ``fractions.Fraction`` keeps all its
        digits.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`. The dtype is complex.

    Notes
    -----
    With both indices ascending from −(n // 2),

    .. math:: y_\\ell = \\sum_k x_k \\, e^{-2 \\pi i \\alpha \\ell k / n}.

    This is Lemma 3 of Averbuch et al., who call the length 2n. The adjoint is the transform
    with −α.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.arange(6.0)
    >>> np.allclose(FractionalFT(6, 1) @ x, np.fft.fftshift(np.fft.fft(np.fft.ifftshift(x))))
    True
    """

    _dtypes = check.COMPLEX

    def __init__(
        self,
        n: int,
        alpha: float | Fraction,
        *,
        dtype: DTypeLike = "complex128",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        n, value = check.integer("n", n), check.number("alpha", alpha)
        super().__init__((n,), (n,), dtype=dtype, workers=workers, batch=batch, name=name)
        self._require_memory(_TABLE_BYTES * n)
        self._rate = Fraction(alpha if isinstance(alpha, Fraction) else value) / n
        self._axis = Axis.centred(n)

    @planned
    def _chirp(self) -> Chirp:
        return Chirp(self._rate, self._axis, self._axis, self.dtype)

    @planned
    def _adjoint_chirp(self) -> Chirp:
        return Chirp(-self._rate, self._axis, self._axis, self.dtype)

    @planned
    def _plain_form(self) -> FractionalFourier:
        (n,) = self._item_dims
        indices = range(-(n // 2), n - n // 2)
        return FractionalFourier(self._rate, indices, indices)

    def _forward(self, x: Array) -> Array:
        return self._chirp(x, self.workers)

    def _backward(self, y: Array) -> Array:
        return self._adjoint_chirp(y, self.workers)
