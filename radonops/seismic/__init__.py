"""Radon transforms of seismic gathers, on axes in physical units."""

from .hyperbolic_radon import HyperbolicRadon
from .tau_p import TauP
from .tau_p3d import TauP3D

__all__ = ["HyperbolicRadon", "TauP", "TauP3D"]
