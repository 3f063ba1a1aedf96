"""The ``radonops`` command. Heavy imports wait until a subcommand runs, so help is instant."""

import argparse
import os
import re
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import __version__
from ._extras import MissingExtraError
from ._options import Processing, Reading, Running, declared, speaks_flags, worded
from ._startup import quick_imports

__all__ = ["main"]

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments `argv`, and return its exit status.

    That is 0 on success, 1 after an error, 2 for wrong usage and 130 after Ctrl-C.
    """
    try:
        options = vars(_parser().parse_args(_joined(sys.argv[1:] if argv is None else argv)))
    except SystemExit as stop:
        return int(stop.code or 0)
    command, before = options.pop("command"), speaks_flags.set(True)
    try:
        command(**options)
    except KeyboardInterrupt:
        _complain("interrupted" + _resume_hint(options))
        return _INTERRUPTED
    except (ValueError, OSError, MemoryError, MissingExtraError) as error:
        message = (
            worded(str(error))
            or "out of memory; give a smaller --memory, so that fewer slices are held at once"
        )
        hint = "" if re.search("--resume|cannot resume", message) else _resume_hint(options)
        _complain(f"error: {message}{hint}")
        return 1
    finally:
        speaks_flags.reset(before)
    return 0


def _demo(output: Path) -> None:
    with quick_imports():
        from ._demo import run

    run(output)
    _say(f"wrote {output}")


def _compile(dtype: str | None) -> None:
    with quick_imports():
        from ._compile import run

    _say(run([dtype] if dtype else ["float32", "float64"]))


def _info(scan: str, **reading: Any) -> None:
    with quick_imports():
        from .scans import open_scan
        from .scans._shared.report import print_warnings

    opened = open_scan(scan, **reading)
    _say(opened.describe())
    print_warnings(opened.warnings)


def _recon(scan: str, output: str, preview: Any, **options: Any) -> None:
    started = time.perf_counter()
    reads_it_all = options["slices"] is None and not (options["client"] or options["resume"])
    with quick_imports(Path(scan) if reads_it_all else None):
        from .scans import open_scan, reconstruct
        from .scans._shared.text import table

    opened = open_scan(scan, **{name: options.pop(name) for name in declared(Reading)})
    _say(opened.describe(survey=False))
    if preview is True:
        preview = Path(output).absolute().with_suffix(".png")
    summary = reconstruct(opened, output, preview=preview, **options)
    # This time includes opening the scan.
    _say(str(replace(summary, seconds=time.perf_counter() - started)))
    if preview:
        _say(table([("preview", str(preview))]))


def _say(text: str) -> None:
    """Print `text`, and escape any characters that the terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _complain(message: str) -> None:
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
    print(f"radonops: {line}", file=sys.stderr)


def _resume_hint(options: dict[str, Any]) -> str:
    record = f"{os.path.realpath(options.get('output', ''))}.partial/record.json"
    return "; the same command with --resume continues the run" * os.path.exists(record)


def _joined(arguments: Sequence[str]) -> list[str]:
    """Attach a range such as -90:90 to its flag, or argparse would take it for another flag."""
    result: list[str] = []
    for argument in map(str, arguments):
        if (
            result
            and re.fullmatch(r"--[a-z]+", result[-1])
            and re.match(r"-[\d.]+(e[-+]?\d+)?:", argument)
        ):
            result[-1] += f"={argument}"
        else:
            result.append(argument)
    return result


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "radonops",
        description="Reconstruct tomographic scans with fast Radon transforms.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"radonops {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(function: Any, name: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=function)
        return sub

    demo = command(_demo, "demo", "simulate a noisy scan, reconstruct it and draw the result")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default="demo.png",
        help="the picture to write (default: demo.png)",
    )
    info = command(_info, "info", "print what a scan holds, and what is assumed about it")
    _add_options(info, Reading)
    recon = command(_recon, "recon", "reconstruct a scan into a volume")
    _add_options(recon, Reading, Processing, Running)["output"].add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a .tif, .ij.tif (for ImageJ), .h5, .nxs, .zarr, .mrc or .npy volume, "
        "or a folder for one TIFF per slice",
    )
    compiler = command(
        _compile,
        "compile",
        "compile the code now and cache it, so that first calls start quickly",
    )
    compiler.add_argument(
        "--dtype",
        choices=("float32", "float64"),
        help="compile only for this precision (default: both)",
    )
    return parser


def _add_options(parser: argparse.ArgumentParser, *kinds: type) -> dict[str, Any]:
    """Add the SCAN argument and the options of these classes. Return the groups by title."""
    parser.add_argument(
        "scan",
        metavar="SCAN",
        help=(
            "a Data Exchange or NeXus file; a folder of TIFF, PNG or FITS projections; a Nikon "
            ".xtekct file or a SkyScan log; an MRC tilt series; or an image or .npy file with "
            "a sinogram or a stack"
        ),
    )
    groups: dict[str, Any] = {}
    for name, details in declared(*kinds).items():
        if (title := details["group"]) not in groups:
            groups[title] = parser.add_argument_group(title)
        keywords = {
            k: v for k, v in details.items() if k not in ("group", "flag", "done", "column")
        }
        groups[title].add_argument(details["flag"], dest=name, **keywords)
    return groups
