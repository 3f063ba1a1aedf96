"""Fast Radon transforms as PyLops linear operators with exact adjoints."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from ._old_names import add_aliases as _add_aliases

__version__ = "0.4.0"

_add_aliases()

# In a clone, `solvers` is a link to the folder beside this one. Git without symbolic links (its
# default on Windows) writes a text file instead, so look for the folder itself.
if os.path.isfile(os.path.join(__path__[0], "solvers")):
    __path__.append(os.path.dirname(__path__[0]))

# Names load on first use: importing PyLops takes seconds, and `radonops --help` must not wait.
_HOMES = {
    "ADRT": "adrt",
    "ADRTQuadrant": "adrt",
    "AngleWeights": "backprojection",
    "BSTBackprojection": "backprojection",
    "Calibration": "backprojection",
    "ConeBeam": "backprojection",
    "DirectBackprojection": "backprojection",
    "FanBeam": "backprojection",
    "FilteredBackprojection": "backprojection",
    "LogPolarBackprojection": "backprojection",
    "ParallelBeam": "backprojection",
    "ParallelBeam3D": "backprojection",
    "PolarBSTBackprojection": "backprojection",
    "RadonTransform": "backprojection",
    "RampFilter": "backprojection",
    "calibrate": "backprojection",
    "choose_lam": "backprojection",
    "fbp": "backprojection",
    "clear_caches": "_runtime.buffers.caches",
    "portable": "core._portable",
    "PaganinFilter": "scans",
    "FractionalFT": "pseudopolar",
    "PseudopolarFT": "pseudopolar",
    "PseudopolarFT3D": "pseudopolar",
    "PseudopolarWeights": "pseudopolar",
    "SlantStack": "pseudopolar",
    "SlantStack3D": "pseudopolar",
    "SlantStackFilter": "pseudopolar",
    "HyperbolicRadon": "seismic",
    "TauP": "seismic",
    "TauP3D": "seismic",
}
_MODULES = (
    "adrt",
    "autodiff",
    "backprojection",
    "compat",
    "core",
    "datasets",
    "phantoms",
    "plotting",
    "pseudopolar",
    "scans",
    "seismic",
    "solvers",
)

if TYPE_CHECKING:
    from ._runtime.buffers.caches import clear_caches as clear_caches
    from .adrt import ADRT as ADRT
    from .adrt import ADRTQuadrant as ADRTQuadrant
    from .backprojection import AngleWeights as AngleWeights
    from .backprojection import BSTBackprojection as BSTBackprojection
    from .backprojection import Calibration as Calibration
    from .backprojection import ConeBeam as ConeBeam
    from .backprojection import DirectBackprojection as DirectBackprojection
    from .backprojection import FanBeam as FanBeam
    from .backprojection import FilteredBackprojection as FilteredBackprojection
    from .backprojection import LogPolarBackprojection as LogPolarBackprojection
    from .backprojection import ParallelBeam as ParallelBeam
    from .backprojection import ParallelBeam3D as ParallelBeam3D
    from .backprojection import PolarBSTBackprojection as PolarBSTBackprojection
    from .backprojection import RadonTransform as RadonTransform
    from .backprojection import RampFilter as RampFilter
    from .backprojection import calibrate as calibrate
    from .backprojection import choose_lam as choose_lam
    from .backprojection import fbp as fbp
    from .core._portable import portable as portable
    from .pseudopolar import FractionalFT as FractionalFT
    from .pseudopolar import PseudopolarFT as PseudopolarFT
    from .pseudopolar import PseudopolarFT3D as PseudopolarFT3D
    from .pseudopolar import PseudopolarWeights as PseudopolarWeights
    from .pseudopolar import SlantStack as SlantStack
    from .pseudopolar import SlantStack3D as SlantStack3D
    from .pseudopolar import SlantStackFilter as SlantStackFilter
    from .scans import PaganinFilter as PaganinFilter
    from .seismic import HyperbolicRadon as HyperbolicRadon
    from .seismic import TauP as TauP
    from .seismic import TauP3D as TauP3D
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        if name in _MODULES:
            return importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES, *_MODULES})
