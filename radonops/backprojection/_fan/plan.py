"""The plans of a fan beam: the projector, and filtered backprojection."""

import math
from typing import Any

import numpy as np

from ..._runtime import checks as check
from ..._runtime.buffers.caches import kept
from ..._runtime.buffers.memory import padded_length, scratch
from ..._runtime.checks import Array
from .._filters.ramp import Ramp, edge_padding
from .._parallel import fbp as parallel_fbp
from .._parallel.bst import plan as bst
from .coverage import ray_weights
from .fan import FanViews
from .interpolation import STRIP, RowProduct, Sinc
from .rebinning import Rebinning, dense_views, transposed


class FanPlan:
    """The projector is that of a parallel beam, followed by the `Rebinning`."""

    def __init__(self, geometry: FanViews, eps: float, dtype: np.dtype, workers: int) -> None:
        corner, steps = math.hypot(*geometry.image_shape) / 2, (geometry.n_detectors, 1)
        reach = corner + bst.kernel_reach(eps)
        gamma, sinc = geometry.fan_angles, Sinc.along_views(eps)
        self._rebinning = Rebinning(geometry, gamma, steps, corner, reach, sinc, eps, dtype)
        self._parallel = bst.shared_plan(self._rebinning.parallel, eps, dtype, workers)

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        with scratch(self._rebinning.parallel.sinogram_shape, image.dtype) as views:
            self._rebinning.to_parallel(check.cast(sinogram, image.dtype).ravel(), views, workers)
            self._parallel.backproject(views, image, workers)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        with scratch(self._rebinning.parallel.sinogram_shape, image.dtype) as views:
            self._parallel.project(image, views, workers)
            self._rebinning.to_fan(views, sinogram.reshape(-1), workers)


shared_fan_plan = kept(4)(FanPlan)  # for operators of one geometry


class FanFBPPlan:
    """Filtered backprojection, for the pixels within `radius` of the axis.

    Koshev (6.10) is an integral over all lines (φ, t) of the data times the ramp's kernel at
    x cos φ + y sin φ − t. The measured rays serve as its nodes: each is weighted by the area
    dφ dt that it stands for, and spread onto dense parallel views, whose FBP does the rest. So
    the data are never interpolated from view to view, which would blur a scan of few views.
    """

    def __init__(
        self,
        geometry: FanViews,
        ramp: Ramp,
        method: str,
        radius: float,
        eps: float,
        dtype: np.dtype,
        workers: int,
    ) -> None:
        views, n = geometry.sinogram_shape
        sinc = Sinc.before_ramp(eps)
        matrix, gamma, areas = quadrature(geometry, radius, ramp.edge, sinc)
        width = STRIP * math.ceil(views / STRIP)
        length = padded_length(width, dtype)
        self._measured, self._refined = (n, length), (len(gamma), length)
        measured, refined = np.arange(n) * length, np.arange(len(gamma)) * length
        self._refine = RowProduct(matrix, measured, refined, width, dtype)
        self._coarsen = RowProduct(matrix.T, refined, measured, width, dtype)

        corner = min(math.hypot(*geometry.image_shape) / 2, math.sqrt(2) * radius)
        self._rebinning = Rebinning(
            geometry, gamma, (1, length), corner, math.inf, sinc, eps, dtype
        )
        parallel, unpadded = self._rebinning.parallel, Ramp(ramp.window, ramp.cutoff, ramp.lam)
        settings = unpadded, method, radius, eps, dtype, workers
        self._parallel = parallel_fbp.parallel_fbp(parallel, *settings)

        self._weights = np.zeros(self._refined, dtype)
        # The parallel FBP applies its own Δφ.
        self._weights[:, :views] = areas.T * (parallel.n_angles / np.pi)

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        with (
            scratch(self._measured, image.dtype) as measured,
            scratch(self._refined, image.dtype) as refined,
            scratch(self._rebinning.parallel.sinogram_shape, image.dtype) as views,
        ):
            count = len(sinogram)
            transposed(check.cast(sinogram, image.dtype), measured, sinogram.shape, workers)
            measured[:, count:] = 0
            self._refine.apply(measured, refined, workers)
            refined[:, :count] *= self._weights[:, :count]
            self._rebinning.to_parallel(refined.reshape(-1), views, workers)
            self._parallel.backproject(views, image, workers)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        with (
            scratch(self._measured, image.dtype) as measured,
            scratch(self._refined, image.dtype) as refined,
            scratch(self._rebinning.parallel.sinogram_shape, image.dtype) as views,
        ):
            count = len(sinogram)
            self._parallel.project(image, views, workers)
            self._rebinning.to_fan(views, refined.reshape(-1), workers)
            refined[:, :count] *= self._weights[:, :count]
            refined[:, count:] = 0
            self._coarsen.apply(refined, measured, workers)
            transposed(measured, sinogram, sinogram.shape[::-1], workers)


def quadrature(
    geometry: FanViews, radius: float, edge: bool, sinc: Sinc
) -> tuple[Any, Array, Array]:
    """The matrix from a view to the integral's nodes, their fan angles, and their areas dφ dt."""
    n, (nodes, step) = geometry.n_detectors, _nodes(geometry, radius, edge)
    gamma = geometry.fan_angle(nodes)
    # t = D sin γ. On a flat detector, dγ falls off as cos²γ.
    dt = step * geometry.spacing * np.cos(gamma) ** (1 if geometry.curved else 3)
    # The end values fade slowly, as a jump would ring.
    return sinc.matrix(nodes + n, 3 * n) @ edge_padding(n), gamma, ray_weights(geometry, gamma) * dt


def _nodes(geometry: FanViews, radius: float, edge: bool) -> tuple[Array, float]:
    """The detector indices at which the integral is sampled, and their step.

    Far from the source, the rays are more than a pixel apart and would miss the ramp's
    oscillations. The sum is exact if the step resolves those and the data's frequencies together.
    """
    n = geometry.n_detectors
    widest = geometry.spacing * (1 + radius / geometry.source)
    step = min(1 / (0.5 + 0.58 * widest), 1)
    margin = n - 0.5 if edge else 0.5  # zero padding needs no nodes
    nodes = step * np.arange(math.ceil(-margin / step), math.floor((n - 1 + margin) / step) + 1)
    return nodes[np.abs(geometry.fan_angle(nodes)) < np.pi / 2], step


def fan_bytes(
    geometry: FanViews, itemsize: int, method: str | None = None, edge: bool = False
) -> int:
    """An upper estimate of the tables and scratch: of the projector, or of FBP by a `method`."""
    shape, rays = geometry.image_shape, float(geometry.n_detectors)
    corner = math.hypot(*shape) / 2
    views, width = dense_views(corner), 2 * corner
    if method is not None:
        width = min(2 * geometry.source, 3 * rays * geometry.spacing)
        rays *= (3 if edge else 1) * max(0.5 + 1.2 * geometry.spacing, 1)
    inner = parallel_fbp.working_bytes(views, int(width) + 200, shape, method or "bst", itemsize)
    weights = 0 if method is None else 48 * rays * geometry.n_angles
    return inner + int(2 * itemsize * views * (width + 200 + rays) + weights + 10_000 * rays)
