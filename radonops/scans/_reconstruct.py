"""From a scan on disk to a volume on disk."""

import os
import shutil
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from .._extras import optional
from ..core import _checks as check
from ..core._threads import available_cores
from . import _guards as guard
from ._budget import budget_bytes, plan_for
from ._correct import Repairs
from ._errors import ScanError, writing
from ._frames import TILE_BYTES
from ._job import Job
from ._open import open_scan
from ._partial import Partial
from ._recipe import Recipe, completed, requested
from ._runners import Cluster, Local, runner_for
from ._scan import Scan
from ._staging import needs_staging, staged
from ._summary import Summary
from ._volumes import FORMAT_VERSION, kind_of, stored_metadata


def reconstruct(
    scan: Scan | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    center: ArrayLike | str | os.PathLike[str] | None = None,
    slices: slice | None = None,
    method: str = "bst",
    window: str = "ramp",
    lam: float | str = 0.0,
    pad: str | None = None,
    rings: bool = False,
    pixel_size: float | None = None,
    preview: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    memory: float | str | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Summary:
    """Reconstruct a scan of any size, slab by slab, into a float32 volume of shape (slices, n, n).

    Parameters
    ----------
    scan
        From `open_scan`, or a path for it.
    output
        A ``.tif`` or ``.h5`` file, or a folder for one TIFF per slice. It appears only when it
        is complete; until then the work is kept beside it, in ``OUTPUT.partial``.
    center
        The detector index of the rotation axis; found from the data by default. For a tilted
        axis, one for each slice: an array, a file that lists them, or ``"A:B"`` for the first and
        the last detector row.
    slices
        The detector rows to reconstruct; by default all.
    method, window
        See `radonops.fbp`.
    lam
        See `radonops.RampFilter`; ``"auto"`` chooses one value for the scan from its noise.
    pad
        ``"zero"`` or ``"edge"``; by default ``"edge"`` if the sample is wider than the detector.
    rings
        Whether to remove rings, with algotom.
    pixel_size
        In any unit of length. The values are then attenuation per that unit, not per pixel.
    preview
        A ``.png`` file for a picture of the middle slice.
    overwrite
        Whether to replace an existing output, preview or unfinished run.
    resume
        Whether to continue an unfinished run. Its input and parameters must be the same.
    memory
        The bound on the working set, in bytes or as ``"500MB"``; on a cluster, that of each
        task. By default half of this machine's memory, of which little is used.
    workers
        The number of threads. By default, the cores that this process may use; on a cluster, one
        for each task.
    client
        A ``distributed.Client`` or a scheduler's address, to run the slabs on Dask. Its workers
        must see the scan and the output under the same paths.
    progress
        Whether to show a progress bar when standard error is a terminal.

    Returns
    -------
    Summary
        The parameters that were chosen, and the faults that were repaired.

    Raises
    ------
    ScanError
        If the scan is damaged, the output exists, or the disk is too small.
    """
    started = time.perf_counter()
    scan = scan if isinstance(scan, Scan) else open_scan(scan)
    asked = requested(scan, slices, center, method, window, lam, pad, rings, pixel_size)
    if workers is None:
        workers = available_cores() if client is None else 1
    limits = (budget_bytes(memory), check.integer("workers", workers))
    kind = kind_of(Path(output), os.fspath(output).endswith(("/", os.sep)))
    partial = Partial(Path(output).resolve(), kind)
    picture = None if preview is None else Path(preview).resolve()
    _check_places(scan, center, partial, picture)
    plan_for(scan, asked, *limits)
    request, fingerprint = _request(asked), scan._fingerprint()

    def summary(metadata: dict[str, Any], repairs: dict[str, int], resumed: int) -> Summary:
        used = metadata["parameters"]
        shape, seconds = (
            (len(asked.rows), used["size"], used["size"]),
            time.perf_counter() - started,
        )
        return Summary(partial.output, shape, used, repairs, resumed, seconds, request)

    with partial.claimed():
        if resume and partial.holds_work:
            partial.load()
            if change := guard.difference(partial.metadata, fingerprint, request):
                raise ScanError(f"{partial.folder}: cannot resume, as {change}")
        elif resume and (finished := stored_metadata(kind, partial.output)):
            if not (change := guard.difference(finished, fingerprint, request)):
                partial.clear()
                return summary(finished, {}, len(asked.rows))
            if not overwrite:
                raise ScanError(f"{partial.output}: is complete, but {change}; give --overwrite")
        elif partial.holds_work and not overwrite:
            raise ScanError(
                f"{partial.folder}: holds an unfinished run; "
                "give --resume to complete it, or --overwrite to start again"
            )
        guard.check_replaceable(partial.output, kind, overwrite)
        if picture:
            guard.check_replaceable(picture, "file", overwrite)
        resumed = len(asked.rows) - len(partial.missing(asked.rows))
        with runner_for(client) as runner:
            _Run(scan, partial, runner, *limits, progress).fill(asked, fingerprint)
        if scan._fingerprint() != fingerprint:
            raise ScanError(f"{scan.path}: changed while it was read; start again with --overwrite")
        _finish(scan, partial, picture, overwrite)
    return summary(partial.metadata, partial.repairs.counts(), resumed)


def _request(asked: Recipe) -> dict[str, Any]:
    chosen = ("open_beam", "wide_field", "size")
    return {name: value for name, value in asdict(asked).items() if name not in chosen}


def _check_places(scan: Scan, center: Any, partial: Partial, picture: Path | None) -> None:
    lists = (
        [Path(center)] if isinstance(center, str | os.PathLike) and Path(center).exists() else []
    )
    targets = [partial.output, partial.folder, *([picture] if picture else [])]
    guard.check_not_input(targets, scan._files + lists)
    if partial.kind == "tiff" and partial.output.parent == scan.path.resolve():
        raise ScanError(f"{partial.output}: would lie among the projections; choose another folder")
    if picture:
        optional("matplotlib", "scan")
        if picture.suffix.lower() != ".png":
            raise ScanError(f"{picture}: the preview must be a .png file")
        if picture.is_relative_to(partial.output) or picture.is_relative_to(partial.folder):
            raise ScanError(f"{picture}: the preview must lie outside the output")


@dataclass(frozen=True)
class _Run:
    scan: Scan
    partial: Partial
    runner: Local | Cluster
    budget: float
    workers: int
    progress: bool

    def fill(self, asked: Recipe, fingerprint: str) -> None:
        """Write every slice that is missing."""
        scan, partial = self.scan, self.partial
        fresh = not partial.metadata
        partial.clear() if fresh else partial.drop_decoded()
        recipe = asked if fresh else Recipe(**partial.metadata["parameters"])
        if not (rows := partial.missing(recipe.rows)).size:
            return
        scan = self._decoded(scan, recipe, rows, fresh)
        if fresh:
            recipe = completed(scan, asked)
            self.scan._beam = scan._beam
        plan = plan_for(scan, recipe, self.budget, self.workers)
        if scan is self.scan:  # a wide field of view may have left room for shorter slabs only
            scan = self._decoded(scan, recipe, rows, False)
        if fresh:
            shape = (len(rows), recipe.size, recipe.size)
            partial.create(shape, _metadata(self.scan, asked, recipe, fingerprint))
        slabs = list(plan.slabs(rows, scan._stacks[0].band))
        with self._bar("slices", "slice", len(recipe.rows), len(recipe.rows) - len(rows)) as bar:

            def done(slab: range, repairs: Repairs) -> None:
                partial.enter(slab, repairs)
                bar.update(len(slab))

            self.runner.run(Job(scan, recipe, partial.volume, plan.workers), plan, slabs, done)

    def _decoded(self, scan: Scan, recipe: Recipe, rows: Any, sample: bool) -> Scan:
        """Check the disk, and decode what each slab would otherwise decode again."""
        slab = plan_for(scan, recipe, self.budget, self.workers).slab
        needed = len(rows) * (4 * recipe.size**2 + 4096)
        packed = [stack for stack in scan._stacks if stack and needs_staging(stack, slab)]
        if not packed:
            self.partial.check_space(needed)
            return scan
        rows = np.union1d(rows, scan._sample_rows()) if sample else rows
        self.partial.check_space(needed + len(rows) * sum(stack.row_bytes for stack in packed))
        scan, tasks = staged(scan, rows, slab, self.partial.folder)
        each = max(stack.frames.decoder_bytes for stack in packed) + 3 * TILE_BYTES
        threads = max(1, min(self.workers, int(self.budget // each)))
        with self._bar("decoding", "block", len(tasks)) as bar:
            self.runner.call(tasks, threads, bar.update)
        return scan

    def _bar(self, title: str, unit: str, total: int, initial: int = 0) -> Any:
        hidden = None if self.progress else True  # None: unless on a terminal
        bar = optional("tqdm", "scan").tqdm
        return bar(desc=title, unit=unit, total=total, initial=initial, disable=hidden, leave=False)


def _metadata(scan: Scan, asked: Recipe, recipe: Recipe, fingerprint: str) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "software": f"radonops {__version__}",
        "scan": str(scan.path),
        "scan_shape": list(scan.shape),
        "fingerprint": fingerprint,
        "parameters": asdict(recipe),
        "requested": _request(asked),
        "angles": scan.angles.tolist(),
    }


def _finish(scan: Scan, partial: Partial, picture: Path | None, overwrite: bool) -> None:
    if picture:
        from ._preview import save_preview

        rows = range(*partial.metadata["parameters"]["slices"])
        title = f"{scan.path.name}, slice {rows[len(rows) // 2]}"
        save_preview(partial.volume.read(len(rows) // 2), title, partial.folder / "preview")
        with writing(picture):
            picture.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(partial.folder / "preview", picture)
    guard.check_replaceable(partial.output, partial.kind, overwrite)  # it may have appeared since
    partial.publish()
