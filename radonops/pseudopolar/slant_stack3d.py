"""The fast slant stack of a volume."""

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.checks import Array
from ..core._pickling import public
from ._base import StackOperator
from ._grid import Grid

__all__ = ["SlantStack3D"]


@public
class SlantStack3D(StackOperator):
    """Sums of a volume over true planes, by trigonometric interpolation.

    The output is (panel, slope s₁, slope s₂, intercept), of shape (3, n + 1, n + 1, m).

    Parameters
    ----------
    n
        The side of the volume, or its shape. It is padded with zeros at the high-index ends to a
        cube of even side, which is the n below.
    grid
        A grid of `PseudopolarFT3D`. ``"odd"`` has m = 3n + 1 intercepts. ``"half"`` and
        ``"integer"`` have m = 2n, at which the steepest planes wrap around. On ``"integer"`` the
        sums are complex.
    dtype, workers, batch, name
        As for every operator: see `radonops.core.Operator`. The default dtype is float64, or
        complex128 on the integer grid.

    Notes
    -----
    Each coordinate of a voxel is its index less n/2. With z the coordinate on axis p, and x and y
    the other two in order, panel p sums over the planes z = s₁x + s₂y + t, as in Averbuch et al.,
    §10.1:

    .. math:: \\sum_{x,y,z} I \\, D_m(s_1 x + s_2 y + t - z),

    with the kernel of `SlantStack`.

    Examples
    --------
    >>> sums = SlantStack3D(4) @ np.ones((4, 4, 4))
    >>> sums.shape
    (3, 5, 5, 13)
    >>> np.allclose(sums.sum(axis=-1), 64)
    True
    """

    def __init__(
        self,
        n: int | tuple[int, int, int],
        grid: str = "odd",
        *,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(Grid.checked(grid, n, 3), dtype, workers=workers, batch=batch, name=name)

    @property
    def angles(self) -> Array:
        """The polar angle θ and the azimuth φ of the planes' normals, as (2, panel, s₁, s₂).

        The unit normal is (sin θ cos φ, sin θ sin φ, cos θ), and points towards rising t.
        """
        x, y, z = self._grid.directions()
        return np.array([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
