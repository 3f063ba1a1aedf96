"""From a scan on disk to a volume on disk."""

import os
import time
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._options import Reading, declared
from .._runtime import checks as check
from .._runtime.limits import available_cores
from ._open import as_cone_beam, open_scan
from ._pipeline import output_checks
from ._pipeline.executors import executor_for
from ._pipeline.fill_volume import VolumeFiller
from ._pipeline.memory_plan import budget_bytes, check_budget
from ._pipeline.partial import Partial
from ._pipeline.request import named_files, requested
from ._scan import Scan, source_of
from ._shared.errors import ScanError, reading
from ._shared.geometry import used_geometry
from ._shared.recipe import Recipe
from ._shared.report import print_warnings
from ._steps.slices.feldkamp import Feldkamp
from ._summary import Summary
from ._writers import writer_for
from ._writers.contact_sheet import save_contact_sheet
from ._writers.preview import save_preview


def reconstruct(
    scan: Scan | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    center: ArrayLike | str | os.PathLike[str] | None = None,
    slices: slice | None = None,
    method: str = "bst",
    window: str = "ramp",
    lam: float | str | None = None,
    iterations: int | None = None,
    pad: str | None = None,
    rings: bool = False,
    flux: bool | str | slice | tuple[int, int] = False,
    zingers: bool = False,
    paganin: float | None = None,
    energy: str | None = None,
    distance: str | None = None,
    pixel_size: float | str | None = None,
    shifts: ArrayLike | str | os.PathLike[str] | None = None,
    source_distance: float | str | None = None,
    detector_distance: float | str | None = None,
    detector_pixel: float | str | None = None,
    center_row: float | str | None = None,
    sense: int | None = None,
    tilt: float | str | None = None,
    roll: float | str | None = None,
    misfit: str = "squares",
    bin: int = 1,
    region: str | tuple[slice, slice] | None = None,
    sweep: str | tuple[float, float, float] | None = None,
    dtype: DTypeLike = "float32",
    range: str | tuple[float, float] | None = None,
    preview: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    memory: float | str | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    **reading_options: Any,
) -> Summary:
    """Reconstruct a scan of any size, slab by slab, into a volume of shape (slices, n, n).

    Parameters
    ----------
    scan
        A scan from `open_scan`, or a path to pass to that function.
    output
        A name that ends in ``.tif``, ``.ij.tif`` (for ImageJ), ``.h5``, ``.nxs``, ``.zarr``
        (OME-Zarr), ``.mrc`` or ``.npy``, or a folder for one TIFF per slice. It appears only when
        it is complete; until then the work is kept beside it, in ``OUTPUT.partial``.
    center
        The detector column of the rotation axis; found from the data by default. For an axis that
        leans, give one for each slice: an array, a file that lists them, or ``"A:B"`` for the
        columns in the first and the last detector row.
    slices
        The detector rows to reconstruct; by default all.
    method
        A backprojector of `radonops.fbp`, or ``"tv"``, ``"tgv"``, ``"tikhonov"`` or ``"sirt"``; see
        `solve_slice`. Where there are flats, the solvers weigh each ray by its photon count.
    window
        See `radonops.fbp`.
    lam
        The strength of the smoothing. For filtered backprojection it is the λ of
        `radonops.RampFilter`, by default 0. For a solver it is the weight of the prior, by default
        ``"auto"``, which chooses one value for the whole scan from its noise.
    iterations
        The number of steps of SIRT, by default 100. For the other solvers, the limit on the steps.
    pad
        ``"zero"`` or ``"edge"``; by default ``"edge"`` if the sample is wider than the detector.
    rings
        Whether to remove rings; see `remove_rings`.
    flux
        Whether to scale each frame so that its open beam matches the flat's. ``"A:B"`` or a slice
        names the open-beam columns; with True they are found from the data.
    zingers
        Whether to replace bright specks in projections, flats and darks.
    paganin
        δ/β of the sample, for Paganin's phase retrieval; see `retrieve_phase`.
    energy, distance
        The beam's energy and the distance from the sample to the detector, for `paganin`. They need
        units, as in ``"25keV"`` and ``"300mm"``. By default the stored values are used.
    pixel_size
        The size of an unbinned pixel at the axis: a number in any unit of length, or text such as
        ``"1.3um"``. The volume then holds attenuation per that unit, instead of per unbinned pixel.
    shifts
        One shift for each projection, in pixels, which is added to `center`: an array, or a file.
    source_distance
        The distance from the source to the axis, such as ``"308.7mm"``. It makes the scan a cone
        beam, or a fan beam if it has one row. ``"inf"`` means parallel rays. By default, the
        distance in a Nikon or SkyScan file is used.
    detector_distance, detector_pixel
        The distance from the source to the detector, and the size of a detector pixel. In place of
        both you may give `pixel_size`, which is that size divided by the magnification.
    center_row
        The detector row that is level with the source of a cone beam, or ``"auto"``. By default it
        is the row in the scanner's file, or else the middle row.
    sense
        The sense of rotation: 1 takes the angles as they are, and −1 reverses their signs. By
        default it is found from the data, except that it is 1 for parallel rays with no tilt.
    tilt
        For laminography: the `tilt` of `radonops.ConeBeam` or `radonops.ParallelBeam3D`, in
        degrees, or ``"auto"``. By default it is the tilt in the scanner's file, or else 0.
    roll
        The lean of the rotation axis in the frames, in degrees, or ``"auto"``. It is positive if
        the axis' column number grows with the row number. By default it is the roll in the
        scanner's file, or else 0.
    misfit
        ``"transmission"`` makes ``"tv"`` and ``"tgv"`` fit the raw counts instead of the line
        integrals. Use it if there are few photons.
    bin
        Averages this many detector rows and columns. `center`, `slices`, `shifts`, `sweep` and
        `flux` stay in unbinned pixels.
    region
        The part of each slice to reconstruct, as ``"Y0:Y1,X0:X1"`` or two slices. These are
        indices into the slice that the same call gives without it.
    sweep
        ``"A:B:STEP"`` or three numbers: one slice for each trial centre from A up to and including
        B. It uses the one row in `slices`, or else the middle row.
    dtype
        ``"float32"``, ``"uint8"`` or ``"uint16"``. Integers have one scale for the whole volume.
    range
        ``"LO:HI"`` or two numbers: the values of the lowest and the highest integer. Values beyond
        them are clipped. By default the range is estimated from a few slices.
    preview
        A ``.png`` file for a picture of the middle slice, or of all slices of a sweep.
    overwrite
        Whether to replace an existing output, preview or unfinished run.
    resume
        Whether to continue an unfinished run. Its input and parameters must be the same.
    memory
        The limit on the memory for arrays, in bytes or as text such as ``"500MB"``. On a cluster it
        applies to each task. The default is half of this machine's memory, but a run takes only
        as much as makes it faster.
    workers
        The number of threads. By default, the cores that this process may use; on a cluster, one
        for each task.
    client
        A ``distributed.Client`` or a scheduler's address, to run the slabs on Dask. Its workers
        must see the scan and the output under the same paths.
    progress
        Whether to show a progress bar when standard error is a terminal.
    **reading_options
        The keywords of `open_scan`, such as `angles` or `flats`, if `scan` is a path.

    Returns
    -------
    Summary
        The parameters that were chosen, the faults that were repaired, and the warnings. Each
        warning is also printed on standard error, as soon as it is known.

    Raises
    ------
    ScanError
        If the scan is damaged, the output exists, or the disk is too small.
    """
    options, started = dict(locals()), time.perf_counter()
    for name in reading_options:
        if name not in declared(Reading):
            raise TypeError(f"reconstruct() got an unexpected keyword argument {name!r}")
        if isinstance(scan, Scan):
            raise TypeError(f"`{name}` says how to read a scan: give it to open_scan")
    source = source_of(scan if isinstance(scan, Scan) else open_scan(scan, **reading_options))
    asked = requested(source.facts, options)
    if workers is None:
        workers = available_cores() if client is None else 1
    limits = (budget_bytes(memory), check.integer("workers", workers))
    writer = writer_for(output)
    partial = Partial(Path(output).resolve(), writer)
    picture = None if preview is None else Path(preview).resolve()
    output_checks.check_places(source, list(named_files(options).values()), partial, picture)
    check_budget(source, asked, *limits)
    source = as_cone_beam(source, asked.source_pixels)
    request, rows = asked.request(), asked.rows

    with partial.claimed():
        if resume:
            source = output_checks.as_read_before(source, partial)
        fingerprint = source.fingerprint()
        metadata = output_checks.earlier_work(
            source, partial, fingerprint, request, resume, overwrite
        )
        if metadata is not None:
            repairs, resumed = {}, len(rows)
            picture = picture if picture and (overwrite or not picture.exists()) else None
            print_warnings(metadata.get("warnings", []))
        else:
            output_checks.check_replaceable(partial.output, overwrite, writer)
            if picture:
                output_checks.check_replaceable(picture, overwrite)
            with executor_for(client) as executor, partial.fenced(executor.outlives_run):
                VolumeFiller(source, partial, executor, *limits, progress).fill(asked, fingerprint)
            if source.fingerprint() != fingerprint:
                raise ScanError(
                    f"{source.facts.path}: changed while it was read, so the volume may be wrong "
                    "and the run cannot resume; once the scan is complete, start again with "
                    "`overwrite=True`"
                )
            output_checks.check_replaceable(partial.output, overwrite, writer)  # it may be new
            partial.publish()
            metadata, repairs, resumed = partial.metadata, partial.repairs.counts(), partial.resumed
    volume = writer(partial.output, metadata)
    if picture and asked.sweep:
        labels = [f"center {trial:g}" for trial in asked.center]
        title = f"{source.facts.path.name}, slice {asked.slices[0]}"
        with reading(volume.path):
            save_contact_sheet(volume.values, labels, title, picture)
    elif picture:
        middle = volume.shape[0] // 2
        with reading(volume.path):
            image = volume.values(middle)
        corner = [part[0] or 0 for part in metadata["parameters"].get("region") or [[0], [0]]]
        save_preview(image, corner, f"{source.facts.path.name}, slice {rows[middle]}", picture)
    decisions = [(label, text) for label, text in metadata.get("decisions", [])]
    return Summary(
        partial.output,
        volume.shape,
        metadata["parameters"],
        repairs,
        resumed,
        time.perf_counter() - started,
        request,
        metadata.get("warnings", []),
        [line for line in decisions if line not in source.report.decisions],
        metadata.get("scale"),
        volume.advice,
        Feldkamp.name in metadata.get("steps", ()),
        (volume.voxel_size, volume.voxel_unit),
        used_geometry(source.facts, Recipe.of(metadata["parameters"])),
    )
