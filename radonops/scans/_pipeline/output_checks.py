"""Checks that a run destroys nothing, and that a resumed one continues the same job."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._extras import optional
from .._readers.source import Source
from .._shared.errors import ScanError
from .._shared.recipe import Recipe
from .._shared.text import some
from .._writers.tiff import TiffVolume
from .._writers.volume import Volume
from .partial import Partial

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def check_places(source: Source, given: list[Path], partial: Partial, picture: Path | None) -> None:
    """Refuse an output or a preview that would harm an input, or each other.

    `given` holds the files that the options name.
    """
    lists = [path for path in given if path.exists()]
    targets = [partial.output, partial.folder, *([picture] if picture else [])]
    _check_not_input(targets, source.files + lists)
    is_tiff = issubclass(partial.writer, TiffVolume)
    if is_tiff and partial.output.parent == source.facts.path.resolve():
        raise ScanError(
            f"{partial.output}: would lie among the projections, and could later be mistaken for "
            "one; choose another folder"
        )
    if picture:
        optional("matplotlib", "scan")
        if picture.suffix.lower() != ".png":
            raise ScanError(f"{picture}: the preview must be a .png file")
        if picture.is_relative_to(partial.output) or picture.is_relative_to(partial.folder):
            raise ScanError(f"{picture}: the preview must lie outside the output")


def _check_not_input(targets: list[Path], inputs: list[Path]) -> None:
    """Refuse to write to an input under any of its names, or to a folder that holds one."""
    places = {place for path in inputs for place in (path.resolve(), *path.resolve().parents)}
    identities = {_identity(place) for place in places}
    for target in targets:
        if target.exists() and _identity(target) in identities:
            what = "holds an input" if target.is_dir() else "is an input"
            raise ScanError(
                f"{target}: {what}, and radonops never overwrites its inputs; choose another output"
            )


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def check_replaceable(output: Path, overwrite: bool, writer: type[Volume] = Volume) -> None:
    """Refuse to replace an existing output without `overwrite`, or one that holds other files."""
    if not output.exists():
        return
    if not (output.is_dir() if writer.is_folder else output.is_file()):
        expected = "a folder" if writer.is_folder else "an ordinary file"
        raise ScanError(f"{output}: exists and is not {expected}; choose another output")
    if writer.is_folder:
        if os.path.ismount(output) or output.samefile("."):
            raise ScanError(
                f"{output}: this folder cannot be replaced, because it is the current folder or a "
                "mount point; name a new one inside it"
            )
        if names := _foreign_files(output, writer):
            raise ScanError(
                f"{output}: exists and holds files that radonops did not write: {some(names)}; it "
                "will not delete them even with `overwrite=True`, so choose another output"
            )
    # An empty folder may be used without `overwrite`.
    if not overwrite and (not writer.is_folder or os.listdir(output)):
        raise ScanError(f"{output}: already exists; give `overwrite=True` to replace it")


def _foreign_files(folder: Path, writer: type[Volume]) -> list[str]:
    """The files in `folder` and its subfolders that do not belong to a finished volume there."""
    volume = writer.finished(folder)
    files = set(volume.files() if volume else ())
    folders = {parent for file in files for parent in file.parents}

    def search(place: Path) -> Iterator[Path]:
        for path in place.iterdir():
            if path in folders and path.is_dir():
                yield from search(path)
            elif not (path.is_file() and (path in files or path.name in _LITTER)):
                yield path

    return sorted(path.relative_to(folder).as_posix() for path in search(folder))


def as_read_before(source: Source, partial: Partial) -> Source:
    """Load the record of the run to resume, and return the scan to continue it with.

    Releases 0.2.0 and 0.3.0 may have guessed other angles than this one does. A run that they began
    keeps their angles.
    """
    if partial.holds_work:
        partial.load()
    finished = None if partial.holds_work else partial.writer.finished(partial.output)
    then = finished.metadata if finished else partial.metadata
    if "steps" not in then or "tilt" in then["parameters"]:
        return source
    from ..._legacy.runs import at_earlier_angles

    return at_earlier_angles(source, then)


def earlier_work(
    source: Source,
    partial: Partial,
    fingerprint: str,
    request: dict[str, Any],
    resume: bool,
    overwrite: bool,
) -> dict[str, Any] | None:
    """Check that any earlier work on this output can be resumed or replaced.

    If the run to resume has already finished, return its metadata, and otherwise None.
    """
    if resume and partial.holds_work:
        if "steps" not in partial.metadata:
            from ..._legacy.runs import is_read_differently

            if is_read_differently(source, partial):  # all its slices will be computed again
                fingerprint = partial.metadata["fingerprint"]
        if change := _difference(partial.metadata, fingerprint, request):
            raise ScanError(f"{partial.folder}: cannot resume, as {change}")
    elif resume and (finished := partial.writer.finished(partial.output)):
        change = _difference(finished.metadata, fingerprint, request)
        if not change and finished.is_whole():
            partial.clear()
            return finished.metadata
        if not overwrite:
            state = (
                f"is complete, but {change}" if change else "has lost slices since it was written"
            )
            raise ScanError(
                f"{partial.output}: {state}; give `overwrite=True` to reconstruct it again"
            )
    elif partial.holds_work and not overwrite:
        raise ScanError(
            f"{partial.folder}: holds an unfinished run; "
            "give `resume=True` to complete it, or `overwrite=True` to start again"
        )
    return None


def _difference(
    metadata: dict[str, Any], fingerprint: str, requested: dict[str, Any]
) -> str | None:
    """How this run differs from the one that wrote `metadata`, in words; None if it does not."""
    for name, now in requested.items():
        if (then := metadata.get("requested", {}).get(name, Recipe.options()[name])) != now:
            then, now = ("not given" if v is None else f"{v!s:.60}" for v in (then, now))
            return f"the parameters changed: {name} was {then} and is now {now}"
    if metadata.get("fingerprint") != fingerprint:
        return "the input changed: its files, flats, darks or angles are not those of the first run"
    return None
