"""Fast Radon transforms as PyLops linear operators with exact adjoints."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use: importing PyLops takes seconds, and `radonops --help` must not wait.
_HOMES = {
    "AngleWeights": "backprojection",
    "BSTBackprojection": "backprojection",
    "ParallelBeam": "backprojection",
    "RadonTransform": "backprojection",
    "RampFilter": "backprojection",
    "fbp": "backprojection",
}
_MODULES = (
    "adrt",
    "backprojection",
    "core",
    "phantoms",
    "plotting",
    "pseudopolar",
    "scans",
    "solvers",
)

if TYPE_CHECKING:
    from .backprojection import *  # noqa: F403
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
