"""The home of all that stays in memory between calls: plans, tables and spare buffers."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Build = TypeVar("_Build", bound=Callable[..., Any])
_emptiers: list[Callable[[], None]] = []


def kept(count: int) -> Callable[[_Build], _Build]:
    """Decorator that keeps a function's latest `count` results, until `clear_caches`."""

    def decorate(build: _Build) -> _Build:
        cached = functools.lru_cache(count)(build)
        on_clear(cached.cache_clear)
        return cast(_Build, cached)

    return decorate


def on_clear(empty: Callable[[], None]) -> None:
    """Let `clear_caches` call `empty`."""
    _emptiers.append(empty)


def clear_caches() -> None:
    """Free the plans, tables and spare buffers that radonops keeps in memory between calls.

    They are built again when they are needed. An operator keeps its own plan until it is deleted,
    and the compiled kernels on disk stay.

    Examples
    --------
    >>> clear_caches()
    """
    for empty in reversed(_emptiers):  # the pools of buffers last, as freed plans may fill them
        empty()
