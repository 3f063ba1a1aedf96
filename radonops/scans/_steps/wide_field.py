"""A full turn with the axis off the middle, which sees a field wider than the detector."""

import numpy as np

from ..._runtime.checks import Array
from ...backprojection import AngleWeights, ParallelBeam
from .slices.inversion import SOLVERS
from .step import Slab, Step


class WideField(Step):
    """Weights the lines that are measured twice.

    `fbp` does not do this for a `ParallelBeam`, where it must equal the product of a backprojector,
    `AngleWeights` and `RampFilter`.
    """

    name = "wide_field"
    version = 2
    on_samples = False

    @property
    def wanted(self) -> bool:
        # A solver fits the views as they are, and its projector knows which lines are seen twice.
        # So does `fbp` in a fan or a cone, and at a tilt.
        recipe = self.recipe
        return (
            recipe.wide_field
            and recipe.method not in SOLVERS
            and not (recipe.source_pixels or recipe.tilt)
        )

    def apply(self, slab: Slab, rows: range) -> Slab:
        axes = self.recipe.centers(rows)[:, None] + self.recipe.binned_shifts
        slab.each_row(lambda k: _weigh_overlap(slab.sinograms[k], self.facts.angles, axes[k]))
        return slab


def _weigh_overlap(sinogram: Array, angles: Array, axis: Array) -> None:
    """Weigh a full turn whose axis is off the middle, so that every line counts once.

    `fbp` gives each view half weight. The weight w(t) at distance t from the axis rises smoothly
    from 0 at the near edge to 2 beyond its mirror image, and w(t) + w(−t) = 2. `axis` is its
    column, or one for each view.
    """
    width = sinogram.shape[1]
    t = (np.arange(width) - axis[:, None]) * (1 if axis.mean() < (width - 1) / 2 else -1)
    overlap = max(min(axis.min(), width - 1 - axis.max()), 0) + 0.5
    taper = min(overlap, width / 8)
    rise = np.sin(np.pi / 2 * np.clip((np.abs(t) - overlap + taper) / taper, 0, 1)) ** 2
    sinogram *= (1 + np.sign(t) * rise).astype(np.float32)
    # Opposite views no longer see the same lines, so Δθ is measured on the whole circle. The
    # views beside a gap stand in for all of it, or their opposites' taper would draw a streak.
    angles = angles % (2 * np.pi)
    order = np.argsort(angles, kind="stable")
    gaps = np.diff(angles[order], append=angles.min() + 2 * np.pi)
    whole = ((gaps + np.roll(gaps, 1)) / 4)[np.argsort(order)]
    half = AngleWeights(ParallelBeam(angles, width)).weights
    sinogram *= (whole / half).astype(np.float32)[:, None]
