"""The reader of folders of TIFF, PNG or FITS files."""

import re
from pathlib import Path

from ..._shared.errors import ScanError, reading
from ..._shared.report import Report
from ..._shared.text import some
from ..derived import joined
from ..fits import FITS, FitsFrames
from ..frames import Stack
from ..pictures import PNG, PictureFrames
from ..reader import Contents, Given, Reader
from ..tiff import TIFF, TiffFrames, tiff_images
from .logs import use_logs
from .names import Opener, role_in_name, series_of, sort_series, timed
from .scanner_files import settings_in
from .scanners import describe

_OF_FIELDS = re.compile(
    r"(\d+.?)?(flat|white|dark|open.?beam|ob|dc|df|ff|ref(erence)?|bright|back?g(round)?|bk?g|empty|air|i0|di)s?"
    r"(.?(field|frame|image|current|beam)s?)?(.?(before|after|pre|post|start|end|\d+))?",
    re.IGNORECASE,
)
_KINDS = {suffix: kind for kind in (TIFF, PNG, FITS) for suffix in kind.suffixes}
SETTINGS = ".xtekct", ".log"  # a path to such a file means the scan in its folder
_OF_PROJECTIONS = re.compile(
    r"(radio|proj|projection|tomo|view|sample|raw|data|scan|ct)s?", re.IGNORECASE
)


def _contents(folder: Path, given: Given) -> Contents:
    """Read the images in `folder`, and in subfolders with names such as "flats".

    Files that the user gave as flats or darks are left out. `folder` may also be the path of a
    scanner's settings file.
    """
    named, folder = (None, folder) if folder.is_dir() else (folder, folder.parent)
    with reading(folder):
        settings, report = settings_in(folder, named), Report()
    if settings and _image_names(settings.frames_folder, settings.frames_folder):
        folder = settings.frames_folder
    taken = {
        f.resolve() for stacks in given.fields.values() for s in stacks for f in s.frames.files
    }
    names = _image_names(folder, folder)
    wanted = [_OF_FIELDS] if names else [_OF_FIELDS, _OF_PROJECTIONS]
    for inner in sorted(folder.iterdir()):
        if any(pattern.fullmatch(inner.name) for pattern in wanted) and inner.is_dir():
            names += _image_names(inner, folder)
    if not (names := [n for n in names if not taken or (folder / n).resolve() not in taken]):
        place = settings.text("InputFolderName") if settings else ""
        hint = f"; the settings file has InputFolderName={place}, but none were found there either"
        raise ScanError(
            f"{folder}: holds no .tif or .tiff files, and no PNG or FITS{hint * bool(place)}"
        )
    if settings:
        names = settings.own(names, named is not None, report)
    kind, names = _of_one_kind(names)
    contents, main = sort_series(folder, names, _opener(folder), given)
    if kind is FITS:
        FitsFrames([folder / main[0]]).warn_of_the_rest(contents.report)
    contents.format = f"{len(main)} {kind.name} files, {main[0]} to {main[-1]}"
    use_logs(folder, contents)
    if settings:
        describe(settings, contents, given.angles is not None)
    if given.angles is not None:
        contents.angles = None
    contents.report.add(report)
    return contents


def _fields(folder: Path, role: str, report: Report) -> Stack:
    """The flats or the darks in `folder`, as `role` says.

    They are the files whose names say so. If there are none, they are all the files whose names
    suggest neither flats nor darks.
    """
    if not (names := _image_names(folder, folder)):
        raise ScanError(f"{folder}: holds no .tif or .tiff files, and no PNG or FITS")
    series = series_of(names := _of_one_kind(names)[1])
    # Ignore a word that every name has, such as "white" in "white_oak_#" and "white_oak_flat_#".
    shared = min(series, key=len) if len({role_in_name(pattern) for pattern in series}) == 1 else ""
    roles = {pattern: role_in_name(pattern, shared) for pattern in series}
    patterns = [p for p in series if roles[p] == role] or [p for p in series if roles[p] is None]
    if not patterns:
        raise ScanError(f"{folder}: holds no {role}: its files are named like {names[0]}")
    shapes = {n: _opener(folder)([n]).frame_shape for p in patterns for n in series[p]}
    shape = shapes[series[patterns[0]][0]]
    kept = [[name for name in series[pattern] if shapes[name] == shape] for pattern in patterns]
    if strays := sorted(set(names).difference(*kept)):
        report.note(f"not {role}, so left out of {folder.name}: {some(strays)}")
    if isinstance(first := _opener(folder)(kept[0][:1]).frames, FitsFrames):
        first.warn_of_the_rest(report)
    parts = [timed(part, _opener(folder), []) for part in kept if part]
    if role == "darks" or all(part.slots is None for part in parts):
        return _opener(folder)([name for part in kept for name in part])
    return joined(parts)


def _opener(folder: Path) -> Opener:
    def stack(names: list[str]) -> Stack:
        if (kind := _KINDS[Path(names[0]).suffix.lower()]) is FITS:
            return Stack.of(FitsFrames([folder / name for name in names]))
        if kind is PNG:
            return Stack.of(PictureFrames([folder / name for name in names]))
        return Stack.of(
            TiffFrames([image for name in names for image in tiff_images(folder / name)])
        )

    return stack


def _of_one_kind(names: list[str]) -> tuple[Reader, list[str]]:
    """The format of the frames, and the files in it. PNG files beside others are just previews."""
    kinds = [_KINDS[Path(name).suffix.lower()] for name in names]
    kind = max(
        (TIFF, FITS, PNG), key=lambda k: (k is not PNG and kinds.count(k) > 2, kinds.count(k))
    )
    return kind, [name for name, its in zip(names, kinds, strict=True) if its is kind]


def _image_names(folder: Path, top: Path) -> list[str]:
    """The image files in `folder`, as paths relative to `top`.

    A subfolder that holds a volume written by radonops is skipped.
    """
    with reading(folder):
        if folder != top and (folder / "radonops.json").exists():
            return []
        return [
            path.relative_to(top).as_posix()
            for path in folder.iterdir()
            if path.suffix.lower() in _KINDS
            and not path.name.startswith((".", "~"))
            and not path.is_dir()
        ]


FOLDER = Reader("folder of images", (), (), _contents, _fields)
