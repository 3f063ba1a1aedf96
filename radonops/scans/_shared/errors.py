"""The error for a scan or an output that cannot be used."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ..._extras import MissingExtraError


class ScanError(ValueError):
    """A scan, or the place for its volume, cannot be used. The message names the file and cause."""

    __module__ = "radonops.scans"  # for pickles and tracebacks


@contextlib.contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Name the file when reading it fails. Decoders raise nearly any type on damaged bytes."""
    try:
        yield
    except (ScanError, MissingExtraError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise ScanError(f"{path}: {error.strerror or error}") from error
    except Exception as error:
        raise ScanError(f"{path}: cannot be read, it may be damaged: {error}") from error


@contextlib.contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Name the file when writing it fails, as on a full disk."""
    try:
        yield
    except OSError as error:
        raise ScanError(f"{path}: cannot be written: {error.strerror or error}") from error
