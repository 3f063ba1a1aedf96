"""numba's compiler, without the work that our kernels do not need, and with word of a long wait.

numba optimises each function twice and makes machine code of it. For a step that is only ever
inlined, all that is done again in its kernel, so it is left out here.
"""

import contextlib
import gc
import math
import sys
import time
import types
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen
from numba.core.compiler import Compiler

_LONG = 2.0  # seconds
# The shortcuts replace private methods of numba. Later versions work without them, until tested.
_NEWEST_KNOWN = (0, 68)


class _KernelCode(getattr(codegen, "JITCodeLibrary", object)):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Simplify our own function only, and not the long wrapper that unpacks its arguments."""
        if numba.version_info.short < _NEWEST_KNOWN:  # earlier versions want the module itself
            return super()._optimize_functions(module)
        module.data_layout = self._codegen._data_layout
        functions = [f for f in module.functions if not f.is_declaration]
        ours = [f for f in functions if not f.name.startswith(("_ZN7cpython", "NRT_"))]
        super()._optimize_functions(types.SimpleNamespace(functions=ours))


class _InlinedCode(_KernelCode):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Keep the code for kernels to link, and assemble only the variables that numba sets."""
        code = self._shared_module = self._final_module
        for function in code.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # a kernel drops it once it is inlined
        variables = [str(v) for v in code.global_variables if v.linkage == llvm.Linkage.common]
        self._final_module = llvm.parse_assembly("\n".join(variables))


class LeanCompiler(Compiler):
    """The `pipeline_class` of our kernels and their steps."""

    def compile_extra(self, function: Any) -> Any:
        if numba.version_info.short <= _NEWEST_KNOWN:
            kind = _InlinedCode if self.state.flags.forceinline else _KernelCode
            self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        with notice.compiling(), _collector_paused():
            return super().compile_extra(function)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """numba makes so many objects that the collector would walk all of SciPy, again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Notice:
    """Says once, where a person is watching, that a compilation is taking long."""

    def __init__(self) -> None:
        self.due = True
        self._began = self._last = -math.inf
        self._depth = 0

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Time one function. Kernels that follow each other closely are one wait."""
        if not self._depth and time.monotonic() - self._last > _LONG / 2:
            self._began = time.monotonic()
        self._depth += 1
        self._check()
        try:
            yield
        finally:
            self._depth -= 1
        self._check()

    def _check(self) -> None:
        self._last = time.monotonic()
        if self.due and self._last - self._began > _LONG:
            self.due = False
            with contextlib.suppress(AttributeError, OSError, ValueError):  # no stream, or closed
                if sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"):
                    text = "radonops: compiling for this processor; later runs will start quickly"
                    print(text, file=sys.stderr, flush=True)


notice = _Notice()
