"""Generic solvers for any PyLops operator. Nothing here knows a transform."""

from . import misfits, priors
from ._cg import cg
from ._dottest import dottest
from ._eigenvalues import condition_number, extreme_eigenvalues
from ._invert import invert
from ._mlem_sirt import mlem, sirt
from ._protocol import Accelerated
from ._proximal import proximal
from ._solution import ConvergenceWarning, Solution
from ._tikhonov import tikhonov
from ._total_variation import total_variation

__all__ = [
    "Accelerated",
    "ConvergenceWarning",
    "Solution",
    "cg",
    "condition_number",
    "dottest",
    "extreme_eigenvalues",
    "invert",
    "misfits",
    "mlem",
    "priors",
    "proximal",
    "sirt",
    "tikhonov",
    "total_variation",
]
