"""The fan-beam projector and its filtered backprojection, by way of dense parallel views.

The ray of the view θ at the fan angle γ is the parallel ray

    x cos φ + y sin φ = t,    with φ = θ − γ and t = D sin γ.

Its offset t does not depend on the view, so two interpolations in one dimension reach it.
"""

import math

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.plain import Adjoint, Chain, Form, Interpolation, Sparse, Tensor, Times, namespace
from .._fan.fan import FanViews
from .._fan.interpolation import Sinc
from .._fan.plan import quadrature
from .._fan.rebinning import parallel_views
from .._filters.ramp import Ramp
from .._parallel.bst.plan import kernel_reach
from .filtered import parallel_fbp
from .parallel import ParallelProjector


class PlainRebinning:
    """From the `parallel` views of half a turn to the rays at the fan angles `gamma` in each view.

    The other arguments are those of `parallel_views`.
    """

    def __init__(
        self, fan: FanViews, gamma: Array, radius: float, reach: float, along: Sinc, eps: float
    ) -> None:
        self.parallel, matrix = parallel_views(fan, gamma, radius, reach, along)
        self.to_offsets, self.rays, turn = Sparse(matrix), len(gamma), 2 * self.parallel.n_angles
        phi = fan.angles[:, None] - gamma
        views, weights = Sinc.across_views(eps).around(phi * turn / (2 * np.pi))
        places = views % turn * self.rays + np.arange(self.rays)[:, None]
        self.to_angles = Interpolation(places, weights, (turn, self.rays))

    def forward(self, views: Tensor) -> Tensor:
        both = self.to_offsets.forward(views)  # at each t, and at each −t
        # Half a turn later, the line (φ, −t) is the line (φ + π, t).
        circle = namespace(views).concat([both[..., : self.rays], both[..., self.rays :]], axis=1)
        return self.to_angles.forward(circle)  # at each φ = θ − γ

    def adjoint(self, rays: Tensor) -> Tensor:
        circle, half = self.to_angles.adjoint(rays), self.parallel.n_angles
        both = namespace(rays).concat([circle[:, :half, :], circle[:, half:, :]], axis=2)
        return self.to_offsets.adjoint(both)


def fan_projector(fan: FanViews, eps: float) -> Form:
    """Project onto the parallel views, and read the fan's rays from them."""
    corner = math.hypot(*fan.image_shape) / 2
    reach = corner + kernel_reach(eps)
    rebinning = PlainRebinning(fan, fan.fan_angles, corner, reach, Sinc.along_views(eps), eps)
    return Chain(ParallelProjector(rebinning.parallel, eps), rebinning)


def fan_fbp(fan: FanViews, ramp: Ramp, radius: float, eps: float) -> Form:
    """Koshev's (6.10) as an integral over all lines (φ, t), whose nodes are the measured rays."""
    sinc, corner = Sinc.before_ramp(eps), min(math.hypot(*fan.image_shape) / 2, 2**0.5 * radius)
    refinement, gamma, areas = quadrature(fan, radius, ramp.edge, sinc)
    rebinning = PlainRebinning(fan, gamma, corner, math.inf, sinc, eps)
    d_phi = np.pi / rebinning.parallel.n_angles  # which the parallel FBP applies itself
    return Chain(
        Sparse(refinement),  # to rays that are close enough to resolve the ramp's kernel
        Times(areas / d_phi),  # each stands for an area dφ dt
        Adjoint(rebinning),  # and is spread onto the parallel views around it
        parallel_fbp(rebinning.parallel, Ramp(ramp.window, ramp.cutoff, ramp.lam), radius, eps),
    )
