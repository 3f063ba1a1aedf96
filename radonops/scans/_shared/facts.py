"""What a reader knows about a scan, apart from the frames themselves."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .indices import groups

VALUES = ("intensities", "line-integrals")
NEGLIGIBLE = 0.1  # pixels; a detail of the geometry that moves no ray farther is left out


@dataclass(frozen=True, eq=False)
class Facts:
    """All that a step may know about the scan."""

    path: Path
    shape: tuple[int, int, int]  # detector rows, views, detector columns
    angles: Array  # in radians
    dtype: np.dtype[Any]  # of the stored projections
    field_count: int  # the number of flats and darks
    flat_series: list[slice]  # the flats that were taken together
    flat_position: Array  # for each view, its fractional index among those series
    values: str | None = None  # one of VALUES, if the user said which
    flat_count: int = 0
    value_unit: str = ""  # as stored, such as "counts"
    flat_gain: float = 1.0  # the projections' exposure over that of the flats
    # As the file stores them, and None unless it gives a unit too.
    pixel_size: float | None = None  # in metres
    distance: float | None = None  # from the sample to the detector, in metres
    energy: float | None = None  # in keV
    source_distance: float | None = None  # from the source to the axis, in metres
    is_cone: bool = False  # whether the file is a laboratory scanner's
    # What such a file states, by the names of the `Recipe`: open_beam, sense, tilt, roll, center,
    # center_row, stage_offset and aspect.
    stated: dict[str, float] = field(default_factory=dict)
    has_own_span: bool = False  # whether radonops chose the angles, as nothing stated them

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"stated": {}} | state)  # the pickles of earlier releases lack it


def flat_timing(
    slots: Array, count: int, times: tuple[Array, Array] | None = None
) -> tuple[list[slice], Array]:
    """`flat_series` and `flat_position`, from how many of `count` views came before each flat.

    A series stands at the middle of its `times`, which are those of the flats and of the views.
    By default, one frame follows another at even steps.
    """
    slots, views = np.minimum(slots, count), np.arange(count)
    series = list(groups(slots))
    of_flats, of_views = times or (
        slots + np.arange(len(slots)),
        views + np.searchsorted(slots, views, "right"),
    )
    middles = [of_flats[part].mean() for part in series]
    return series, np.interp(of_views, middles, range(len(series)))
