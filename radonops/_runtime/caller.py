"""Warnings that point at the user's own line, and a way for the library to suppress its own."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

# The categories that are withheld, the innermost first, each with the list of its messages.
_withheld: ContextVar[tuple[tuple[type[Warning], list[str]], ...]]
_withheld = ContextVar("withheld", default=())


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside radonops, however deep the call is."""
    for kind, messages in _withheld.get():
        if issubclass(category, kind):
            messages.append(message)
            return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "radonops":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def withheld_warnings(category: type[Warning] = Warning) -> Iterator[list[str]]:
    """Collect the messages that `warn` gets in this block, and show none of them.

    This holds for the calling thread, and for the work that it gives to our thread pool.
    ``warnings.catch_warnings`` changes the filters of the whole process, and if two threads use it
    at once, the change may become permanent. So the library never uses it.
    """
    messages: list[str] = []
    token = _withheld.set(((category, messages), *_withheld.get()))
    try:
        yield messages
    finally:
        _withheld.reset(token)
