"""What a fan-beam projector R offers to the solvers, so that they need fewer steps."""

from typing import Any

import numpy as np

from ..._runtime.buffers.memory import aligned
from ..._runtime.checks import Array
from ..._runtime.cores.threads import each_item
from ..._runtime.plain import Chain, Form, Times
from ...core import Operator, planned
from ...core.operator import self_adjoint
from .._filters.convolution import Convolution
from .._filters.plain import view_filter
from .._filters.ramp import Ramp
from .coverage import is_evenly_covered, ray_weights, view_widths
from .fan import FanViews

_LEAST_SHARE = 0.05  # of its line, for any ray; without it, Q would be singular


class FanDataWeight(Operator):
    """Q = gain·√w·F·√w, with the weights w of FBP and a levelled ramp F along the detector.

    At a distance L from the source, a view's rays lie L·Δγ apart. That scales its frequencies up,
    and its density of rays down, so Rᴴ F R filters by |ν| wherever the pixel is. A ray and its twin
    turn by Δθ·D cos γ/L from view to view, and their two L sum to 2D cos γ. So Rᴴ Q R is near the
    identity for a full turn, and within the range of L/D for a short scan.
    """

    def __init__(self, geometry: FanViews, gain: float, **options: Any) -> None:
        self._geometry, self._gain, shape = geometry, gain, geometry.sinogram_shape
        super().__init__(shape, shape, name="Q", **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from ..._legacy.geometries import fan_weight_state

        super().__setstate__(fan_weight_state(state))

    def _factors(self) -> tuple[Ramp, Array, Array | None]:
        """F, Δθ, and the root of each ray's share unless Δθ holds that too."""
        geometry, widths = self._geometry, view_widths(self._geometry)
        # Where the views' spectra no longer overlap, R Rᴴ stops falling, so the ramp levels off.
        # Rays that are closer than a pixel overlap, and reach that point at a lower frequency.
        # A full turn counts with its whole Δθ, as some rays coincide with their twins.
        level = np.median(widths) * min(geometry.image_shape) / 2 / min(geometry.spacing, 1)
        roots = None
        if is_evenly_covered(geometry):
            widths = widths / 2
        else:
            shares = ray_weights(geometry, geometry.fan_angles) / widths[:, None]
            roots = np.sqrt(np.maximum(shares, _LEAST_SHARE)).astype(self._working_dtype)
        return Ramp(lam=level), widths * self._gain, roots

    @planned
    def _steps(self) -> tuple[Convolution, Array, Array | None]:
        (ramp, widths, roots), (views, n) = self._factors(), self._item_dims
        return Convolution(ramp, n, np.zeros(views, int), n, self._working_dtype), widths, roots

    @planned
    def _plain_form(self) -> Form:
        ramp, widths, roots = self._factors()
        sides = [] if roots is None else [Times(roots)]
        return Chain(*sides, view_filter(ramp, widths, self._item_dims[1]), *sides)

    def _forward(self, x: Array) -> Array:
        (convolution, widths, roots), out = self._steps, aligned(x.shape, x.dtype)

        def step(i: int, threads: int) -> None:
            convolution.apply(widths, x[i] if roots is None else x[i] * roots, out[i], threads)
            if roots is not None:
                out[i] *= roots

        each_item(step, len(x), 4 * x[0].size, self.workers)
        return out

    _backward = self_adjoint(_forward)

    def _adjoint(self) -> Operator:
        return self
