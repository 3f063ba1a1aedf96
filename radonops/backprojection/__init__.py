"""Parallel-beam tomography, after Koshev, Helou and Miqueles."""

from .angle_weights import AngleWeights
from .bst import BSTBackprojection
from .geometry import ParallelBeam
from .radon import RadonTransform
from .ramp import RampFilter
from .reconstruct import fbp

__all__ = [
    "AngleWeights",
    "BSTBackprojection",
    "ParallelBeam",
    "RadonTransform",
    "RampFilter",
    "fbp",
]
