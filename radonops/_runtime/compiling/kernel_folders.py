"""The folders that hold compiled kernels.

None is inside the installed package. pip would not know such files, so they would outlive an
uninstall, and Python would take their folder for an empty package.
"""

import contextlib
import functools
import os
import sys
import threading
from pathlib import Path

import llvmlite
import numba
import numpy as np

from ... import __version__
from ..disk import disk_cache

# Each version of radonops and of its compiler has a folder of its own.
_COMPILER = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_VERSION = "-".join([__version__, *_COMPILER])
_VERSIONS_KEPT = 6  # a user may work in several environments; a full folder takes about 15 MB

filling = threading.Event()
"""Set while ``radonops compile`` fills the shared folder."""


def shared() -> Path:
    """The folder that all users of this Python environment read."""
    return Path(numba.config.CACHE_DIR or Path(sys.prefix, "var", "cache"), "radonops", _VERSION)


def to_read() -> list[Path]:
    """The folders in which to look for a kernel, in order."""
    return [shared(), disk_cache.user_folder() / "kernels" / _VERSION]


def to_write() -> list[Path]:
    """The folders in which to try to save a kernel. The shared one is written only on request."""
    return to_read() if filling.is_set() or numba.config.CACHE_DIR else to_read()[1:]


@functools.cache
def mark_as_used(folder: Path) -> None:
    """Set the folder's time to now, once in each process, for `delete_old_versions`."""
    with contextlib.suppress(OSError):
        os.utime(folder)


def delete_old_versions(folder: Path) -> None:
    """Beside `folder`, delete the kernels of all but the versions that were used last."""
    others = [each for each in folder.parent.iterdir() if each.is_dir() and each != folder]
    others.sort(key=lambda each: each.stat().st_mtime, reverse=True)
    for old in others[_VERSIONS_KEPT - 1 :]:
        with contextlib.suppress(OSError):  # it may be another user's, or hold other files
            for path in [*old.glob("*.kernel"), *old.glob("*.part")]:
                path.unlink()
            old.rmdir()
