"""What the transforms share. Only what a new operator needs is public."""

from .operator import Operator, planned

__all__ = ["Operator", "planned"]
