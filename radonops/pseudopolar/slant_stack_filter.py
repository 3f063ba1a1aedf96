"""The convolution preconditioner of the slant stack."""

from numpy.typing import DTypeLike

from ..core._pickling import public
from ._base import StackOperator
from ._weights import Filtering

__all__ = ["SlantStackFilter"]


@public
class SlantStackFilter(Filtering):
    """The convolution Δ along the intercepts for which ``Δ @ S`` is nearly an isometry.

    It is real, symmetric and positive definite. ``S.H @ Δ @ Δ`` is a filtered backprojection.

    Parameters
    ----------
    S
        A `SlantStack` or `SlantStack3D`.
    dtype, workers, batch, name
        As for every operator. The first three default to those of `S`.

    Notes
    -----
    This is Theorem 5 of Averbuch et al. With the weights D of `PseudopolarWeights`, and the m
    radial frequencies ω of the grid, each projection is convolved with

    .. math:: \\Delta_t = \\frac{1}{\\sqrt m} \\sum_\\omega D(\\omega) \\, e^{i \\omega t}.

    Examples
    --------
    >>> import numpy as np
    >>> from radonops.pseudopolar import SlantStack
    >>> S = SlantStack(16)
    >>> image = np.random.default_rng(0).standard_normal((16, 16))
    >>> filtered = SlantStackFilter(S) @ S @ image
    >>> round(float(np.linalg.norm(filtered) / np.linalg.norm(image)), 2)
    1.0
    """

    def __init__(
        self,
        S: StackOperator,
        *,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
        batch: int | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(S, StackOperator):
            raise TypeError(f"S must be a SlantStack or a SlantStack3D, got {S!r}")
        options = S._inherited(dtype=dtype, workers=workers, batch=batch, name=name)
        super().__init__(S._grid, 1, **options)
