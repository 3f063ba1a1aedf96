"""The fast slant stack of an image."""

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.checks import Array
from ..core._pickling import public
from ._base import StackOperator
from ._grid import Grid
from ._inverse.method import DirectInverse

__all__ = ["SlantStack"]


@public
class SlantStack(StackOperator, DirectInverse):
    """Sums of an image along true lines, by trigonometric interpolation, in O(n² log n).

    The output is (panel, slope, intercept).

    Parameters
    ----------
    n
        The side of the image, or its shape. It is padded with zeros at the high-index ends to a
        square of even side, which is the n below.
    grid
        A grid of `PseudopolarFT`. ``"half"`` and ``"integer"`` give n slopes and m = 2n
        intercepts; ``"odd"`` gives n + 1 and m = 2n + 1. On ``"integer"`` the sums are complex.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`. The default dtype is float64, or
        complex128 on the integer grid.

    See Also
    --------
    SlantStackFilter : The convolution that makes this transform nearly an isometry.

    Notes
    -----
    The pixel ``I[a, b]`` lies at u = a − n/2, v = b − n/2. Panel 0 sums along v = su + t, as in
    Averbuch et al., §1.2:

    .. math::

        \\sum_{u,v} I(u, v) \\, D_m(su + t - v), \\qquad
        D_m(t) = \\frac{\\sin \\pi t}{m \\sin(\\pi t / m)}.

    Panel 1 sums along u = −sv + t. On the integer grid the kernel has a further factor
    exp(−iπt/m). Each projection is (1/m) Σ exp(iωt) times a radial line of `PseudopolarFT`.

    Examples
    --------
    >>> S = SlantStack(4)
    >>> sums = S @ np.eye(4)
    >>> sums.shape
    (2, 4, 8)
    >>> float(sums[1, 0, 4].round(12)), float(S.slopes[0]), int(S.intercepts[4])
    (4.0, -1.0, 0)
    """

    def __init__(
        self,
        n: int | tuple[int, int],
        grid: str = "half",
        *,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(Grid.checked(grid, n, 2), dtype, workers=workers, batch=batch, name=name)

    @property
    def angles(self) -> Array:
        """The angle of the lines from axis 0 towards axis 1, in radians, as (panel, slope).

        The angles ascend from −π/4 to 3π/4 through both panels.
        """
        return np.arctan(self.slopes) + np.array([[0], [np.pi / 2]])
