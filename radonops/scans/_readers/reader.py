"""The interface of a reader, which takes a path and returns the frames and their metadata."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..._runtime.checks import Array
from .._shared.report import Report
from .frames import Stack


@dataclass(frozen=True)
class Given:
    """What the user said about a scan. It overrules what the file says."""

    angles: Any = None
    dataset: str | None = None
    order: str | None = None
    fields: dict[str, list[Stack]] = field(default_factory=dict)  # "flats" and "darks", opened


@dataclass
class Contents:
    """What a reader found in a scan."""

    format: str
    projections: Stack
    flats: Stack | None = None
    darks: Stack | None = None
    angles: Array | None = None  # as stored, one for each projection
    angle_unit: str | None = None
    angle_source: str = ""
    pixel_size: float | None = None  # this field and the next five are described in `Facts`
    distance: float | None = None
    energy: float | None = None
    source_distance: float | None = None
    is_cone: bool = False
    stated: dict[str, float] = field(default_factory=dict)
    # Whether the indices of all stacks count the frames in the order in which they were taken.
    one_sequence: bool = False
    flat_gain: float = 1.0  # the projections' exposure over that of the flats
    value_unit: str = ""  # as stored, such as "counts"
    flips: tuple[bool, bool] = (False, False)  # whether to reverse the rows, and the columns
    order_known: bool = True  # if False, the images may be projections or sinograms
    axis_known: bool = False  # whether the file says which way the rotation axis runs
    files: list[Path] = field(default_factory=list)  # input files besides those of the frames
    report: Report = field(default_factory=Report)
    sample: Any = None  # a few decoded pages, cached while the order of the axes is decided


class Reader(NamedTuple):
    """A file format. It is known by its first bytes, or else by its suffix."""

    name: str
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    scan: Callable[[Path, Given], Contents]
    fields: Callable[[Path, str, Report], Stack]  # the "flats" or the "darks" at a path
