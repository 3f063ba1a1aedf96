"""The settings file of a laboratory scanner, and the frames in its folder that belong to it."""

import math
import os
import re
from pathlib import Path

from ..._shared.errors import ScanError, reading
from ..._shared.report import Report
from ..._shared.text import decoded, some
from .names import role_in_name, series_of

_LARGEST = 4 << 20
_PART = re.compile(r"~\d\d(?=\d{4,}\.\w+$)")  # of connected scans, as in "fish~0100000017.tif"
_MADE_FROM_FRAMES = re.compile(r"_(rec|rec_\w+|voi_?|pp|prev(iew)?)_?\d+\.", re.IGNORECASE)


class Settings:
    """The "key=value" lines of a file. Keys ignore case, and the first of repeated keys counts."""

    def __init__(self, path: Path) -> None:
        with reading(path), open(path, "rb") as file:
            lines = decoded(file.read(_LARGEST)).splitlines()
            self.beside = os.listdir(path.parent)
        pairs = (line.split("=", 1) for line in reversed(lines) if "=" in line)
        self.path, self._values = path, {k.strip().lower(): v.strip(' \t"') for k, v in pairs}
        self.is_nikon = not self._values.keys().isdisjoint(("srctoobject", "angularstep"))
        self.is_skyscan = not self._values.keys().isdisjoint(
            ("object to source (mm)", "rotation step (deg)")
        )
        self.prefix = next(
            filter(None, map(self.text, ("Filename Prefix", "InputName", "Name"))), ""
        )
        self.unreadable: list[str] = []  # keys that were looked up, but do not hold a number

    def text(self, key: str) -> str:
        return self._values.get(key.lower(), "")

    def _value(self, key: str) -> float:
        try:
            return float(self.text(key).replace(",", "."))
        except ValueError:
            return math.nan

    def number(self, key: str, default: float = 0.0) -> float:
        if math.isfinite(value := self._value(key)):
            return value
        self.unreadable += [key] * bool(self.text(key) and key not in self.unreadable)
        return default

    def length(self, key: str) -> float:
        """A length, or 0 if the key is missing. A malformed one raises, as no default would do."""
        if self.text(key) and not 0 <= self._value(key) < math.inf:
            raise ScanError(f"{self.path}: expected a number for {key}, got {self.text(key)}")
        return self.number(key)

    def differs(self, key: str, usual: tuple[float | str, ...]) -> bool:
        """Whether the key is there, with none of the `usual` values."""
        text = self.text(key).lower()
        return bool(text) and text not in usual and self._value(key) not in usual

    @property
    def frames_folder(self) -> Path:
        """The folder of the frames, as a Nikon file names it.

        If that path belongs to another computer, look for its last component beside this file.
        """
        parts = re.split(r"[\\/]+", self.text("InputFolderName").strip("\\/"))
        # The scanner's Windows ignores the case of a name.
        last = next((name for name in self.beside if name.lower() == parts[-1].lower()), parts[-1])
        places = self.path.parent.joinpath(*parts), self.path.parent / last
        return next((place for place in places if os.path.isdir(place)), self.path.parent)

    def own(self, names: list[str], is_named: bool, report: Report) -> list[str]:
        """Those of `names` that belong to this scan, including its flats and darks.

        This leaves out other scans, and the images that the scanner's programs computed. Other
        scans in the folder get a warning. They get only a note if the user named this settings file
        (`is_named`), and it describes a single scan.
        """
        start = rf"{re.escape(self.prefix)}(?:[_~]|{re.escape(self.text('InputSeparator'))})?"
        frames = [name for name in names if re.fullmatch(rf"(?i){start}\d+\.\w+", name)] or names
        if is_connected := self.number("Number of connected scans") > 1:
            parts = {name: part[0] for name in frames if (part := _PART.search(name))}
            first = min(parts.values(), default="")
            frames = [name for name in frames if parts.get(name, first) == first]
            is_named &= "~" in self.path.stem
        kept = {*frames, *(n for n in names if role_in_name(n.lower(), self.prefix.lower()))}
        rest = [name for name in names if name not in kept and not _MADE_FROM_FRAMES.search(name)]
        least = max(2, len(frames) // 4)
        if others := [each[0] for each in series_of(rest).values() if len(each) > least]:
            (report.note if is_named else report.warn)(
                f"the folder holds {'connected' if is_connected else 'further'} scans, such as "
                f"{some(others)}, and only the series that starts with {min(frames)} was read; to "
                "reconstruct one of the others, give its own settings file as the scan"
            )
        return [name for name in names if name in kept]


def settings_in(folder: Path, named: Path | None) -> Settings | None:
    """The settings in the file that the user `named`, or else any in the folder."""
    # A reconstruction's log repeats the scan's, under a longer name.
    for path in [named] if named else sorted(folder.iterdir(), key=lambda p: (len(p.name), p)):
        if path.suffix.lower() in (".xtekct", ".log") and path.is_file():
            if (settings := Settings(path)).is_nikon or settings.is_skyscan:
                return settings
            if named or path.suffix.lower() == ".xtekct":
                raise ScanError(f"{path}: holds no settings of a Nikon or a SkyScan scanner")
    return None
