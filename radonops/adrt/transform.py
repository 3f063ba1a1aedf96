"""The approximate discrete Radon transform over all angles."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._runtime import checks as check
from .._runtime.checks import Array
from ..core import Operator
from ..core._multiplier import FourierMultiplier
from ..core._pickling import public, solver_aid
from . import _geometry, _sinogram
from ._base import DigitalLineSums
from ._normal_spectrum import normal_spectrum


@public
class ADRT(DigitalLineSums):
    r"""The approximate discrete Radon transform: sums along digital lines, in O(N² log N) steps.

    Parameters
    ----------
    n : int or (int, int)
        The image's size, or its shape (ny, nx). It is padded with zeros, at the high-index ends,
        to a square whose side N is a power of two. The data have shape (4, 2N − 1, N): quadrant,
        row and slope, as in the ``adrt`` package.
    dtype, workers, batch, name
        As for every `radonops.core.Operator`. `dtype` may also be int64.

    See Also
    --------
    ADRTQuadrant : One quadrant, with its exact inverse.

    Notes
    -----
    In each quadrant, the sums over a strip of the image follow from those over its two halves,
    by Rim's recursion (2.2):

    .. math:: R(h, 2t + b) = R_{\text{left}}(h, t) + R_{\text{right}}(h + t + b, t),
        \qquad b = 0, 1,

    where the height :math:`h` is N − 1 − row. Quadrant q covers the angles from 45°·q to
    45°·(q + 1). ``radonops.solvers.invert`` gives the least-squares inverse.

    Examples
    --------
    >>> import numpy as np
    >>> from radonops.adrt import ADRT
    >>> R = ADRT(4)
    >>> data = R @ np.ones((4, 4))
    >>> data.shape
    (4, 7, 4)
    >>> data[0, :, 3].tolist()  # the diagonals
    [1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0]
    """

    def __init__(
        self,
        n: int | tuple[int, int],
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(n, (0, 1, 2, 3), dtype=dtype, workers=workers, batch=batch, name=name)

    def coordinates(self) -> tuple[Array, Array]:
        """The angle θ and the offset t of each sample, both shaped as one item of the data.

        A digital line follows x cos θ + y sin θ = t. As in the parallel-beam geometry, x points
        right and y up, in pixels from the middle of the image, and θ is in radians. A sample
        approximates the line integral times max(abs(cos θ), abs(sin θ)).
        """
        angles, offsets = zip(
            *(_geometry.coordinates(self._item_dims, q) for q in range(4)), strict=True
        )
        return np.stack(angles), np.stack(offsets)

    def line(self, quadrant: int, row: int, slope: int) -> tuple[Array, Array]:
        """The pixels of a digital line: ``image[op.line(q, r, s)].sum()`` is ``data[q, r, s]``."""
        return self._line(check.integer("quadrant", quadrant, 0, 3), row, slope)

    def stitch(self, data: ArrayLike) -> Array:
        """Join the quadrants into one continuous picture of shape (3N − 2, 4N).

        The angle runs from 0 to π along its columns, and the offset falls down its rows. Values
        and dtype are kept, so the `coordinates` can be stitched too.
        """
        return _sinogram.stitch(self._quadrant_data(data))

    def sinogram(
        self,
        data: ArrayLike,
        angles: ArrayLike,
        n_detectors: int | None = None,
        *,
        center: float | None = None,
    ) -> Array:
        """Resample the data to the line integrals of a parallel-beam scan.

        Parameters
        ----------
        data : array
            The transform of an image, or of a stack of images.
        angles : array
            In radians, in any order and range.
        n_detectors : int, optional
            The number of detector pixels, each as wide as a pixel of the image. By default, the
            image's longer side.
        center : float, optional
            The detector index of the image's middle. By default, (n_detectors − 1)/2.

        Returns
        -------
        array
            Shape (angles, detectors), after any batch axis. Integers become float64.
        """
        data, angles = self._quadrant_data(data), check.numeric("angles", angles)
        if angles.ndim != 1 or angles.dtype.kind == "c":
            raise ValueError(f"angles must be real and 1-D, got {angles.dtype} {angles.shape}")
        check.finite("angles", angles)
        count = max(self._item_dims) if n_detectors is None else n_detectors
        count = check.integer("n_detectors", count)
        center = (count - 1) / 2 if center is None else check.number("center", center)
        offsets = np.arange(count) - center
        return _sinogram.resample(data, self._item_dims, angles.astype(float), offsets)

    @solver_aid
    def preconditioner(self, lam: float = 0.0, weighted: bool = False) -> Operator | None:
        """A ramp filter on the image that approximates the inverse of ``op.H @ op + lam·I``.

        The solvers ask for it. The ADRT has no data weight, so `weighted` changes nothing. An
        int64 operator returns None.
        """
        lam = check.number("lam", lam, 0)
        if self.dtype.kind == "i":
            return None
        ramp = 1 / (normal_spectrum(self._item_dims) + lam)
        return FourierMultiplier(
            self._item_dims, ramp, dtype=self.dtype, workers=self._workers, batch=self.batch
        )

    def _quadrant_data(self, data: ArrayLike) -> Array:
        data = check.numeric("the data", data)
        if data.shape == (self.shape[0],):
            return data.reshape(self.dimsd)
        if data.shape[-3:] != self._item_dimsd:
            raise check.wrong_shape(self._label, data.shape, self.dimsd)
        return data
