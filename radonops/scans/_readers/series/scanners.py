"""What the settings of laboratory scanners mean: Nikon's .xtekct and Bruker SkyScan's .log.

docs/scanners.md lists every key, and the source of each convention.
"""

import math
from pathlib import Path

import numpy as np

from ...._runtime.checks import Array
from ..._shared.errors import ScanError
from ..._shared.facts import NEGLIGIBLE
from ..angles import HEADING
from ..number_files import read_list
from ..reader import Contents
from .scanner_files import Settings

# Keys that radonops does not apply, each with the values at which it has no effect anyway.
_Usual = dict[str, tuple[float | str, ...]]
_NIKON_UNFOLLOWED: _Usual = {
    "CoefX1": (1,),
    "Scale": (1,),
    "Scattering": (0,),
    "ObjectOffsetY": (0,),
}
_NIKON_UNFOLLOWED |= {f"CoefX{power}": (0,) for power in (0, 2, 3, 4)}
_SKYSCAN_UNFOLLOWED: _Usual = {
    "Scanning Trajectory": ("round", "circular"),
    "Number Of Horizontal Offset Positions": (0, 1),
    "Camera Offset": ("off",),
    "Geometrical Correction": ("on",),
    "Flat Field Correction": ("on",),
}
# If "Geometrical Correction" is on, the scanner has already corrected the frames for these.
_SKYSCAN_UNCORRECTED: _Usual = {
    "Image Rotation": (0,),
    "CameraXYRatio": (1,),
    "Camera X/Y Ratio": (1,),
}


def describe(settings: Settings, contents: Contents, has_angles: bool) -> None:
    """Store the distances, the angles, the axis' position and the open beam in `contents`.

    `has_angles` says that the user gave angles. A list of measured ones is then not looked for.
    """
    contents.order_known = True
    contents.files.append(settings.path)
    (_nikon if settings.is_nikon else _skyscan)(settings, contents)
    if settings.is_nikon and not has_angles:
        _use_measured_angles(settings, contents)
    unfollowed = _NIKON_UNFOLLOWED if settings.is_nikon else _SKYSCAN_UNFOLLOWED
    if settings.text("Geometrical Correction").lower() != "on":
        unfollowed = unfollowed | _SKYSCAN_UNCORRECTED
    doubts = [
        f"{key}={settings.text(key)}"
        for key in unfollowed
        if settings.differs(key, unfollowed[key])
    ]
    if doubts:
        contents.report.warn(
            f"{settings.path.name} has {', '.join(doubts)}, which radonops does not take into "
            "account, so the volume may differ from that of the scanner's own program"
        )
    if settings.unreadable:
        contents.report.warn(
            f"{settings.path.name} has no usable number for {', '.join(settings.unreadable)}, "
            "which was therefore ignored; correct the file if that setting matters"
        )


def _nikon(settings: Settings, contents: Contents) -> None:
    number, (height, width) = settings.number, contents.projections.frame_shape
    _use_angles(
        settings, contents, number("InitialAngle"), number("AngularStep"), number("Projections")
    )
    _state(contents, open_beam=max(number("WhiteLevel"), 0) or None, sense=-1)
    factor = _binning(settings, contents, "DetectorPixelsY", "DetectorPixelsX")
    source, detector = settings.length("SrcToObject"), settings.length("SrcToDetector")
    across = factor * settings.length("DetectorPixelSizeX")
    down = factor * settings.length("DetectorPixelSizeY") or across
    pixel = across * source / detector if detector else 0
    if not _use_lengths(
        settings, contents, source, pixel, "SrcToObject, SrcToDetector or DetectorPixelSizeX"
    ):
        return
    # Older files give the axis by where it appears at the top and the bottom of the detector.
    top, bottom = number("CentreOfRotationTop"), number("CentreOfRotationBottom")
    offset = number("ObjectOffsetX", (top + bottom) / 2 * source / detector) / pixel
    roll = math.radians(number("ObjectRoll", math.degrees(math.atan2(bottom - top, height * down))))
    tilt = math.radians(number("ObjectTilt"))
    _state(
        contents,
        tilt=-math.degrees(math.asin(math.sin(tilt) * math.cos(roll))),
        roll=math.degrees(math.atan2(math.sin(roll), math.cos(roll) * math.cos(tilt))),
        stage_offset=offset,
        center=(width - 1) / 2 + offset - number("DetectorOffsetX") / across,
        center_row=(height - 1) / 2 - number("DetectorOffsetY") / down,
        aspect=down / across,
    )
    # With a tilt, the sample also moves up and down, which could pass for a horizontal axis.
    contents.axis_known = bool(tilt)
    if abs(down / across - 1) * height / 2 > NEGLIGIBLE:
        contents.report.warn(
            "DetectorPixelSizeY differs from DetectorPixelSizeX, so the slices lie "
            f"{down / across:.6g} voxels apart; the output file still records cubic voxels, so set "
            "that spacing in your viewer"
        )


