"""Generic solvers for any PyLops operator. Nothing here knows a transform."""

from ._dottest import dottest

__all__ = ["dottest"]
