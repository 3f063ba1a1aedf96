"""A scan on disk."""

import functools
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from .._runtime.checks import Array
from ._pipeline import in_memory
from ._readers import stored
from ._readers.reader import Contents
from ._readers.source import Source
from ._shared.errors import ScanError
from ._shared.recipe import Recipe
from ._shared.report import Report
from ._shared.text import table


class Scan:
    """A scan on disk, as `open_scan` returns it. Print it to see what was found and assumed.

    It keeps no file open, and can be pickled.

    Attributes
    ----------
    path : pathlib.Path
        The file or folder.
    shape : tuple of int
        (slices, angles, detectors).
    angles : numpy.ndarray
        The angle of each projection, in radians.
    """

    __module__ = "radonops.scans"  # for pickles
    _state: Mapping[str, Any] = MappingProxyType({})  # what the pickle held, if it came from one

    def __init__(
        self, path: Path, contents: Contents, angles: Array, source: str, values: str | None
    ) -> None:
        angles.flags.writeable = False
        self._source = Source(path, contents, angles, source, values)
        self.path, self.shape, self.angles = path, self._source.facts.shape, angles

    def sinograms(self, slices: slice | None = None) -> Array:
        """Read line integrals, with flats and darks applied and faults repaired.

        Parameters
        ----------
        slices
            The detector rows to read; by default all.

        Returns
        -------
        numpy.ndarray
            float32, of shape (slices, angles, detectors), ready for `radonops.fbp`. In a cone
            beam, the sample may turn in the sense of ``-angles``; `radonops.calibrate` with
            ``free=()`` shows which sense fits.
        """
        return in_memory.line_integrals(self._source, self._correction, slices)

    @property
    def warnings(self) -> list[str]:
        """The doubts that `reconstruct` would have with no options. This reads a few rows."""
        return list(self._report.warnings)

    def describe(self, survey: bool = True) -> str:
        """What was found and decided, as a table without the warnings.

        Parameters
        ----------
        survey
            Whether to read a few detector rows, and add what is decided from them.
        """
        if not survey and "table" in self._state:
            return self._state["table"]
        report = self._report if survey else self._source.report
        return table([*self._source.headers(), *report.decisions])

    def __getstate__(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        if self._state:
            return own | {"stored": self._state}
        source, text = stored.described(self._source), self.describe(survey=False)
        return own | {"stored": {"source": source, "table": text}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_contents" in state:
            from .._legacy.scans import scan_state

            state = scan_state(state)
        vars(self).update({"_state" if key == "stored" else key: v for key, v in state.items()})
        self.angles.flags.writeable = False

    @functools.cached_property
    def _source(self) -> Source:
        """After loading a pickle, the files are not touched until they are needed."""
        source = stored.opened(self.path, self.angles, self._state["source"])
        if source.facts.shape != self.shape:
            raise ScanError(f"{self.path}: has changed since this scan was opened; open it again")
        return source

    def __repr__(self) -> str:
        return f"<Scan {str(self.path)!r} of shape {self.shape}>"

    def __str__(self) -> str:
        return "\n".join([self.describe(), *(table([("warning", text)]) for text in self.warnings)])

    @functools.cached_property
    def _correction(self) -> Recipe:
        return in_memory.correction_recipe(self._source)

    @functools.cached_property
    def _report(self) -> Report:
        return in_memory.full_report(self._source)


def source_of(scan: Scan) -> Source:
    """The frames and facts behind a scan, for the pipeline."""
    return scan._source
