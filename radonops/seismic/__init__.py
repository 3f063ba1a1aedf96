"""Radon transforms of seismic gathers, on axes in physical units."""

from .tau_p import TauP

__all__ = ["TauP"]
