"""A `Source` as plain values, for pickles that outlive the classes which read it.

These values are a stored format: later releases must go on reading them. They say which frames
were chosen and what was decided, so that a loaded scan is not guessed again.
"""

import contextlib
import dataclasses
from typing import Any

from .._shared.report import Report
from .derived import ConstantFrame, JoinedFrames, ReorientedFrames
from .fits import FitsFrames
from .frames import Frames, RawFrames, Stack
from .hdf5.files import follow, open_hdf5
from .hdf5.frames import Hdf5Frames, Hdf5Series
from .hdf5.virtual import dataset_frames
from .npy import _FortranFrames
from .pictures import PictureFrames
from .reader import Contents
from .source import Source
from .tiff import Image, TiffFrames

_STACKS = ("projections", "flats", "darks")


def described(source: Source) -> dict[str, Any]:
    """The arguments that rebuild `source`, as plain values, except for its path and its angles."""
    contents: dict[str, Any] = vars(source._contents) | {
        "report": dataclasses.asdict(source.report)
    }
    contents |= {role: _stack_values(contents[role]) for role in _STACKS if contents[role]}
    return {
        "contents": contents,
        "angle_source": source._angle_source,
        "values": source.facts.values,
    }


def opened(path: Any, angles: Any, description: dict[str, Any]) -> Source:
    """The inverse of `described`. It opens HDF5 files again."""
    contents, known = dict(description["contents"]), dict[Any, Frames]()
    contents |= {role: _stack(contents[role], known) for role in _STACKS if contents[role]}
    contents["report"] = Report(**contents["report"]).copy()
    return Source(
        path, Contents(**contents), angles, description["angle_source"], description["values"]
    )


def _stack_values(stack: Stack) -> dict[str, Any]:
    return vars(stack) | {"frames": _frames_values(stack.frames)}


def _stack(values: dict[str, Any], known: dict[Any, Frames]) -> Stack:
    return Stack(
        _frames(values["frames"], known), values["index"], values["swapped"], values.get("slots")
    )


def _frames_values(frames: Frames) -> tuple[Any, ...]:
    """A tuple of the frames' kind and the values that are needed to open them again."""
    match frames:
        case RawFrames():
            kind = "fortran" if isinstance(frames, _FortranFrames) else "raw"
            return kind, frames.files[0], frames.offset, frames.shape, frames.dtype
        case TiffFrames():
            return "tiff", [tuple(image) for image in frames._images]
        case PictureFrames():
            return "pictures", frames.files
        case FitsFrames():
            return "fits", frames.files, frames.extensions
        case Hdf5Frames():
            return "hdf5", ((frames.files[0], frames.name),)
        case Hdf5Series():
            return "hdf5 series", tuple(zip(frames._homes, frames._names, strict=True))
        case ConstantFrame():
            return "constant", frames.files[0], frames._value, frames.shape[1:]
        case JoinedFrames():
            return "joined", list(map(_stack_values, frames._stacks))
        case ReorientedFrames():
            axes = tuple(frames._stored_axes.argsort().tolist())
            return "reoriented", _frames_values(frames._source), axes, frames._flips
    raise NotImplementedError(f"{type(frames).__name__} needs a stored form")


def _frames(values: tuple[Any, ...], known: dict[Any, Frames]) -> Frames:
    match values:
        case "tiff", images:
            return TiffFrames([Image(*image) for image in images])
        case "pictures", files:
            return PictureFrames(files)
        case "fits", files, extensions:
            return FitsFrames(files, extensions)
        case "hdf5" | "hdf5 series", places:
            if values not in known:  # an image_key divides one dataset among the stacks
                known[values] = _hdf5_frames(places, series=values[0] != "hdf5")
            return known[values]
        case "joined", stacks:
            return JoinedFrames([_stack(stack, known) for stack in stacks])
        case "reoriented", source, axes, flips:
            return ReorientedFrames(_frames(source, known), axes, flips)
    kinds: Any = {"raw": RawFrames, "fortran": _FortranFrames, "constant": ConstantFrame}
    return kinds[values[0]](*values[1:])


def _hdf5_frames(places: Any, series: bool) -> Frames:
    with contextlib.ExitStack() as stack:
        files = {path: stack.enter_context(open_hdf5(path)) for path in dict(places)}
        datasets = [follow(files[path], name, stack) for path, name in places]
        return Hdf5Series(datasets) if series else dataset_frames(datasets[0])
