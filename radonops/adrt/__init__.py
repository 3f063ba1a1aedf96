"""The approximate discrete Radon transform: sums along digital lines."""

from .quadrant import ADRTQuadrant
from .transform import ADRT

__all__ = ["ADRT", "ADRTQuadrant"]
