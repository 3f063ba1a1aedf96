"""The pseudopolar Fourier transform of an image."""

from numpy.typing import DTypeLike

from ..core._pickling import public
from ._base import FourierOperator
from ._grid import Grid
from ._inverse.method import DirectInverse

__all__ = ["PseudopolarFT"]


@public
class PseudopolarFT(FourierOperator, DirectInverse):
    """The Fourier transform of an image on concentric squares, exactly, in O(n² log n).

    The output is (panel, slope, radial frequency). A real image takes half of the work.

    Parameters
    ----------
    n
        The side of the image, or its shape. It is padded with zeros at the high-index ends to a
        square of even side, which is the n below.
    grid
        The radial frequencies ω and the slopes s = 2ℓ/n:

        - ``"integer"``: ω = πk/n with −n ≤ k < n, and −n/2 ≤ ℓ < n/2.
        - ``"half"``: ω = π(k + ½)/n, with the same k and ℓ.
        - ``"odd"``: ω = 2πk/(2n + 1) with −n ≤ k ≤ n, and −n/2 ≤ ℓ ≤ n/2.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`. The dtype is complex.

    See Also
    --------
    PseudopolarWeights : The diagonal that makes this transform nearly an isometry.
    SlantStack : Its inverse DFT along the radial axis.

    Notes
    -----
    The pixel ``I[a, b]`` lies at u = a − n/2, v = b − n/2. With equation (6) of Averbuch et al.,

    .. math:: \\hat I(\\xi_1, \\xi_2) = \\sum_{u,v} I(u, v) \\, e^{-i(\\xi_1 u + \\xi_2 v)},

    panel 0 holds Î(−sω, ω) and panel 1 holds Î(ω, sω).

    Examples
    --------
    >>> import numpy as np
    >>> P = PseudopolarFT(8)
    >>> image = np.arange(64.0).reshape(8, 8)
    >>> (P @ image).shape
    (2, 8, 16)
    >>> np.allclose(P.inverse(P @ image), image)
    True
    """

    def __init__(
        self,
        n: int | tuple[int, int],
        grid: str = "integer",
        *,
        dtype: DTypeLike = "complex128",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        checked = Grid.checked(grid, n, 2)
        super().__init__(checked, dtype=dtype, workers=workers, batch=batch, name=name)