def _skyscan(settings: Settings, contents: Contents) -> None:
    number, height = settings.number, contents.projections.frame_shape[0]
    start, step = number("Scanning Start Angle"), number("Rotation Step (deg)")
    _use_angles(settings, contents, start, step, number("Number of Files"))
    sense = {"cw": -1, "cc": 1, "ccw": 1}.get(settings.text("Rotation Direction").lower())
    _state(contents, open_beam=max(number("Reference Intensity"), 0) or None, sense=sense)
    factor = _binning(settings, contents, "Number of Rows", "Number of Columns")
    microns = settings.length("Image Pixel Size (um)") or settings.length(
        "Scaled Image Pixel Size (um)"
    )
    source, keys = settings.length("Object to Source (mm)"), "Object to Source or Image Pixel Size"
    _use_lengths(settings, contents, source, factor * microns * 1e-3, keys)
    if line := number("Optical Axis (line)"):  # it counts from the bottom
        above_middle = line - (number("Number of Rows") or height) / 2
        _state(contents, center_row=(height - 1) / 2 - above_middle / factor)
    drift = settings.path.with_name(f"{settings.prefix}_TS.csv")
    if drift.name in settings.beside and not settings.text("TS modified at"):
        contents.report.warn(
            f"{drift.name} lists how the source drifted, which radonops does not correct; you can "
            "correct a sideways drift with `shifts`"
        )


def _state(contents: Contents, **values: float | None) -> None:
    contents.stated |= {name: value for name, value in values.items() if value is not None}


def _use_lengths(
    settings: Settings, contents: Contents, source: float, pixel: float, keys: str
) -> bool:
    """Store the source's distance and the pixel size at the axis, which are given in mm.

    Return whether both are known. If not, a warning names the `keys` that should have held them.
    """
    contents.source_distance, contents.pixel_size = source * 1e-3 or None, pixel * 1e-3 or None
    contents.is_cone = bool(source and pixel)
    if not contents.is_cone:
        contents.report.warn(
            f"{settings.path.name} lacks {keys}, so the rays are taken as parallel unless you give "
            "`source_distance` and `pixel_size`"
        )
    return contents.is_cone


def _binning(settings: Settings, contents: Contents, *keys: str) -> float:
    """The factor by which the frames were binned. `keys` give the detector's rows and columns."""
    shape = np.array(contents.projections.frame_shape)
    listed = np.array([settings.number(key) for key in keys])
    if np.all((listed == shape) | (listed <= 0)):
        return 1
    factor = round(np.max(listed / shape))
    is_binned = factor > 1 and np.all((listed // factor == shape) | (listed <= 0))
    contents.report.warn(
        f"{settings.path.name} has {keys[0]}={listed[0]:g} and {keys[1]}={listed[1]:g}, but the "
        f"frames have {shape[0]} rows and {shape[1]} columns, so they were taken as "
        f"{f'binned by {factor}' if is_binned else 'cropped around their middle'}; if that is "
        "wrong, give `pixel_size` and `center_row`"
    )
    return factor if is_binned else 1


def _use_angles(
    settings: Settings, contents: Contents, start: float, step: float, planned: float
) -> None:
    if not step:
        return
    count = len(contents.projections)
    contents.angles = start + step * np.arange(count)
    contents.angle_unit, contents.angle_source = "degrees", settings.path.name
    if planned and abs(planned - count) > 1:  # a last frame may repeat the first
        contents.report.warn(
            f"{settings.path.name} lists {planned:g} projections, but there are {count}; the "
            "angles were taken as evenly spaced, so if some frames are missing, list the angles "
            "of the others with `angles='FILE'`"
        )


def _use_measured_angles(settings: Settings, contents: Contents) -> None:
    """Use the measured angles in NAME.ang or _ctdata.txt, if they differ from the even steps."""
    names = (
        f"{settings.prefix}.ang",
        f"{settings.path.stem}.ang",
        f"{settings.prefix}_ctdata.txt",
        "_ctdata.txt",
    )
    files = {name.lower(): settings.path.parent / name for name in settings.beside}
    if (folder := contents.projections.frames.files[0].parent) != settings.path.parent:
        files = {file.name.lower(): file for file in folder.iterdir()} | files
    path = next((files[name.lower()] for name in names if name.lower() in files), None)
    wish, report = settings.text("AngleFile_Use").lower(), contents.report
    try:
        if path is None:
            if wish == "true":
                raise ScanError(
                    f"{settings.path.name} has AngleFile_Use=True, but {names[0]} is missing"
                )
            return
        name, listed = path.name, _listed(path, len(contents.projections))
    except ScanError as error:
        report.warn(
            f"{error}, so the list of measured angles was not used; you can give another list with "
            "`angles`"
        )
        return
    if (even := contents.angles) is not None:
        turns = [np.unwrap(sign * listed - even, period=360) for sign in (1, -1)]
        radius = contents.projections.frame_shape[1] / 2
        if radius * np.deg2rad(min(map(np.std, turns))) < NEGLIGIBLE:
            return
        if wish == "false":
            return report.warn(
                f"{name} lists angles that differ from the even steps; the even steps were used, "
                f"because {settings.path.name} has AngleFile_Use=False; to use the list, give "
                f"`angles='{name}'`"
            )
    contents.angles, contents.angle_unit, contents.angle_source = listed, "degrees", name


def _listed(path: Path, count: int) -> Array:
    angles = read_list(path, HEADING)[0]
    if angles.shape not in ((count,), (count + 1,)):  # the last frame may have been removed
        raise ScanError(f"{path.name} lists {angles.size} angles for {count} projections")
    return angles[:count]
