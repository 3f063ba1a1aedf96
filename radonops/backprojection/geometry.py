"""The path by which released programs and pickles find `ParallelBeam`."""

from .geometries import ParallelBeam

__all__ = ["ParallelBeam"]
