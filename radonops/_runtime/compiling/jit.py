"""The decorators that compile kernels with numba."""

import contextlib
import os
from collections.abc import Callable
from typing import Any

import numba

from .compiler import LeanCompiler

# Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
_OPTIONS |= {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": LeanCompiler}

if numba.config.DISABLE_JIT:
    raise ImportError(
        "radonops cannot run with NUMBA_DISABLE_JIT set, because its kernels use vector "
        "instructions that exist only in compiled code: unset that variable"
    )

with contextlib.suppress(ImportError, AttributeError):  # numba's lock is private; Windows: no fork
    from numba.core.compiler_lock import global_compiler_lock

    os.register_at_fork(  # a child must not inherit the lock of a compiling thread
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def kernel(function: Callable[..., Any], allocates: bool = False) -> Callable[..., Any]:
    """Compile `function` on first use. It releases the GIL, and is cached on disk if possible.

    It may not make arrays, which spares numba the counting of references, and much compiling.
    """
    compiled = numba.njit(_nrt=allocates, **_OPTIONS)(function)
    # With nowhere to write, or a numba whose private classes have changed, each process compiles.
    with contextlib.suppress(Exception):
        from .kernel_cache import KernelCache

        compiled._cache = KernelCache(function, compiled._cache)
    return compiled


def allocating_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `kernel` that may make arrays, or assign one to a slice of another."""
    return kernel(function, allocates=True)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` as a step of other kernels; it cannot be called from Python."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
