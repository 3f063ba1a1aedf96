"""The pseudopolar FT and the fast slant stack of Averbuch et al."""

from .fractional_ft import FractionalFT
from .pseudopolar_ft import PseudopolarFT
from .pseudopolar_ft3d import PseudopolarFT3D
from .pseudopolar_weights import PseudopolarWeights
from .slant_stack import SlantStack
from .slant_stack3d import SlantStack3D
from .slant_stack_filter import SlantStackFilter
from .tau_p import __getattr__ as __getattr__  # gives TauP, as earlier releases did

__all__ = [
    "FractionalFT",
    "PseudopolarFT",
    "PseudopolarFT3D",
    "PseudopolarWeights",
    "SlantStack",
    "SlantStack3D",
    "SlantStackFilter",
    "TauP",
]
