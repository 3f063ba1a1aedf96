"""The base operator and its algebra. Only what a new operator needs is public."""

from .._runtime.foreign import describe as _describe
from .operator import Operator, planned

__all__ = ["Operator", "planned"]

_describe.install()
