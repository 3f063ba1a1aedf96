"""Checks for resuming the runs that earlier releases left unfinished.

Release 0.1.0 recorded no steps, and missed many faults in the data that are now corrected.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np


def at_earlier_angles(source: Any, metadata: dict[str, Any]) -> Any:
    """The scan with the angles of a run of 0.2.0 or 0.3.0, if they are the only difference."""
    angles = np.array(metadata.get("angles", ()))
    if source.angles_given or angles.shape != source.facts.angles.shape:
        return source
    earlier = source.with_angles(angles)
    return earlier if earlier.fingerprint() == metadata["fingerprint"] else source


def is_read_differently(source: Any, partial: Any) -> bool:
    """Whether the run had the same files, but took other frames or angles from them."""
    then, angles = partial.metadata, source.facts.angles
    if then["fingerprint"] == source.fingerprint():
        return False
    same_angles = len(then["angles"]) == len(angles) and np.allclose(then["angles"], angles)
    untouched = all(file.stat().st_mtime <= partial.last_saved for file in source.files)
    return untouched and (same_angles or not source.angles_given)


def is_corrected_differently(then: Any, now: Any, partial: Any) -> bool:
    """Whether the flat correction of the recipe `now` differs from that of the run's, `then`."""
    more_dead = now.dead_per_row * partial.resumed > 1.25 * partial.repairs.dead_pixels
    same_beam = math.isclose(now.open_beam or 0, then.open_beam or 0, rel_tol=1e-4)
    same_rest = replace(now, dead_per_row=0, open_beam=then.open_beam) == then
    return more_dead or not (same_beam and same_rest)
