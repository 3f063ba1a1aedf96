"""The pseudopolar Fourier transform of a volume."""

from numpy.typing import DTypeLike

from ..core._pickling import public
from ._base import FourierOperator
from ._grid import Grid

__all__ = ["PseudopolarFT3D"]


@public
class PseudopolarFT3D(FourierOperator):
    """The Fourier transform of a volume on concentric cubes, exactly.

    The output is (panel, slope s₁, slope s₂, radial frequency), of shape (3, n + 1, n + 1, m).

    Parameters
    ----------
    n
        The side of the volume, or its shape. It is padded with zeros at the high-index ends to a
        cube of even side, which is the n below.
    grid
        The m radial frequencies ω:

        - ``"odd"``: ω = 2πk/m with m = 3n + 1 and −3n/2 ≤ k ≤ 3n/2.
        - ``"integer"``: ω = πk/n with m = 2n and −n ≤ k < n.
        - ``"half"``: ω = π(k + ½)/n, with the same m and k.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`. The dtype is complex.

    Notes
    -----
    Each coordinate of a voxel is its index less n/2. Panel p samples the sum of Averbuch et al.,
    §10.2,

    .. math:: \\hat I(\\xi) = \\sum_x I(x) \\, e^{-i \\xi \\cdot x},

    with ω on axis p, and −s₁ω and −s₂ω on the other two in order. The slopes are 2ℓ/n with
    −n/2 ≤ ℓ ≤ n/2.

    Examples
    --------
    >>> import numpy as np
    >>> spectrum = PseudopolarFT3D(4) @ np.ones((4, 4, 4))
    >>> spectrum.shape
    (3, 5, 5, 13)
    >>> np.allclose(spectrum[..., 6], 64)
    True
    """

    def __init__(
        self,
        n: int | tuple[int, int, int],
        grid: str = "odd",
        *,
        dtype: DTypeLike = "complex128",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        checked = Grid.checked(grid, n, 3)
        super().__init__(checked, dtype=dtype, workers=workers, batch=batch, name=name)
