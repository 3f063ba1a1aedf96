"""The one module that imports pyFFTW: 1-D transforms of blocks of rows.

A block of about 16 rows stays in cache and is measured in a fraction of a second, where a plan
for a whole image takes many seconds. Each block owns its buffers and serves one thread at a
time, so FFTW never sees a caller's array, nor a misaligned one.
"""

import contextlib
import ctypes
import functools
import os
import re
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyfftw
from numpy.typing import DTypeLike

from ..buffers.caches import on_clear
from ..buffers.memory import aligned, padded_length
from ..checks import Array, choice, complex_dtype
from ..cores.threads import fork_safe_lock
from . import wisdom

Call: TypeAlias = tuple[int, int]  # a C function and its argument, for `simd.call`
Transform: TypeAlias = tuple[Array, Array, Call]

ROWS = 16
_KEPT_BYTES = 128 << 20
_KEPT_BLOCKS = 512
_SHORTEST_MEASURED = 128  # for shorter rows, measuring costs more than it ever saves
_EFFORTS = ("estimate", "measure", "patient")

_planner = fork_safe_lock()  # FFTW makes and destroys plans in one thread at a time
_shelf = fork_safe_lock()  # guards _idle; never held together with _planner
_idle: list["Block"] = []  # the most recently used is last


@functools.lru_cache(1024)
def fast_length(n: int, multiple: int = 2) -> int:
    """The smallest length from `n` on that FFTW does fast; `multiple` is a power of two.

    FFTW's SIMD code wants a large power of two among the factors, so the odd part stays small.
    """
    odd_parts = (1, 3, 5, 7, 9)
    return min(odd * multiple << (-(-n // (odd * multiple)) - 1).bit_length() for odd in odd_parts)


class Block:
    """Two buffers of rows, and the transforms between them.

    ``space[:, :n]`` holds the signals and ``spectrum[:, :bins]`` their transforms, where `bins`
    is n // 2 + 1 for a real dtype and n for a complex one. Both arrays are C-contiguous, with at
    least `spare` free columns after these; `lead` free columns may come before the spectrum's.
    Their contents are arbitrary when a block is lent.
    """

    def __init__(self, n: int, dtype: np.dtype[Any], rows: int, spare: int, lead: int) -> None:
        self.key = (n, dtype, rows, spare, lead)
        self.n, self.lead = n, lead
        self.bins = n if dtype.kind == "c" else n // 2 + 1
        spectral = complex_dtype(dtype)
        self.space = aligned((rows, padded_length(n + spare, dtype)), dtype)
        self.spectrum = aligned((rows, padded_length(lead + self.bins + spare, spectral)), spectral)
        self.space[:] = self.spectrum[:] = 0
        self._plans: dict[str, Any] = {}
        self._calls: dict[str, tuple[Call, Any]] = {}
        self._is_new = True

    def forward(self) -> None:
        """spectrum[k] = Σⱼ space[j] exp(−2πi jk/n). `space` is left as it was."""
        self._plan("FFTW_FORWARD").execute()

    def backward(self) -> None:
        """space[j] = Σₖ spectrum[k] exp(2πi jk/n), unscaled. A real block loses `spectrum`."""
        self._plan("FFTW_BACKWARD").execute()

    def transform(self, direction: str) -> Transform:
        """For a kernel: both buffers, and `forward` or `backward` as a C call.

        The call is valid while this block is borrowed.
        """
        if direction not in self._calls:
            self._calls[direction] = _c_call(self._plan(f"FFTW_{direction.upper()}"))
        return self.space, self.spectrum, self._calls[direction][0]

    def __enter__(self) -> "Block":
        return self

    def __exit__(self, error: type | None, *details: object) -> None:
        if error:  # a worker might still be writing to it
            return
        evicted = []  # freed when this function ends, outside the lock
        with _shelf:
            _idle.append(self)
            while self._is_new and (
                len(_idle) > _KEPT_BLOCKS
                or sum(b.space.nbytes + b.spectrum.nbytes for b in _idle) > _KEPT_BYTES
            ):
                evicted.append(_idle.pop(0))
            self._is_new = False

    def _plan(self, direction: str) -> Any:
        if direction not in self._plans:
            saved = self.space.copy(), self.spectrum.copy()  # measuring overwrites both
            arrays = [self.space[:, : self.n], self.spectrum[:, self.lead :][:, : self.bins]]
            source, target = arrays if direction == "FFTW_FORWARD" else arrays[::-1]
            with _planner:
                self._plans[direction] = _make_plan(source, target, direction, self.n)
            self.space[:], self.spectrum[:] = saved
        return self._plans[direction]

    def __del__(self, lock: Any = _planner) -> None:  # bound here, as globals are gone at exit
        with lock:
            self._calls.clear()
            self._plans.clear()


def _c_call(plan: Any) -> tuple[Call, Any]:
    """A C call that executes `plan`, and what must stay alive for it."""
    if address := _execute_nogil():
        return (address, id(plan)), plan
    callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: plan.execute())  # takes the GIL
    return (ctypes.cast(callback, ctypes.c_void_p).value or 0, 0), callback


@functools.cache
def _execute_nogil() -> int | None:
    """The address of ``FFTW.execute_nogil``, if pyFFTW's Cython interface is as we know it.

    Cython keeps a class's C methods in a table, in the order in which its header declares them. The
    address that follows from the header must also pass a trial.
    """
    with _planner, contextlib.suppress(OSError, AttributeError, ValueError):
        header = Path(pyfftw.__file__).with_name("pyfftw.pxd").read_text(encoding="utf-8")
        methods = re.findall(r"^ +cp?def .*\(.*", header.partition("cdef class FFTW:")[2], re.M)
        slot = methods.index("    cdef void execute_nogil(self) noexcept nogil")
        unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        table = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))(pyfftw.FFTW.__pyx_vtable__, None)
        address = (ctypes.c_void_p * len(methods)).from_address(table)[slot]
        if not address:
            return None
        signal, spectrum = np.zeros((2, 2), complex)
        trial = pyfftw.FFTW(signal, spectrum, flags=("FFTW_ESTIMATE",), threads=1)
        signal[:] = 1, 2
        ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(address)(id(trial))
        del trial  # while the lock is held
        return address if spectrum.tolist() == [3, -1] else None
    return None


