"""Compiled kernels on disk.

numba's own cache watches only the kernel's file, so it misses a changed helper. It numbers its
files through a shared index, so processes that save together can swap their machine code. And it
ignores a folder that it cannot write to. Here a file's path says all that it was made from: the
source, the signature, the processor and the compiler. `kernel_folders` says where the files go.
"""

import contextlib
import functools
import hashlib
import importlib.util
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from ..disk import disk_cache
from . import kernel_folders

_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

unsaved: list[Path] = []  # for each kernel that could not be saved, the first folder that was tried


class KernelCache:
    """The cache of one kernel. A damaged or unwritable one only costs a compilation.

    Whatever else numba asks of it goes to `fallback`, the cache that stores nothing.
    """

    def __init__(self, function: Callable[..., Any], fallback: Any) -> None:
        self._fallback = fallback
        self._name = f"{function.__module__.removeprefix('radonops.')}.{function.__name__}"
        self._source = source_digest(function.__module__)  # now: an upgrade may replace the files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fallback, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled code from the first folder that has it, or None."""
        with contextlib.suppress(Exception):
            name = self._file_name(signature, context.codegen())
            for folder in kernel_folders.to_read():
                if stored := disk_cache.read(folder / name):
                    kernel_folders.mark_as_used(folder)
                    if kernel_folders.filling.is_set() and folder != kernel_folders.shared():
                        self._store(name, stored)  # other users cannot read this user's folder
                    context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store newly compiled code."""
        with contextlib.suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # those are addresses in this process
                name = self._file_name(signature, compiled.codegen)
                self._store(name, dumps(compiled._reduce()))

    def _store(self, name: str, content: bytes) -> None:
        """Write to the first folder that allows it, and delete the code of an older source."""
        folders = kernel_folders.to_write()
        saved = next((each for each in folders if disk_cache.write(each / name, content)), None)
        if saved is None:
            return unsaved.append(folders[0])
        for path in saved.glob(f"{self._name}-*.kernel"):
            if self._source not in path.name:
                path.unlink(missing_ok=True)
        kernel_folders.delete_old_versions(saved)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        variant = _digest(repr((signature, codegen.magic_tuple())))
        return f"{self._name}-{self._source}-{variant}.kernel"


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a loaded module's source, and of all ours that it imports, at any depth."""
    found, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _read(name)
            waiting += imported
    return _digest(repr(sorted(found.items())))


@functools.cache
def _read(name: str) -> tuple[str, list[str]]:
    """The digest of one module's source, and the modules that it imports by relative names."""
    module = sys.modules[name]
    source = Path(module.__file__ or "").read_text(encoding="utf-8")
    imported = []
    for relative, members in _RELATIVE_IMPORT.findall(source):
        parent = importlib.util.resolve_name(relative, module.__package__)
        for member in re.findall(r"(\w+)(?: as \w+)?", members):
            imported.append(f"{parent}.{member}" if f"{parent}.{member}" in sys.modules else parent)
    return _digest(source), [name for name in imported if name in sys.modules]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
