"""Checks that a run destroys nothing, and that a resumed one continues the same job."""

import os
from pathlib import Path
from typing import Any

from .._extras import optional
from ._errors import ScanError
from ._partial import Partial
from ._scan import Scan
from ._text import some
from ._volumes import FOLDER_METADATA, SLICE_NAME, is_whole, stored_metadata

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def check_places(scan: Scan, center: Any, partial: Partial, picture: Path | None) -> None:
    """Refuse an output or a preview that would harm an input, or each other."""
    lists = (
        [Path(center)] if isinstance(center, str | os.PathLike) and Path(center).exists() else []
    )
    targets = [partial.output, partial.folder, *([picture] if picture else [])]
    _check_not_input(targets, scan._files + lists)
    if partial.kind == "tiff" and partial.output.parent == scan.path.resolve():
        raise ScanError(f"{partial.output}: would lie among the projections; choose another folder")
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
            raise ScanError(f"{target}: {what}, which is never written; choose another output")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def check_replaceable(output: Path, kind: str, overwrite: bool) -> None:
    """Refuse an existing output, unless the user said so and it holds nothing else."""
    if not output.exists():
        return
    if not (output.is_dir() if kind == "folder" else output.is_file()):
        expected = "a folder" if kind == "folder" else "an ordinary file"
        raise ScanError(f"{output}: exists and is not {expected}; choose another output")
    if kind == "folder":
        if os.path.ismount(output) or output.samefile("."):
            raise ScanError(f"{output}: this folder cannot be replaced; name a new one inside it")
        names = sorted(set(os.listdir(output)).difference(_LITTER))
        if FOLDER_METADATA in names:
            names = [n for n in names if n != FOLDER_METADATA and not SLICE_NAME.fullmatch(n)]
        if names:
            raise ScanError(
                f"{output}: exists and holds files that radonops did not write, and that even "
                f"--overwrite keeps: {some(names)}; choose another output"
            )
    if not overwrite and (kind != "folder" or os.listdir(output)):  # an empty folder is free
        raise ScanError(f"{output}: already exists; give --overwrite to replace it")


def earlier_work(
    partial: Partial, fingerprint: str, request: dict[str, Any], resume: bool, overwrite: bool
) -> dict[str, Any] | None:
    """Load the unfinished run that is to be resumed; if it was finished, return its metadata."""
    if resume and partial.holds_work:
        partial.load()
        if change := _difference(partial.metadata, fingerprint, request):
            raise ScanError(f"{partial.folder}: cannot resume, as {change}")
    elif resume and (finished := stored_metadata(partial.kind, partial.output)):
        change = _difference(finished, fingerprint, request)
        if not change and is_whole(partial.kind, partial.output, finished):
            partial.clear()
            return finished
        if not overwrite:
            state = (
                f"is complete, but {change}" if change else "has lost slices since it was written"
            )
            raise ScanError(f"{partial.output}: {state}; give --overwrite")
    elif partial.holds_work and not overwrite:
        raise ScanError(
            f"{partial.folder}: holds an unfinished run; "
            "give --resume to complete it, or --overwrite to start again"
        )
    return None


def _difference(
    metadata: dict[str, Any], fingerprint: str, requested: dict[str, Any]
) -> str | None:
    """How this run differs from the one that wrote `metadata`, in words; None if it does not."""
    for name, now in requested.items():
        if (then := metadata.get("requested", {}).get(name)) != now:
            then, now = ("not given" if v is None else f"{v!s:.60}" for v in (then, now))
            return f"the parameters changed: {name} was {then} and is now {now}"
    if metadata.get("fingerprint") != fingerprint:
        return "the input changed: its files, flats, darks or angles are not those of the first run"
    return None
