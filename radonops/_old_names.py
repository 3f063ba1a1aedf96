"""Names that the pickles of earlier releases hold, and that exist no longer.

Each leads to its stand-in in `_legacy`, which is loaded when a pickle first asks for one.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

_MODULES_STILL_IN_USE = {"core._algebra": ("Combination", "Scaled")}
_MODULES_GONE = {
    "core._expressions": ("Scaled",),
    "backprojection._projection": ("Projection",),
    "backprojection._ramp": ("Ramp",),
    "backprojection._logpolar_mesh": ("Mesh",),
    "pseudopolar._weighting": ("Weighting", "Filtering"),
    "pseudopolar._chirp": ("Axis",),
    "scans._frames": ("Contents", "Stack", "RawFrames"),
    "scans._hdf5": ("Hdf5Frames",),
    "scans._npy": ("_FortranFrames",),
    "scans._tiff": ("TiffFrames", "Image"),
    "scans._beam": ("Beam",),
}


def lookup_in(module: str) -> Callable[[str], Any]:
    """The function ``__getattr__`` that gives a module its old names."""
    names = (_MODULES_STILL_IN_USE | _MODULES_GONE)[module.removeprefix("radonops.")]

    def lookup(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return importlib.import_module("radonops._legacy.stand_ins").stand_in(name)

    return lookup


def add_aliases() -> None:
    """Put an alias in the place of each module of ours that is gone."""
    for name in (f"radonops.{module}" for module in _MODULES_GONE):
        vars(sys.modules.setdefault(name, ModuleType(name)))["__getattr__"] = lookup_in(name)
