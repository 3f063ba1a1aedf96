"""Each option of a scan, declared once. It imports nothing slow, so that ``--help`` is instant.

An option is a keyword of `open_scan` or `reconstruct`, and the flag of the same name. Its class
says what it is for: `Reading`, `Processing`, which a resumed run must match, or `Running`.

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
        Its flag, unless that is just its name.
    done
        What the summary says if it is set.
    column
        If it may name a file of numbers: the pattern of that column's heading.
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
    """How the files are read. A resumed run must find the same frames and angles."""

    angles: Any = option(
        None,
        "input",
        "a range in degrees, a file that lists the angles, or an HDF5 path "
        "(default: the stored angles, or else 0:180 or 0:360 as the data show)",
        metavar="START:STOP|FILE",
    )
    endpoint: bool = option(False, "input", "the last projection lies at STOP")
    angle_unit: str | None = option(
        None, "input", "overrule the stored or guessed unit", choices=("degrees", "radians")
    )
    flats: Any = option(
        None,
        "input",
        "open-beam frames: a file, a folder, an HDF5 path or FILE::PATH; "
        "give it twice for those before and after the scan",
        metavar="PATH",
        action="append",
    )
    darks: Any = option(
        None, "input", "dark frames, in the same ways", metavar="PATH", action="append"
    )
    dataset: str | None = option(
        None, "input", "the HDF5 path of the frames, or of their entry", metavar="PATH"
    )
    order: str | None = option(
        None, "input", "what the stored images are", choices=("projections", "sinograms")
    )
    axis: str | None = option(
        None,
        "input",
        "how the rotation axis runs in the frames (default: told from the data)",
        choices=("vertical", "horizontal"),
    )
    values: str | None = option(
        None,
        "input",
        "what the stored numbers are (default: told from the flats or the data)",
        choices=("intensities", "line-integrals"),
    )


@dataclass(frozen=True)
class Processing:
    """What decides the volume's values, so that a resumed run must match it.

    The default of a new option must mean "as before", since older resume records lack it. The
    comments say what a field holds in a `Recipe`, once its step has checked it.
    """

    # One number, or a list with one for each slice.
    center: Any = option(
        None,
        "processing",
        "the detector column of the axis; for a tilted axis, its columns in the first and "
        "the last row, or a file with one for each slice (default: found from the data)",
        type=_number_or_text,
        metavar="C|A:B|FILE",
        column="center|centre|axis|cor",
    )
    # The first detector row, and the one after the last.
    slices: Any = option(
        None, "processing", "detector rows A to B-1 (default: all)", type=_rows, metavar="A:B"
    )
    method: str = option(
        "bst",
        "processing",
        "a backprojector or an iterative solver (default: bst, and in a cone beam the direct sum; "
        "fourier is quicker for large cone beams)",
        choices=("bst", "fourier", "logpolar", "direct", "tv", "tgv", "tikhonov", "sirt"),
    )
    iterations: int | None = option(
        None, "processing", "steps of sirt; most steps of the other solvers", type=int, metavar="N"
    )
    misfit: str = option(
        "squares",
        "processing",
        "what tv and tgv fit: line integrals, or by transmission the raw counts (default: squares)",
        choices=("squares", "transmission"),
    )
    window: str = option(
        "ramp",
        "processing",
        "the filter's window (default: ramp, the sharpest)",
        choices=("ramp", "shepp-logan", "cosine", "hamming", "hann"),
    )
    lam: Any = option(
        None,
        "processing",
        "the strength of the smoothing; auto chooses it from the noise "
        "(default: auto for tv, tgv and tikhonov, else 0)",
        type=_number_or_auto,
        metavar="NUMBER|auto",
    )
    pad: Any = option(
        None,
        "processing",
        "what lies beyond the detector (default: edge if the sample is wider than it)",
        choices=("zero", "edge"),
    )
    pixel_size: float | None = option(
        None,
        "processing",
        "as in 1.3um, or a bare number in any unit; values become attenuation per that unit "
        "(default: per unbinned pixel)",
        metavar="SIZE",
    )
    bin: int = option(1, "processing", "average N rows and N columns", type=int, metavar="N")
    # [[Y0, Y1], [X0, X1]], in the pixels of the whole, binned slice.
    region: Any = option(
        None, "processing", "reconstruct only this part of each slice", metavar="Y0:Y1,X0:X1"
    )
    # [A, B, STEP]; `center` then lists the trials.
    sweep: Any = option(
        None,
        "processing",
        "one slice for each trial centre from A to B",
        metavar="A:B:STEP",
        done="one slice for each centre",
    )

    # These three are a number and any unit, as text.
    source_distance: Any = option(
        None,
        "cone and fan beams",
        "from the source to the axis, as in 308.7mm; inf for parallel rays (default: as stored)",
        metavar="D",
    )
    detector_distance: Any = option(
        None, "cone and fan beams", "from the source to the detector", metavar="D"
    )
    detector_pixel: Any = option(
        None,
        "cone and fan beams",
        "the pixel on the detector; --pixel-size may replace this and --detector-distance",
        metavar="SIZE",
    )

    roll: Any = option(
        None,
        "corrections",
        "the lean of the rotation axis in the frames",
        type=_number_or_auto,
        metavar="DEGREES|auto",
        done="axis set upright",
    )
    # True, or the first open-beam column and the one after the last.
    flux: Any = option(
        False,
        "corrections",
        "match each frame's open beam to the flat's, in columns A to B-1 (default: found)",
        nargs="?",
        const=True,
        metavar="A:B",
        done="flux normalised",
    )
    zingers: bool = option(
        False,
        "corrections",
        "replace bright specks in frames, flats and darks",
        done="zingers removed",
    )
    rings: bool = option(False, "corrections", "remove rings", done="rings removed")
    paganin: float | None = option(
        None,
        "corrections",
        "retrieve the phase, for this delta/beta",
        type=float,
        metavar="DELTA_BETA",
        done="phase retrieved",
    )
    # In keV.
    energy: Any = option(
        None, "corrections", "for --paganin, as in 25keV (default: as stored)", metavar="E"
    )
    # In metres.
    distance: Any = option(
        None,
        "corrections",
        "from sample to detector, as in 300mm (default: as stored)",
        metavar="D",
    )
    # One for each view, in unbinned pixels.
    shifts: Any = option(
        None,
        "corrections",
        "the pixels to add to the centre in each projection",
        metavar="FILE",
        column="shift|offset|dx",
        done="shifted views",
    )

    dtype: str = option(
        "float32", "output", "of the volume", choices=("float32", "uint8", "uint16")
    )
    # [LO, HI].
    range: Any = option(
        None,
        "output",
        "the values of the lowest and the highest integer (default: from sample slices)",
        metavar="LO:HI",
    )


@dataclass(frozen=True)
class Running:
    """What leaves the volume's values alone, so that a resumed run may change it."""

    preview: Any = option(
        None,
        "output",
        "draw the middle slice, or all of a sweep (default name: OUT with the suffix .png)",
        nargs="?",
        const=True,
        metavar="PNG",
    )
    overwrite: bool = option(False, "output", "replace an existing output")
    resume: bool = option(False, "output", "complete an interrupted run")
    memory: Any = option(
        None, "resources", "bound the working set, as in 500MB or 4GB", metavar="SIZE"
    )
    workers: int | None = option(
        None, "resources", "threads (default: all cores; on Dask, 1 a task)", type=int, metavar="N"
    )
    client: Any = option(
        None,
        "resources",
        "run the slabs on this Dask scheduler's workers",
        metavar="ADDRESS",
        flag="--scheduler",
    )


def declared(*kinds: type) -> dict[str, dict[str, Any]]:
    """The options of these classes, each with its default, its flag and what `option` was given."""
    return {
        each.name: {"default": each.default, "flag": f"--{each.name.replace('_', '-')}"}
        | dict(each.metadata)
        for kind in kinds
        for each in fields(kind)
    }


def worded(text: str) -> str:
    """A message as its reader should see it: with flags inside the command, else with keywords."""

    def as_flag(match: re.Match[str]) -> str:
        name, value = match[1], match[2] or match[3]
        if name not in (options := declared(Reading, Processing, Running)):
            return match[0]
        return options[name]["flag"] + (f" {value}" if value and value != "True" else "")

    return _QUOTED.sub(as_flag, text) if speaks_flags.get() else text