def unpacking(bins: Array, n: int) -> tuple[Array, Array]:
    """a and b such that a·Z[k] + b·conj Z[−k] is bin k of a real signal of even length `n`.

    Z is the FFT of length n/2 of the signal's pairs of values, read as complex numbers.
    """
    turned = 0.5j * np.exp(-2j * np.pi * bins / n)
    return 0.5 - turned, 0.5 + turned


def _make_plan(source: Any, target: Any, direction: str, n: int) -> Any:
    effort = choice("RADONOPS_PLANNING", os.environ.get("RADONOPS_PLANNING") or "measure", _EFFORTS)
    if n < _SHORTEST_MEASURED:
        effort = "estimate"

    def plan(*flags: str) -> Any:
        flags = (f"FFTW_{effort.upper()}", *flags)
        return pyfftw.FFTW(source, target, direction=direction, flags=flags, threads=1)

    if effort == "estimate":
        return plan()
    with contextlib.suppress(RuntimeError):
        return plan("FFTW_WISDOM_ONLY")
    with wisdom.locked():  # so that processes which start together agree on one plan
        if stored := wisdom.read():
            pyfftw.import_wisdom(stored)
        result = plan()
        if (learnt := pyfftw.export_wisdom()) != stored:
            wisdom.write(learnt)
    return result


def _drop_idle_blocks() -> None:
    with _shelf:
        evicted = _idle.copy()
        _idle.clear()
    evicted.clear()  # outside the lock


on_clear(_drop_idle_blocks)


def block(n: int, dtype: DTypeLike, rows: int = ROWS, spare: int = 0, lead: int = 0) -> Block:
    """Lend a `Block` for transforms of length `n` to this thread's ``with``; plans are cached."""
    key = (n, np.dtype(dtype), rows, spare, lead)
    with _shelf:
        for i in range(len(_idle) - 1, -1, -1):
            if _idle[i].key == key:
                return _idle.pop(i)
    return Block(*key)
