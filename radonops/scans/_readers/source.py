"""An opened scan, as the pipeline reads it."""

import copy
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._runtime.checks import Array
from .._shared.consistency import spread_out
from .._shared.errors import reading
from .._shared.facts import Facts, flat_timing
from .angles import INFERRED
from .frames import SAMPLE_ROWS, Stack
from .reader import Contents

Stored = tuple[Array, Array | None, Array | None]  # projections, flats and darks


class Source:
    """The frames of a scan, its `facts`, and the `report` of what was decided to open it."""

    def __init__(
        self, path: Path, contents: Contents, angles: Array, angle_source: str, values: str | None
    ) -> None:
        self.projections, self.flats, self.darks = (
            contents.projections,
            contents.flats,
            contents.darks,
        )
        self.report = contents.report
        height, width = self.projections.frame_shape
        self.facts = Facts(
            path,
            (height, len(angles), width),
            angles,
            self.projections.frames.dtype,
            sum(map(len, self.stacks[1:])),
            *_flat_series(contents),
            values=values,
            flat_count=len(self.flats or ()),
            value_unit=contents.value_unit,
            flat_gain=contents.flat_gain,
            pixel_size=contents.pixel_size,
            distance=contents.distance,
            energy=contents.energy,
            source_distance=contents.source_distance,
            is_cone=contents.is_cone,
            stated=contents.stated,
            has_own_span=angle_source in INFERRED,
        )
        stored = [file for stack in self.stacks for file in stack.frames.files]
        self.files = list(dict.fromkeys(contents.files + stored))
        self.angles_given = contents.angles is None and angle_source not in INFERRED
        self._contents, self._angle_source = contents, angle_source

    @property
    def contents(self) -> Contents:
        """What the reader found. Older pickles hold it under its private name."""
        return self._contents

    @property
    def stacks(self) -> list[Stack]:
        """The projections, and the flats and darks if there are any."""
        return [stack for stack in (self.projections, self.flats, self.darks) if stack]

    @property
    def row_bytes(self) -> int:
        """The stored size of one detector row of every frame."""
        return sum(stack.row_bytes for stack in self.stacks)

    @property
    def sample_rows(self) -> Array:
        """The few rows from which parameters are chosen, whichever slices are wanted."""
        return spread_out(self.facts.shape[0], SAMPLE_ROWS)

    def read(self, rows: Array, buffer: Array | None = None) -> Stored:
        """Ascending detector rows, as (rows, frames, columns). The projections go in `buffer`."""
        flats, darks = (stack.read(rows) if stack else None for stack in (self.flats, self.darks))
        return self.projections.read(rows, buffer), flats, darks

    def prefetch(self, rows: Array) -> None:
        """Tell the system that these rows will be read soon."""
        self.projections.frames.prefetch(*self.projections.selection(rows))

    def with_stacks(self, convert: Callable[[Stack], Stack]) -> "Source":
        """The same scan, with its frames read from elsewhere."""
        other = copy.copy(self)
        other.projections = convert(self.projections)
        other.flats, other.darks = (stack and convert(stack) for stack in (self.flats, self.darks))
        return other

    def with_angles(self, angles: Array) -> "Source":
        """The same frames, at other angles."""
        return Source(
            self.facts.path, self._contents, angles, self._angle_source, self.facts.values
        )

    def fingerprint(self) -> str:
        """A hash that changes with the files, the choice of frames from them, and the angles."""
        digest = hashlib.sha256(np.round(self.facts.angles, 9).astype("<f8").tobytes())
        for file in self.files:
            with reading(file):
                status = file.stat()
            digest.update(os.fsencode(f"{file.name}/{status.st_size}/{status.st_mtime_ns}/"))
        for stack in (self._contents.projections, self._contents.flats, self._contents.darks):
            digest.update(os.fsencode(f"{stack.frames.name}/{stack.swapped}/" if stack else "/"))
        if len(self.facts.flat_series) > 1 and not self._contents.one_sequence:
            digest.update(np.round(self.facts.flat_position, 9).astype("<f8").tobytes())
        if self.facts.flat_gain != 1:
            digest.update(repr(self.facts.flat_gain).encode())
        return digest.hexdigest()

    def headers(self) -> list[tuple[str, str]]:
        """Labelled lines that say what the files hold."""
        (height, count, width), frames = self.facts.shape, self.projections.frames
        degrees, series = np.rad2deg(self.facts.angles), len(self.facts.flat_series)
        storage = frames.dtype.name + (", compressed" if frames.compressed else "")
        stored = (
            ("pixel size", self.facts.pixel_size, 1e6, "um"),
            ("distance", self.facts.distance, 1e3, "mm"),
            ("source", self.facts.source_distance, 1e3, "mm"),
            ("energy", self.facts.energy, 1, "keV"),
        )
        return [
            ("scan", str(self.facts.path)),
            ("format", self._contents.format),
            ("projections", f"{count} of {height} rows x {width} columns, {storage}"),
            (
                "flats",
                f"{len(self.flats or ()) or 'none'}" + f", in {series} series" * (series > 1),
            ),
            ("darks", f"{len(self.darks or ()) or 'none'}"),
            ("angles", f"{degrees[0]:.6g} to {degrees[-1]:.6g} degrees, {self._angle_source}"),
            *((name, f"{x * scale:.6g} {unit}, as stored") for name, x, scale, unit in stored if x),
        ]


def _flat_series(contents: Contents) -> tuple[list[slice], Array]:
    """The series of flats, and each projection's time as a fractional index into those series."""
    projections, flats = contents.projections, contents.flats
    if not flats or flats.slots is None:
        return [slice(None)], np.zeros(len(projections))
    times = (flats.index, projections.index) if contents.one_sequence else None
    return flat_timing(flats.slots, len(projections), times)
