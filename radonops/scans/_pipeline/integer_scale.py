"""The one scale of an integer volume: chosen before the first slab, and reported after the last."""

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .._shared.report import Report
from .._writers.integers import range_for
from .._writers.volume import Volume
from .slab_stages import SlabStages

_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLE_STEP = 7, 49, 16  # slices
_MUCH_CLIPPED = 1e-3


def sampled_range(stages: SlabStages, dtype: str) -> list[float]:
    """A range for the volume, from some of its slices. They go through all of its steps."""
    rows = stages.chain.rows
    count = min(len(rows), max(_FEWEST_SAMPLES, min(len(rows) // _SAMPLE_STEP, _MOST_SAMPLES)))

    def samples() -> Iterator[Array]:
        sinograms, images = stages.sinogram_buffer(), stages.image_buffer()
        for index in np.linspace(0, len(rows) - 1, count).round().astype(int):
            slab = rows[index : index + 1]
            stages.compute(slab, stages.read(slab), sinograms, images, threading.Event())
            yield images[0]

    return range_for(samples(), dtype, complete=count == len(rows))


def scale_record(volume: Volume, clipped: int, report: Report) -> dict[str, Any]:
    """What the metadata gains in an integer volume. Warns if the range suits the values badly."""
    if volume.scale is None:
        return {}
    share = clipped / math.prod(volume.shape)
    if share > _MUCH_CLIPPED and volume.metadata["requested"]["range"] is None:
        report.warn(
            f"{100 * share:.3g}% of the voxels were clipped, because they lie outside the range "
            "that was estimated from a few slices; give a wider `range`"
        )
    if volume.metadata["requested"]["range"] == [0, 2 ** (8 * volume.dtype.itemsize) - 1]:
        report.warn(
            "`range` gives the attenuation values that the lowest and the highest integer stand "
            "for, and those are rarely as large as the integers themselves; give a narrower "
            "`range`, or leave it out"
        )
    slope, intercept = volume.scale
    return {"scale": {"slope": slope, "intercept": intercept, "clipped_share": share}}
