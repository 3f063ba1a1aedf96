"""The path by which released programs and pickles find `FanBeam`."""

from .geometries import FanBeam

__all__ = ["FanBeam"]
