"""The kinds of scan. Each is one file, and supplies its projector, its FBP and its solver aids."""

from .fan_beam import FanBeam
from .parallel_beam import ParallelBeam

__all__ = ["FanBeam", "ParallelBeam"]
