"""Tomography in parallel and fan beams, after Koshev, Helou and Miqueles, and in cone beams.

Each public name has a file here, and the geometries have a folder. The algorithms behind them are
grouped by the kind of beam, in `_parallel`, `_fan` and `_three_d`.
"""

from .angle_weights import AngleWeights
from .bst import BSTBackprojection
from .calibration import Calibration, calibrate
from .direct import DirectBackprojection
from .filtered import FilteredBackprojection
from .geometries import ConeBeam, FanBeam, ParallelBeam, ParallelBeam3D
from .logpolar import LogPolarBackprojection
from .polar_bst import PolarBSTBackprojection
from .radon import RadonTransform
from .ramp import RampFilter
from .reconstruct import fbp
from .regularisation import choose_lam

__all__ = [
    "AngleWeights",
    "BSTBackprojection",
    "Calibration",
    "ConeBeam",
    "DirectBackprojection",
    "FanBeam",
    "FilteredBackprojection",
    "LogPolarBackprojection",
    "ParallelBeam",
    "ParallelBeam3D",
    "PolarBSTBackprojection",
    "RadonTransform",
    "RampFilter",
    "calibrate",
    "choose_lam",
    "fbp",
]
