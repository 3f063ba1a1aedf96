"""What the user is told: decisions, warnings, and the count of repairs."""

import sys
from dataclasses import dataclass, field
from typing import Any

from ..._options import worded
from .text import printable


@dataclass
class Report:
    """The decisions that were made about a scan, and the warnings about its volume."""

    decisions: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str, label: str = "note") -> None:
        """Record a decision that needs no action."""
        if (line := (label, text)) not in self.decisions:
            self.decisions.append(line)

    def warn(self, text: str, first: bool = False) -> None:
        """Record a warning.

        The text should say what was found, what was done about it, and which option corrects it.
        Pass `first` for a warning that may explain the others, so that it is printed first.
        """
        if text not in self.warnings:
            self.warnings.insert(0 if first else len(self.warnings), text)

    def withdraw(self, start: str) -> None:
        """Remove the decisions and the warnings that begin with these words."""
        self.decisions = [line for line in self.decisions if not line[1].startswith(start)]
        self.warnings = [text for text in self.warnings if not text.startswith(start)]

    def add(self, other: "Report") -> None:
        self.decisions += other.decisions
        self.warnings += other.warnings

    def copy(self) -> "Report":
        return Report(list(self.decisions), list(self.warnings))


def print_warnings(warnings: list[str], label: str = "warning") -> None:
    for text in warnings:
        print(f"{label}: {printable(worded(text))}", file=sys.stderr, flush=True)


REPAIR_TEXTS = {
    "clipped_counts": "zero or negative count(s) clipped before the logarithm",
    "invalid_values": "NaN or infinite value(s) interpolated",
    "dead_pixels": "dead, stuck or unlit pixel(s) interpolated",
    "blank_frames": "NaN, blank or blocked frame(s) interpolated from their neighbours",
    "blank_flats": "blank flat(s) dropped",
    "outlier_flats": "flat(s) dropped because they differ from the others",
    "outlier_darks": "dark(s) dropped because they differ from the others",
    "empty_slices": "slice(s) with no valid data left at zero",
    "zingers": "pixel(s) of bright specks replaced",
    "dead_stripes": "unresponsive or erratic pixel(s) interpolated by the ring removal",
    "unconverged_slices": "slice(s) in which the solver stopped before it had converged",
}


@dataclass
class Repairs:
    """Counts of the faults that were repaired.

    A bad frame affects many slices, so frames are kept as sets of indices, to count each once.
    """

    clipped_counts: int = 0
    invalid_values: int = 0
    dead_pixels: int = 0
    empty_slices: int = 0
    clipped_voxels: int = 0  # outside the range of an integer volume; not a fault in the data
    zingers: int = 0
    dead_stripes: int = 0
    unconverged_slices: int = 0
    blank_frames: set[int] = field(default_factory=set)
    blank_flats: set[int] = field(default_factory=set)
    outlier_flats: set[int] = field(default_factory=set)
    outlier_darks: set[int] = field(default_factory=set)

    def add(self, other: dict[str, Any]) -> None:
        """Add the `record` of other slices."""
        for name, mine in vars(self).items():
            if name in other:  # an older record lacks the newer counts
                total = mine.union(other[name]) if isinstance(mine, set) else mine + other[name]
                setattr(self, name, total)

    def record(self) -> dict[str, Any]:
        """Plain values, for JSON."""
        return {k: sorted(v) if isinstance(v, set) else v for k, v in vars(self).items()}

    def counts(self) -> dict[str, int]:
        faults = ((k, v) for k, v in vars(self).items() if k in REPAIR_TEXTS)
        return {k: len(v) if isinstance(v, set) else v for k, v in faults}
