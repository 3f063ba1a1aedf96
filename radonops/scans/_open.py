"""From a path to a `Scan`."""

import functools
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._options import Reading, declared
from .._runtime import checks as check
from ._readers import reader_for
from ._readers.angles import INFERRED, likely_angles, listed_angles, scan_angles
from ._readers.given_fields import Place, fit_fields, given_fields
from ._readers.hdf5 import HDF5
from ._readers.reader import Given
from ._readers.source import Source
from ._readings.layout import settle_axis, settle_order
from ._readings.span import assumed_angles
from ._scan import Scan
from ._shared.errors import ScanError
from ._shared.report import Report


def open_scan(
    path: str | os.PathLike[str],
    *,
    angles: ArrayLike | str | os.PathLike[str] | None = None,
    endpoint: bool = False,
    angle_unit: str | None = None,
    flats: Place | Sequence[Place] | None = None,
    darks: Place | Sequence[Place] | None = None,
    dataset: str | None = None,
    order: str | None = None,
    values: str | None = None,
    axis: str | None = None,
) -> Scan:
    """Find the frames, flats, darks and angles of a scan. It reads headers and a few frames.

    Parameters
    ----------
    path
        A Data Exchange or NeXus file, a folder of TIFF, PNG or FITS projections, a Nikon
        ``.xtekct`` file or a SkyScan log, an MRC tilt series, or a sinogram or a stack of them in
        an image or ``.npy`` file.
    angles
        An array in radians, ``"START:STOP"`` in degrees, a file that lists them, or a path inside
        the scan's HDF5 file. By default the stored angles, or else 0 to 180 degrees, or to 360 if
        the data show a full turn.
    endpoint
        Whether the last projection of a range lies at STOP.
    angle_unit
        ``"degrees"`` or ``"radians"``, to overrule the stored or guessed unit.
    flats, darks
        A file, a folder of TIFF files, a path inside the scan's HDF5 file, or ``"FILE::PATH"`` for
        one inside another; or a list of these. Several sets of flats are taken as spread evenly
        from before the scan to after it. By default, those that the scan holds.
    dataset
        The HDF5 path of the frames or of their entry, where a file holds several scans.
    order
        Whether the stored images are ``"projections"`` or ``"sinograms"``. By default, what the
        file says, or else what the angles, the flats or the data show.
    values
        ``"intensities"`` or ``"line-integrals"``. By default intensities if there are flats, and
        otherwise told from the data.
    axis
        Whether the rotation axis is ``"vertical"`` or ``"horizontal"`` in the frames. By default
        told from the data. With a horizontal axis, each column of the frames gives one slice.

    Returns
    -------
    Scan
        Print it to see what was found and what was assumed.

    Raises
    ------
    ScanError
        If a file is missing, damaged or ambiguous.
    """
    options = dict(locals())
    for name, details in declared(Reading).items():
        if "choices" in details and options[name] is not None:
            check.choice(name, options[name], details["choices"])
    path = Path(path).absolute()
    given: Any = Path(angles) if isinstance(angles, os.PathLike) else angles
    reader, report = reader_for(path), Report()
    if dataset is not None and reader is not HDF5:
        raise ScanError(f"{path}: `dataset='{dataset}'` applies only to HDF5 files")
    places = {"flats": flats, "darks": darks}
    fields = {role: given_fields(path, role, at, report) for role, at in places.items() if at}
    contents = reader.scan(path, Given(given, dataset, order, fields))
    contents.report.add(report)
    for role, stacks in fields.items():
        setattr(contents, role, stacks[0])
    listed = listed_angles(given) if contents.angles is None else contents.angles
    likely = functools.partial(likely_angles, given, listed, angle_unit)
    with contents.projections.frames.keeping_samples():
        settle_order(contents, order, None if listed is None else listed.size, likely)
        fit_fields(contents, fields)
        settle_axis(contents, axis, likely)
        if min(len(contents.projections), contents.projections.frame_shape[1]) < 2:
            raise ScanError(
                f"{path}: a scan needs at least 2 projections of 2 columns, got "
                f"{len(contents.projections)} of shape {contents.projections.frame_shape}"
            )
        if given is None and contents.angles is None:
            source = (contents.source_distance or 0) / (contents.pixel_size or 1) * contents.is_cone
            radians, is_told = assumed_angles(contents, endpoint, source)
            return Scan(path, contents, radians, INFERRED[is_told], values)
    return Scan(path, contents, *scan_angles(path, contents, given, endpoint, angle_unit), values)


def as_cone_beam(scan: Source, source: float) -> Source:
    """The scan with its span chosen again, if that was done without knowing of the `source`.

    The source lies this many pixels from the axis, and 0 stands for parallel rays.
    """
    span = np.ptp(scan.facts.angles)
    is_full = span + 1.5 * span / len(scan.facts.angles) > 2 * np.pi
    if not source or not scan.facts.has_own_span or scan.facts.is_cone or is_full:
        return scan
    contents = replace(scan.contents, report=scan.report.copy())
    with contents.projections.frames.keeping_samples():
        angles, is_told = assumed_angles(contents, bool(np.isclose(span, np.pi)), source)
    return Source(scan.facts.path, contents, angles, INFERRED[is_told], scan.facts.values)
