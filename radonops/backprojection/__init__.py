"""Parallel-beam and fan-beam tomography, after Koshev, Helou and Miqueles."""

from .angle_weights import AngleWeights
from .bst import BSTBackprojection
from .direct import DirectBackprojection
from .filtered import FilteredBackprojection
from .geometries import FanBeam, ParallelBeam
from .logpolar import LogPolarBackprojection
from .polar_bst import PolarBSTBackprojection
from .radon import RadonTransform
from .ramp import RampFilter
from .reconstruct import fbp
from .regularisation import choose_lam

__all__ = [
    "AngleWeights",
    "BSTBackprojection",
    "DirectBackprojection",
    "FanBeam",
    "FilteredBackprojection",
    "LogPolarBackprojection",
    "ParallelBeam",
    "PolarBSTBackprojection",
    "RadonTransform",
    "RampFilter",
    "choose_lam",
    "fbp",
]
