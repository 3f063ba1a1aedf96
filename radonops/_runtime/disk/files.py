"""Locks and renames that work alike on Linux, macOS and Windows."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_PAUSES = (0.01, 0.03, 0.1, 0.3, 1, 2) if sys.platform == "win32" else ()  # seconds


@contextlib.contextmanager
def lock(
    path: Path, wait: bool = False, if_none: Callable[[], None] | None = None
) -> Iterator[bool]:
    """Hold the lock file `path`; gives False if another holds it. It dies with its process.

    On a file system without locks, everyone gets it, and `if_none` is called.
    """
    import filelock

    with open(path, "ab") as file, contextlib.ExitStack() as release:
        try:
            if held := filelock.lock_descriptor(file.fileno(), blocking=wait, poll_interval=0.01):
                release.callback(filelock.unlock_descriptor, file.fileno())
                # The last holder may have deleted the file since we opened it.
                held = path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())
        except FileNotFoundError:
            held = False
        except OSError:
            held = True
            if if_none:
                if_none()
        yield held


def rename(source: Path, target: Path) -> None:
    """Put `source` in the place of `target`, in one step.

    Windows refuses while either is open, and its virus scanners open every new file for a moment.
    """
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    os.replace(source, target)
