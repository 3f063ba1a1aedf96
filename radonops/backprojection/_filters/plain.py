"""The filters of the views in plain array code. Equation numbers refer to Koshev et al."""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.plain import Chain, Convolution, Form, Sparse, Times
from .ramp import Ramp, edge_padding


def ramp_filter(ramp: Ramp, n: int, firsts: Array, width: int) -> Form:
    """F, whose response is |σ|/(1 + λ|σ|), (6.11), times a window.

    From view v, of `n` pixels, it gives the `width` pixels from ``firsts[v]`` on.
    """
    padding = []
    if ramp.edge:  # the padded view starts n pixels earlier
        padding, n, firsts = [Sparse(edge_padding(n))], 3 * n, firsts + n
    lags = firsts[: None if np.ptp(firsts) else 1, None] + np.arange(1 - n, width)
    reach = int(np.abs(lags).max())
    return Chain(*padding, Convolution(ramp.kernel(reach)[reach + lags], n))


def view_filter(ramp: Ramp | None, weights: Array, n: int) -> Form:
    """The plain form of an optional `ramp` on views of `n` pixels, and of their `weights`."""
    ramps = [ramp_filter(ramp, n, np.zeros(1, int), n)] if ramp else []
    return Chain(*ramps, Times(np.array(weights, float)[:, None]))
