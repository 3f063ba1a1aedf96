"""Let ``pylops.utils.describe`` look inside our expressions.

It tests for the exact classes of PyLops' own expressions and cannot be extended. So its two
recursive functions are wrapped, to be handed PyLops' twin of each expression of ours. In a PyLops
that lacks these functions, ``describe`` shows such an expression as one symbol.
"""

import functools
import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import pylops.utils

from .expressions import ADJOINT, MULTIPLE, POWER, PRODUCT, PYLOPS_CLASSES, SUM, TRANSPOSE, parts

_SHOWN = {PRODUCT, SUM, MULTIPLE, ADJOINT, TRANSPOSE} & PYLOPS_CLASSES.keys()


def install() -> None:
    """Wrap the functions now, or when the user imports them: that loads SymPy, which is slow."""
    if module := sys.modules.get("pylops.utils.describe"):
        _wrap_functions(module)
    elif type(pylops.utils) is ModuleType:
        pylops.utils.__class__ = _AwaitingDescribe


class _AwaitingDescribe(ModuleType):
    """The package ``pylops.utils``, until an import gives it the attribute ``describe``."""

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "describe":
            super().__setattr__("__class__", ModuleType)
            _wrap_functions(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.__name__,)  # as cloudpickle treats a plain module


def _wrap_functions(module: Any) -> None:
    for name in ("_describe", "_describeop"):
        if callable(function := getattr(module, name, None)):
            setattr(module, name, _given_twins(function))


def _given_twins(describe: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(describe)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return describe(*map(_twin, args), **kwargs)

    return wrapper


def _twin(op: Any) -> Any:
    """An expression of ours in PyLops' classes, unless it has a name. All else stays as it is."""
    if not hasattr(op, "_made_from") or op.name is not None:
        return op
    how, given = parts(op)
    if how is POWER and given[1]:
        return _twin(functools.reduce(PRODUCT, given[:1] * given[1]))
    return PYLOPS_CLASSES[how](*given) if how in _SHOWN else op
