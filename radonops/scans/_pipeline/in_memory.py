"""Uses of the steps that write nothing: `Scan.sinograms`, and the report of ``radonops info``."""

from dataclasses import replace

import numpy as np

from ..._extras import MissingExtraError
from ..._runtime.buffers.memory import require_memory
from ..._runtime.checks import Array
from ..._runtime.limits import available_cores
from .._readers.source import Source
from .._shared.errors import ScanError
from .._shared.recipe import Recipe
from .._shared.report import Report, print_warnings
from .._steps.beam import Beam
from .._steps.check import Check
from .._steps.flat_correction import FlatCorrection
from .._steps.step import Slab
from .request import requested
from .survey import completed


def correction_recipe(source: Source) -> Recipe:
    """Choose the flat correction's parameters, and print any warnings about the scan."""
    report = source.report.copy()
    recipe = completed(source, requested(source.facts, {}), report, [FlatCorrection, Beam, Check])
    print_warnings(report.warnings)
    return recipe


def line_integrals(source: Source, recipe: Recipe, slices: slice | None) -> Array:
    """The sinograms of some detector rows, after the flat correction alone."""
    recipe = replace(recipe, slices=requested(source.facts, {"slices": slices}).slices)
    rows, (_, count, width) = recipe.rows, source.facts.shape
    shape = (len(rows), count, width)
    require_memory(len(rows) * (source.row_bytes + 4 * count * width), f"shape {shape}")
    sinograms = np.empty(shape, np.float32)
    slab = Slab(rows, *source.read(np.array(rows)), sinograms, workers=available_cores())
    return FlatCorrection(source.facts, recipe).apply(slab, rows).sinograms


def full_report(source: Source) -> Report:
    """The decisions and the warnings of a run with no options."""
    report = source.report.copy()
    try:
        completed(source, requested(source.facts, {}), report)
    except (ScanError, MissingExtraError) as error:
        # Even the first step failed, so there is no report.
        if report.decisions == source.report.decisions:
            raise
        report.warn(str(error).removeprefix(f"{source.facts.path}: "))
    return report
