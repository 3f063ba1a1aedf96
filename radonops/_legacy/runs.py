"""Runs that release 0.1.0 left unfinished. It recorded no steps, and missed many faults."""

import math
from dataclasses import replace
from typing import Any

import numpy as np


def is_read_differently(source: Any, partial: Any) -> bool:
    """Whether the run had the same files, but took other frames or angles from them."""
    then, angles = partial.metadata, source.facts.angles
    if then["fingerprint"] == source.fingerprint():
        return False
    same_angles = len(then["angles"]) == len(angles) and np.allclose(then["angles"], angles)
    untouched = all(file.stat().st_mtime <= partial.last_saved for file in source.files)
    return untouched and (same_angles or not source.angles_given)


def is_corrected_differently(then: Any, now: Any, partial: Any) -> bool:
    """Whether the flat correction, in the recipe `now`, finds what it did not find `then`."""
    more_dead = now.dead_per_row * partial.resumed > 1.25 * partial.repairs.dead_pixels
    same_beam = math.isclose(now.open_beam or 0, then.open_beam or 0, rel_tol=1e-4)
    same_rest = replace(now, dead_per_row=0, open_beam=then.open_beam) == then
    return more_dead or not (same_beam and same_rest)
