"""The rotation axis, found from a sinogram, with an estimate of its own error."""

from .fan import locate_any_axis, turning_sense
from .find import WORKING_BYTES, doubt_about, find_center, locate_axis
from .mirror import Estimate

__all__ = [
    "WORKING_BYTES",
    "Estimate",
    "doubt_about",
    "find_center",
    "locate_any_axis",
    "locate_axis",
    "turning_sense",
]
