"""The three stages that a slab of slices goes through: read, compute and write."""

import threading
from dataclasses import dataclass

import numpy as np

from ..._runtime.buffers.memory import aligned
from ..._runtime.checks import Array
from .._readers.source import Source, Stored
from .._shared.report import Repairs
from .._steps.step import Slab
from .._writers.disk import page_aligned
from .._writers.volume import Volume
from .chain import Chain
from .memory_plan import Plan
from .whole_frames import FrameFile

RowRepairs = dict[int, Repairs]  # by detector row
SLICES = -1  # the key of what was done to the slab's slices, and not to a detector row


@dataclass(frozen=True)
class SlabStages:
    """What a thread or another machine needs to turn detector rows into stored slices."""

    source: Source
    chain: Chain
    volume: Volume | FrameFile
    plan: Plan

    def rows_to_read(self, slabs: list[range]) -> Array:
        return np.unique(np.concatenate([self.chain.needs(slab) for slab in slabs]))

    def read(self, slab: range, buffer: Array | None = None) -> Stored:
        return self.source.read(self.rows_to_read([slab]), buffer)

    def compute(
        self, slab: range, stored: Stored, sinograms: Array, images: Array, stop: threading.Event
    ) -> RowRepairs:
        """Fill `images`, one batch of slices at a time."""
        whole = Slab(
            self.chain.needs(slab), *stored, sinograms, workers=self.plan.workers, stop=stop
        )
        repairs: RowRepairs = {}
        for first in range(0, len(slab), self.plan.batch):
            rows = slab[first : first + self.plan.batch]
            batch = whole.only(self.chain.needs(rows))
            batch.sinograms, batch.repairs = sinograms[: len(batch.rows)], {}
            batch.images = images[first : first + len(rows)]
            self.chain.apply(batch, rows)
            repairs = batch.repairs | repairs  # a row that two batches need counts once
        if isinstance(self.volume, Volume):
            repairs[SLICES] = Repairs(clipped_voxels=self.volume.fit(images[: len(slab)]))
        return repairs

    def write(self, slab: range, images: Array) -> None:
        self.volume.write(self.chain.rows.index(slab.start), images[: len(slab)])

    def sinogram_buffer(self) -> Array:
        return aligned((self.plan.rows(self.plan.batch), *self.source.facts.shape[1:]), np.float32)

    def image_buffer(self) -> Array:
        return page_aligned((self.plan.slab, *self.chain.shape))

    def run(self, slab: range) -> RowRepairs:
        """All three stages, one after another."""
        self.source.prefetch(self.rows_to_read([slab]))
        sinograms, images = self.sinogram_buffer(), self.image_buffer()
        repairs = self.compute(slab, self.read(slab), sinograms, images, threading.Event())
        self.write(slab, images)
        return repairs
