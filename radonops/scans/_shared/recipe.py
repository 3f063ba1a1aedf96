"""Everything that decides the values of a volume: what the user asked for, and what was chosen."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..._options import Processing
from ..._runtime.checks import Array, Shape


def _chosen(default: Any) -> Any:
    """Declare a field that the steps choose, and that the user cannot set."""
    return field(default=default, metadata={"chosen": True})


@dataclass(frozen=True)
class Recipe(Processing):
    """The parameters, as plain values for JSON. None stands for one that is yet to be chosen."""

    pixel_unit: str | None = None  # the unit of `pixel_size`, if it was given with one
    values: Any = None

    # Without flats: the open beam's level, after the dark is subtracted.
    open_beam: float | None = _chosen(None)
    zero: float = _chosen(0.0)  # without darks: the stored number that means no counts
    # The index of the first flat from after the scan, if that was found from the data, or else 0.
    flat_split: int = _chosen(0)
    outlier_flats: tuple[int, ...] = _chosen(())  # the numbers of the frames that are left out
    outlier_darks: tuple[int, ...] = _chosen(())
    blocked_views: tuple[int, ...] = _chosen(())  # the numbers of the views that are interpolated
    dead_per_row: float = _chosen(0.0)  # the mean number of unusable pixels in a sample row
    # The distance from the source to the axis, in unbinned pixels, or 0 for parallel rays.
    source_pixels: float = _chosen(0.0)
    # How many columns the axis lies beside the ray that meets the detector at a right angle.
    stage_offset: float = _chosen(0.0)
    aspect: float = _chosen(1.0)  # the height of a pixel over its width
    # The axis' column for the ring removal, which keeps a round stripe there: it is a wire.
    ring_axis: float | None = _chosen(None)
    wide_field: bool = _chosen(False)
    size: int = _chosen(0)  # the width of the whole slice, in unbinned pixels
    # For each frame, −ln of the ratio of its open beam to the flat's.
    flux_offsets: Any = _chosen(None)  # noqa: RUF009 (it returns a field)
    flat_level: float | None = _chosen(None)  # the count at which a ray has the weight 1
    paganin_length: float = _chosen(0.0)  # in unbinned pixels

    @classmethod
    def of(cls, parameters: dict[str, Any]) -> "Recipe":
        """The recipe that an output's metadata records."""
        names = {each.name for each in fields(cls)}
        return cls(**{name: value for name, value in parameters.items() if name in names})

    @property
    def rows(self) -> range:
        """A number for each slice: its first detector row, or in a sweep its centre's index."""
        if self.sweep:
            return range(len(self.center))
        first, stop = self.slices
        return range(first, max(stop - self.bin, first) + 1, self.bin)

    def detector_rows(self, rows: range) -> range:
        """The detector rows that the slices at `rows` come from.

        All slices of a sweep come from the same rows, so only the first slice reports those.
        """
        if self.sweep:
            return range(self.slices[0], self.slices[0] + self.bin * (0 in rows))
        return range(rows.start, rows[-1] + self.bin)

    @property
    def crop(self) -> tuple[range, range]:
        """The rows and the columns of the whole, binned slice that are kept."""
        whole = range(self.size // self.bin)
        rows, columns = self.region or [[None], [None]]
        return whole[slice(*rows)], whole[slice(*columns)]

    @property
    def shape(self) -> Shape:
        """The shape of the volume."""
        return len(self.rows), *map(len, self.crop)

    @classmethod
    def options(cls) -> dict[str, Any]:
        """The fields that a user can set, with their defaults."""
        return {each.name: each.default for each in fields(cls) if "chosen" not in each.metadata}

    def request(self) -> dict[str, Any]:
        """The values of the fields that a user can set."""
        return {name: getattr(self, name) for name in self.options()}

    def centers(self, rows: range) -> Array:
        """The column of the axis, on the binned detector, for the slices at `rows`."""
        centers = np.atleast_1d(self.center)
        first, count = (0, 1) if self.sweep else (self.slices[0], self.bin)
        places = np.add.outer(np.array(rows) - first, np.arange(count)).clip(0, len(centers) - 1)
        return self.binned(
            centers[places].mean(axis=1) if len(centers) > 1 else centers[places[:, 0]]
        )

    def binned(self, column: Any) -> Any:
        """Where a detector column lies after the binning."""
        return (column - (self.bin - 1) / 2) / self.bin

    @property
    def binned_shifts(self) -> Array:
        """What is added to the centre in each view; a single zero if nothing is."""
        return np.array(self.shifts or [0.0]) / self.bin
