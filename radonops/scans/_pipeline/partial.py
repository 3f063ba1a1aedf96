"""The folder OUTPUT.partial, which holds an unfinished volume and the record for resuming it."""

import contextlib
import json
import os
import re
import shutil
import sys
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.disk.files import lock, rename
from .._shared.errors import ScanError, writing
from .._shared.indices import runs
from .._shared.report import Repairs, print_warnings
from .._shared.text import size_text, some
from .._writers.disk import write_json
from .._writers.volume import FORMAT_VERSION, Volume

_OUR_NAMES = re.compile(
    r"lock|record\.json(\.part)?|volume(-[0-9a-f]{32}|\.header(\.part)?)?|replaced|decoded-\w+"
)
_SPARE_BYTES = 1 << 20
_without_locks: set[int] = set()  # the file systems that have had the warning about locks


class Partial:
    """An unfinished output. A slice is entered in the record only once it is on disk."""

    def __init__(self, output: Path, writer: type[Volume]) -> None:
        self.output, self.writer = output, writer
        self.folder = output.with_name(output.name + ".partial")
        self.metadata: dict[str, Any] = {}
        self.repairs = Repairs()
        self.resumed = 0  # the slices that an earlier run had written
        self._layout: dict[str, Any] = {}
        self._done: set[int] = set()
        self._record = self.folder / "record.json"
        self._saving = threading.Lock()
        self._tag = ""  # a suffix for this run's file names; see `fenced`

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder against other runs. Afterwards, delete it if it has no work to resume."""
        with contextlib.ExitStack() as holding:
            with writing(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
                names = [name for name in os.listdir(self.folder) if not name.startswith(".")]
                if foreign := [name for name in names if not _OUR_NAMES.fullmatch(name)]:
                    raise ScanError(
                        f"{self.folder}: is in the way: radonops needs this folder for the "
                        f"unfinished volume, but it holds {some(foreign)}; move the folder, or "
                        "choose another output"
                    )
                holding.callback(self._remove_if_unused)
                if not holding.enter_context(
                    lock(self.folder / "lock", if_none=self._say_unlocked)
                ):
                    raise ScanError(
                        f"{self.output}: another run is writing it; wait for that run, or choose "
                        "another output"
                    )
            holding.callback(self._tidy_up)
            for left in self.folder.glob("volume-*"):  # left by a run killed inside `fenced`
                with writing(left):
                    rename(left, self._volume_path)
            yield

    def _say_unlocked(self) -> None:
        if (device := self.folder.stat().st_dev) not in _without_locks:
            _without_locks.add(device)
            text = (
                f"the file system of {self.output.parent} has no locks, so nothing stops two runs "
                "from writing the same output at once; give each run its own output"
            )
            print_warnings([text])

    def _tidy_up(self) -> None:
        with self._saving:
            self.drop_decoded()
            if not self._record.exists():
                shutil.rmtree(self.folder, ignore_errors=True)

    def _remove_if_unused(self) -> None:
        """Remove the folder if it is empty, after the lock has been released.

        NFS and Windows cannot delete the lock file while it is open. By now, another run may have
        opened it, and then the folder stays.
        """
        with contextlib.suppress(OSError):
            if sys.platform == "win32" and os.listdir(self.folder) == ["lock"]:
                (self.folder / "lock").unlink()  # refused if it is open
            self.folder.rmdir()

    @contextlib.contextmanager
    def fenced(self, needed: bool) -> Iterator[None]:
        """Give the files names that are unique to this run, if that is `needed`.

        A Dask task may outlive an interrupted run. It then cannot find the volume of a later run,
        and so cannot write into it.
        """
        self._rename(f"-{uuid.uuid4().hex}" if needed else "")
        try:
            yield
        finally:
            self._rename("")

    def _rename(self, tag: str) -> None:
        before, self._tag = self._volume_path, tag
        if before != self._volume_path and before.exists():
            with writing(before):
                rename(before, self._volume_path)

    @property
    def _volume_path(self) -> Path:
        return self.folder / f"volume{self._tag}"

    def scratch(self, name: str) -> Path:
        """A file that is deleted when the run ends."""
        return self.folder / f"decoded-{name}{self._tag.replace('-', '_')}"

    @property
    def holds_work(self) -> bool:
        """Whether there is something to resume."""
        return self._record.exists() and self._volume_path.exists()

    @property
    def last_saved(self) -> float:
        return self._record.stat().st_mtime

    @property
    def volume(self) -> Volume:
        return self.writer(self._volume_path, self.metadata, self._layout)

    def load(self) -> None:
        """Read the record of an earlier run."""
        try:
            record = json.loads(self._record.read_bytes())
            if record["format_version"] > FORMAT_VERSION:
                raise ScanError(
                    f"{self._record}: has format version {record['format_version']}, and this "
                    f"release reads up to {FORMAT_VERSION}; upgrade radonops, or give "
                    "`overwrite=True` to start again"
                )
            self.metadata, self._layout = record["metadata"], record["layout"]
            self.repairs.add(record["repairs"])
            volume, end = self.volume, self.volume.rows.stop
            done = {row for a, b in record["done"] for row in range(max(a, 0), min(b, end))}
            self._done = {
                row for index, row in enumerate(volume.rows) if row in done and volume.holds(index)
            }
            self.resumed = len(self._done)
        except ScanError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ScanError(
                f"{self._record}: is damaged ({error!r}); to start again, give `overwrite=True` "
                "and leave out `resume=True`"
            ) from error

    def clear(self) -> None:
        """Discard any earlier work."""
        self.metadata, self.repairs, self._layout, self._done = {}, Repairs(), {}, set()
        self.resumed = 0
        with writing(self.folder):
            self._record.unlink(missing_ok=True)
            for path in self.folder.iterdir():
                if path.name != "lock":
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def drop_decoded(self) -> None:
        for path in self.folder.glob("decoded-*"):
            with contextlib.suppress(OSError):
                path.unlink()

    def check_space(self, nbytes: float) -> None:
        needed, free = 1.001 * nbytes + _SPARE_BYTES, shutil.disk_usage(self.folder).free
        if needed > free:
            raise ScanError(
                f"{self.output}: needs {size_text(needed)} of disk space, but only "
                f"{size_text(free)} are free; free some space, or choose an output on another disk"
            )

    def create(self) -> None:
        """Create the empty volume that `metadata` describes."""
        self._layout = self.volume.create()

    def missing(self, rows: range) -> Array:
        """Those of `rows` whose slices have not been written yet; see `Recipe.rows`."""
        return np.array([row for row in rows if row not in self._done], int)

    def enter(self, slab: range, repairs: Repairs) -> None:
        """Record that a slab is on disk."""
        with self._saving:
            self._done.update(slab)
            self.repairs.add(repairs.record())
            record = {
                "format_version": FORMAT_VERSION,
                "metadata": self.metadata,
                "layout": self._layout,
                "done": [[s.start, s.stop] for _, s in runs(np.array(sorted(self._done)))],
                "repairs": self.repairs.record(),
            }
            write_json(self._record, record)

    def publish(self) -> None:
        """Move the finished volume to the output's path. An older output is intact until then."""
        self.volume.seal()
        replaced = self.folder / "replaced"
        with writing(self.output):
            if self.writer.is_folder and self.output.exists():
                rename(self.output, replaced)
            try:
                rename(self._volume_path, self.output)
            except OSError:
                if replaced.exists():
                    rename(replaced, self.output)
                raise
            self._record.unlink()
