"""The state of a `Scan` that release 0.1.0 pickled, in the form that is stored today."""

from typing import Any

import numpy as np


def scan_state(old: dict[str, Any]) -> dict[str, Any]:
    """It holds the frames that the release had chosen."""
    found = old["_contents"]
    contents = {role: _stack(getattr(found, role)) for role in ("projections", "flats", "darks")}
    if found.flats and found.flats.frames is found.projections.frames:
        contents["flats"]["slots"] = np.searchsorted(found.projections.index, found.flats.index)
        contents["one_sequence"] = True
    contents |= {"format": found.format, "angles": found.angles, "files": found.files}
    contents["report"] = {"decisions": [("note", text) for text in found.notes]}
    source = {"contents": contents, "angle_source": old["_angle_source"], "values": old["_values"]}
    return {key: old[key] for key in ("path", "shape", "angles")} | {"stored": {"source": source}}


def _stack(old: Any) -> Any:
    return old and {"frames": _frames(old.frames), "index": old.index, "swapped": old.swapped}


def _frames(old: Any) -> tuple[Any, ...]:
    if hasattr(old, "_images"):
        return "tiff", [(*image, 1) for image in old._images]
    if hasattr(old, "offset"):
        kind = "fortran" if getattr(old, "is_fortran", False) else "raw"
        return kind, old.files[0], old.offset, old.shape, old.dtype
    return "hdf5", ((old.files[0], old.name),)
