"""The diagonal preconditioner of the pseudopolar FT."""

from numpy.typing import DTypeLike

from ..core._pickling import public
from ._base import FourierOperator
from ._weights import Weighting

__all__ = ["PseudopolarWeights"]


@public
class PseudopolarWeights(Weighting):
    """The positive diagonal D for which ``D @ P`` is nearly an isometry.

    Parameters
    ----------
    P
        A `PseudopolarFT` or `PseudopolarFT3D`.
    dtype, workers, batch, name
        As for every operator. The first three default to those of `P`.

    Notes
    -----
    D² is a sample's share of frequency space (Averbuch et al., §6.2). In d dimensions, at the
    radial frequency ω = 2πk/m,

    .. math:: D^2 = \\frac{1}{m^d} \\left( \\frac{2 |k|}{n} \\right)^{d-1},

    halved for each slope of ±1 that two panels hold. The weights nearest to ω = 0, and those with a
    slope of ±1 on the outermost shells, are fitted.

    Examples
    --------
    >>> import numpy as np
    >>> from radonops.pseudopolar import PseudopolarFT
    >>> P = PseudopolarFT(16)
    >>> image = np.random.default_rng(0).standard_normal((16, 16))
    >>> weighted = PseudopolarWeights(P) @ P @ image
    >>> round(float(np.linalg.norm(weighted) / np.linalg.norm(image)), 2)
    1.0
    """

    def __init__(
        self,
        P: FourierOperator,
        *,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(P, FourierOperator):
            raise TypeError(f"P must be a PseudopolarFT or a PseudopolarFT3D, got {P!r}")
        options = P._inherited(dtype=dtype, workers=workers, batch=batch, name=name)
        super().__init__(P._grid, 1, **options)
