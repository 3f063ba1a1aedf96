"""The path from which earlier releases imported `radonops.seismic.TauP`. Their pickles name it."""

import importlib
from typing import Any

__all__ = ["TauP"]  # noqa: F822


def __getattr__(name: str) -> Any:
    """Load the class on first use, because its family imports this one."""
    if name == "TauP":
        return importlib.import_module("radonops.seismic").TauP
    raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
