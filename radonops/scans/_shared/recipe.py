"""Everything that decides the values of a volume: what the user asked for, and what was chosen."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..._options import Processing
from ..._runtime.checks import Array, Shape


def _chosen(default: Any) -> Any:
    """A field that only a step sets."""
    return field(default=default, metadata={"chosen": True})


@dataclass(frozen=True)
class Recipe(Processing):
    """The parameters, as plain values for JSON. None stands for one that is yet to be chosen."""

    pixel_unit: str | None = None  # that of `pixel_size`, if it was given with one
    values: Any = None

    open_beam: float | None = _chosen(None)  # the level that stands in for flats, above the dark
    zero: float = _chosen(0.0)  # the stored number for no counts, where there are no darks
    flat_split: int = _chosen(0)  # the first flat from after the scan, if only the data told it
    outlier_flats: tuple[int, ...] = _chosen(())  # the numbers of the frames that are left out
    outlier_darks: tuple[int, ...] = _chosen(())
    blocked_views: tuple[int, ...] = _chosen(())  # the numbers of the views that are interpolated
    dead_per_row: float = _chosen(0.0)  # the mean number of unusable pixels in a sample row
    source_pixels: float = _chosen(0.0)  # from the source to the axis; 0 for parallel rays
    # The columns from the ray that meets the detector at a right angle to the axis.
    stage_offset: float = _chosen(0.0)
    aspect: float = _chosen(1.0)  # the height of a pixel over its width
    ring_axis: float | None = _chosen(None)  # the column around which a stripe is a wire
    wide_field: bool = _chosen(False)
    size: int = _chosen(0)  # of the whole square slice, in unbinned pixels
    # −ln of each frame's open beam over the flat's.
    flux_offsets: Any = _chosen(None)  # noqa: RUF009 (it returns a field)
    flat_level: float | None = _chosen(None)  # the counts that a solver gives the weight 1
    paganin_length: float = _chosen(0.0)  # in unbinned pixels

    @classmethod
    def of(cls, parameters: dict[str, Any]) -> "Recipe":
        """The recipe that an output's metadata records."""
        names = {each.name for each in fields(cls)}
        return cls(**{name: value for name, value in parameters.items() if name in names})

    @property
    def rows(self) -> range:
        """What names each slice: its first detector row, or in a sweep the number of its trial."""
        if self.sweep:
            return range(len(self.center))
        first, stop = self.slices
        return range(first, max(stop - self.bin, first) + 1, self.bin)

    def detector_rows(self, rows: range) -> range:
        """The detector rows of the slices at `rows`. A sweep's belong to its first trial."""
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
