"""Every option of a scan, declared once for both Python and the command line.

This module imports nothing slow, so that ``--help`` is instant.

An option is a keyword of `open_scan` or `reconstruct`, and the flag of the same name. It belongs to
one of three classes: `Reading` says how to read the files, `Processing` decides the volume's
values, and `Running` has no effect on those values.

Messages quote an option as a keyword in backticks: `center`, or `axis='horizontal'`. The command
rewords that to ``--center`` and ``--axis horizontal``.
"""

import argparse
import contextvars
import re
from dataclasses import dataclass, field, fields
from typing import Any

speaks_flags = contextvars.ContextVar("speaks_flags", default=False)  # true inside the command
_QUOTED = re.compile(r"`(\w+)(?:=(?:'([^'`]*)'|([^`]*)))?`")


def option(default: Any, group: str, help: str, **details: Any) -> Any:
    """Declare an option. The `details` are the keywords of argparse's ``add_argument``, and:

    flag
        The option's flag, if that differs from its name.
    done
        The words that the summary prints if the option is set.
    column
        For an option that may name a table of numbers: a pattern for the wanted column's heading.
    """
    if default is False and "nargs" not in details:
        details["action"] = "store_true"
    return field(default=default, metadata={"group": group, "help": help, **details})


def _number_or_text(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return None if text == "auto" else text


def _number_or_auto(text: str) -> float | str:
    if isinstance(value := _number_or_text(text), str):
        raise argparse.ArgumentTypeError(f"expected a number or auto, got {text!r}")
    return "auto" if value is None else value


def _rows(text: str) -> slice:
    if re.fullmatch(r"-?\d+", text):
        return slice(int(text), int(text) + 1 or None)
    if not (match := re.fullmatch(r"(-?\d+)?:(-?\d+)?", text)):
        raise argparse.ArgumentTypeError(f"expected A:B or one row, got {text!r}")
    return slice(*(end and int(end) for end in match.groups()))


@dataclass(frozen=True)
class Reading:
    """The options that say how to read the files.

    A resumed run may give other values, as long as they lead to the same frames and angles.
    """

    angles: Any = option(
        None,
        "input",
        "evenly spaced angles in degrees, without STOP; or a file that lists the angles; or the "
        "path of a dataset in the scan's HDF5 file (default: the stored angles, or else a range "
        "that is found from the data)",
        metavar="START:STOP|FILE",
    )
    endpoint: bool = option(
        False, "input", "the last projection lies at STOP, and not one step before it"
    )
    angle_unit: str | None = option(
        None,
        "input",
        "the unit of the angles (default: as stored, or guessed from their range)",
        choices=("degrees", "radians"),
    )
    flats: Any = option(
        None,
        "input",
        "the frames with beam and no sample: a file, a folder, a path in the scan's HDF5 file, or "
        "FILE::PATH; give the flag twice for flats from before and after the scan (default: as "
        "stored)",
        metavar="PATH",
        action="append",
    )
    darks: Any = option(
        None,
        "input",
        "the frames without beam, given in the same ways as --flats (default: as stored)",
        metavar="PATH",
        action="append",
    )
    dataset: str | None = option(
        None,
        "input",
        "the HDF5 path of the frames or of their entry, if the file holds several scans",
        metavar="PATH",
    )
    order: str | None = option(
        None,
        "input",
        "whether each stored image is a projection or a sinogram (default: as stored, or found "
        "from the data)",
        choices=("projections", "sinograms"),
    )
    axis: str | None = option(
        None,
        "input",
        "the direction of the rotation axis in the frames (default: found from the data)",
        choices=("vertical", "horizontal"),
    )
    values: str | None = option(
        None,
        "input",
        "whether the stored numbers are intensities, or already line integrals (default: "
        "intensities if there are flats, or else found from the data)",
        choices=("intensities", "line-integrals"),
    )


@dataclass(frozen=True)
class Processing:
    """The options that decide the volume's values. A resumed run must give the same ones.

    The default of a new option must keep the earlier behaviour, because the records of older
    unfinished runs lack that option. The comments below say what a field holds in a `Recipe`, after
    its step has checked and converted it.
    """

    # One number, or a list with one for each slice.
    center: Any = option(
        None,
        "processing",
        "the detector column of the rotation axis, counted from 0; for an axis that leans, its "
        "columns in the first and the last row, or a file with one column for each slice "
        "(default: found from the data)",
        type=_number_or_text,
        metavar="C|A:B|FILE",
        column="center|centre|axis|cor",
    )
    # The first detector row, and the one after the last.
    slices: Any = option(
        None,
        "processing",
        "reconstruct only detector rows A to B-1, or one row (default: all)",
        type=_rows,
        metavar="A:B",
    )
    method: str = option(
        "bst",
        "processing",
        "bst, fourier, logpolar and direct are kinds of filtered backprojection, and the others "
        "are iterative (default: bst; for cone beams and laminography, direct, but fourier is "
        "quicker if the scan is large)",
        choices=("bst", "fourier", "logpolar", "direct", "tv", "tgv", "tikhonov", "sirt"),
    )
    iterations: int | None = option(
        None,
        "processing",
        "the number of steps for sirt, or the limit on the steps for tv, tgv and tikhonov",
        type=int,
        metavar="N",
    )
    misfit: str = option(
        "squares",
        "processing",
        "how tv and tgv fit the data: squares fits the line integrals, and transmission fits the "
        "raw counts, which is better if there are few photons (default: squares)",
        choices=("squares", "transmission"),
    )
    window: str = option(
        "ramp",
        "processing",
        "the window of the ramp filter (default: ramp, which is the sharpest)",
        choices=("ramp", "shepp-logan", "cosine", "hamming", "hann"),
    )
    lam: Any = option(
        None,
        "processing",
        "the strength of the smoothing; auto chooses it from the noise (default: auto for tv, tgv "
        "and tikhonov, and 0 for filtered backprojection)",
        type=_number_or_auto,
        metavar="NUMBER|auto",
    )
    pad: Any = option(
        None,
        "processing",
        "continue the views beyond the detector with zeros, or from the values at their edges "
        "(default: edge if the sample is wider than the detector)",
        choices=("zero", "edge"),
    )
    pixel_size: float | None = option(
        None,
        "processing",
        "the size of an unbinned pixel at the rotation axis, such as 1.3um, or a bare number in "
        "any unit; the volume then holds attenuation per that unit (default: per unbinned pixel)",
        metavar="SIZE",
    )
    bin: int = option(
        1,
        "processing",
        "average blocks of N x N detector pixels (default: 1)",
        type=int,
        metavar="N",
    )
    # [[Y0, Y1], [X0, X1]], in the pixels of the whole, binned slice.
    region: Any = option(
        None, "processing", "reconstruct only this part of each slice", metavar="Y0:Y1,X0:X1"
    )
    # [A, B, STEP]. In a sweep, `center` holds the list of centres to try.
    sweep: Any = option(
        None,
        "processing",
        "to find the centre by eye, reconstruct one row with each centre from A to B",
        metavar="A:B:STEP",
        done="one slice for each centre",
    )

    # The next three are text: a number, followed by its unit if it has one.
    source_distance: Any = option(
        None,
        "cone beams, fan beams and laminography",
        "the distance from the source to the rotation axis, such as 308.7mm, or inf for parallel "
        "rays (default: as a Nikon or SkyScan file stores it, or else parallel rays)",
        metavar="D",
    )
    detector_distance: Any = option(
        None,
        "cone beams, fan beams and laminography",
        "the distance from the source to the detector",
        metavar="D",
    )
    detector_pixel: Any = option(
        None,
        "cone beams, fan beams and laminography",
        "the size of a pixel on the detector; in place of this and --detector-distance, you may "
        "give --pixel-size",
        metavar="SIZE",
    )
    center_row: Any = option(
        None,
        "cone beams, fan beams and laminography",
        "the detector row that is level with the source; auto finds it from the data (default: as "
        "stored, or the middle row)",
        type=_number_or_auto,
        metavar="ROW|auto",
    )
    sense: Any = option(
        None,
        "cone beams, fan beams and laminography",
        "the sense of rotation: 1 takes the angles as they are, and -1 reverses their signs "
        "(default: found from the data, or 1 for parallel rays with no tilt)",
        type=int,
        metavar="1|-1",
    )
    # In degrees, as is the roll.
    tilt: Any = option(
        None,
        "cone beams, fan beams and laminography",
        "the angle by which the beam rises against the plane of rotation in laminography, with a "
        "cone beam or parallel rays; auto finds it from the data (default: as stored, or 0)",
        type=_number_or_auto,
        metavar="DEGREES|auto",
        done="laminography",
    )

    roll: Any = option(
        None,
        "corrections",
        "correct a rotation axis that leans by this angle in the frames; auto finds it from the "
        "data (default: as stored, or 0)",
        type=_number_or_auto,
        metavar="DEGREES|auto",
        done="axis set upright",
    )
    # True or False; or the first open-beam column and the column after the last.
    flux: Any = option(
        False,
        "corrections",
        "correct a beam whose brightness changes, by scaling each frame so that its open beam "
        "matches the flat; columns A to B-1 must see only air (without A:B, such columns are "
        "found from the data)",
        nargs="?",
        const=True,
        metavar="A:B",
        done="flux normalised",
    )
    zingers: bool = option(
        False,
        "corrections",
        "remove bright specks from the projections, flats and darks",
        done="zingers removed",
    )
    rings: bool = option(
        False,
        "corrections",
        "remove the rings that faulty detector pixels draw",
        done="rings removed",
    )
    paganin: float | None = option(
        None,
        "corrections",
        "apply Paganin's phase retrieval, for a material with this delta/beta",
        type=float,
        metavar="DELTA_BETA",
        done="phase retrieved",
    )
    # In keV.
    energy: Any = option(
        None,
        "corrections",
        "the beam's energy for --paganin, such as 25keV (default: as stored)",
        metavar="E",
    )
    # In metres.
    distance: Any = option(
        None,
        "corrections",
        "the distance from the sample to the detector for --paganin, such as 300mm (default: as "
        "stored)",
        metavar="D",
    )
    # One shift for each view, in unbinned pixels.
    shifts: Any = option(
        None,
        "corrections",
        "a file with one sideways shift for each projection, in pixels, which is added to the "
        "centre",
        metavar="FILE",
        column="shift|offset|dx",
        done="shifted views",
    )

    dtype: str = option(
        "float32",
        "output",
        "the type of the volume's values (default: float32)",
        choices=("float32", "uint8", "uint16"),
    )
    # [LO, HI].
    range: Any = option(
        None,
        "output",
        "for uint8 and uint16, the values that the lowest and the highest integer stand for "
        "(default: estimated from a few slices)",
        metavar="LO:HI",
    )


@dataclass(frozen=True)
class Running:
    """The options that say how to run, and not what to compute. A resumed run may change them."""

    preview: Any = option(
        None,
        "output",
        "save a picture of the middle slice, or of all slices of a sweep (default name: OUT with "
        "the suffix .png)",
        nargs="?",
        const=True,
        metavar="PNG",
    )
    overwrite: bool = option(False, "output", "replace an existing output")
    resume: bool = option(False, "output", "complete an interrupted run")
    memory: Any = option(
        None,
        "resources",
        "limit the memory for arrays, such as 500MB or 4GB (default: half of the machine's memory)",
        metavar="SIZE",
    )
    workers: int | None = option(
        None,
        "resources",
        "the number of threads (default: all cores, or on Dask one for each task)",
        type=int,
        metavar="N",
    )
    client: Any = option(
        None,
        "resources",
        "reconstruct on the workers of the Dask scheduler at this address",
        metavar="ADDRESS",
        flag="--scheduler",
    )


def declared(*kinds: type) -> dict[str, dict[str, Any]]:
    """Map each option of these classes to its default, its flag and its arguments to `option`."""
    return {
        each.name: {"default": each.default, "flag": f"--{each.name.replace('_', '-')}"}
        | dict(each.metadata)
        for kind in kinds
        for each in fields(kind)
    }


def worded(text: str) -> str:
    """Reword a message for its reader: options become flags inside the command, and only there."""

    def as_flag(match: re.Match[str]) -> str:
        name, value = match[1], match[2] or match[3]
        if name not in (options := declared(Reading, Processing, Running)):
            return match[0]
        return options[name]["flag"] + (f" {value}" if value and value != "True" else "")

    return _QUOTED.sub(as_flag, text) if speaks_flags.get() else text
