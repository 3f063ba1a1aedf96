"""The one thread pool.

FFTW's own threads and numba's ``parallel=True`` hang or abort after ``fork`` and under other
threads. So all parallel work runs here, as single-threaded kernels that release the GIL.
"""

import contextlib
import contextvars
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

SMALLEST_THREADED = 1 << 18  # values in a job; below this, threads mostly wait for the GIL
LARGEST_SOLO = 1 << 22  # values in an item that one thread takes whole, when there are many


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(64, os.cpu_count() or 1), "radonops")  # threads start on demand


_pool: ThreadPoolExecutor
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def fork_safe_lock() -> "threading.RLock":
    """A lock for a module's state. ``fork`` waits for it, so a child never finds it taken."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire,
            after_in_parent=lock.release,
            after_in_child=lock._at_fork_reinit,  # type: ignore[attr-defined]
        )
    return lock


_blas_setting = fork_safe_lock()


@functools.cache
def _blas() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small matrix products. On busy cores, BLAS's threads make them 20 times as slow."""
    with _blas_setting, _blas().limit(limits=1):
        yield


def parallel(work: Callable[[Iterator[int]], None], count: int, workers: int) -> None:
    """Share the indices ``range(count)`` among up to `workers` threads.

    Each thread calls ``work(indices)`` once, so it can set up its buffers before it loops; all
    draw from one iterator, so a slow core takes fewer. The caller is one of the threads, which
    lets calls nest without deadlock. The others get a copy of its context variables.
    """
    indices = iter(range(count))
    lent = [work]

    def guarded() -> None:
        try:
            lent[0](indices)
        except BaseException:
            deque(indices, maxlen=0)  # the other threads stop after their current index
            raise

    futures: list[Future[None]] = []
    with contextlib.suppress(RuntimeError):  # no new threads while the interpreter exits
        for _ in range(min(workers, count) - 1):
            futures.append(_pool.submit(contextvars.copy_context().run, guarded))
    try:
        guarded()
    finally:
        started = [future for future in futures if not future.cancel()]
        for future in started:
            future.exception()  # waits, and raises nothing
        lent.clear()  # the pool holds a job until a thread wakes; it must not hold the job's arrays
    for future in started:
        future.result()


def parallel_for(task: Callable[[int], object], count: int, workers: int) -> None:
    """Call ``task(i)`` for each i in ``range(count)``, on up to `workers` threads."""

    def work(indices: Iterator[int]) -> None:
        for index in indices:
            task(index)

    parallel(work, count, workers)


def threads_for(values: int, workers: int) -> int:
    """How many of the `workers` are worth using on a job of this many values."""
    return workers if values >= SMALLEST_THREADED else 1


def each_item(
    step: Callable[[int, int], object], count: int, values: int, workers: int, smallest: float = 0
) -> None:
    """Call ``step(index, threads)`` for each item of a batch; one item is a job of `values`.

    Threads that take whole items never wait for each other. They share each item instead if the
    items are too few to keep them all busy, or so large that each would need its own large buffers.
    A step of many short calls names the `smallest` item on which it mostly runs without the GIL,
    as a share of `SMALLEST_THREADED`.
    """
    too_few = count < (2 * workers if values >= SMALLEST_THREADED else 2)
    if too_few or not smallest * SMALLEST_THREADED <= values <= LARGEST_SOLO:
        for index in range(count):
            step(index, workers)
    else:
        together = min(threads_for(count * values, workers), count)
        parallel_for(lambda index: step(index, workers // together), count, together)


def in_blocks(
    task: Callable[..., object],
    total: int,
    size: int,
    workers: int,
    borrow: Callable[[], AbstractContextManager[Any]] | None = None,
) -> None:
    """Cut ``range(total)`` into slices of `size`, and call ``task(part)`` for each, on the pool.

    The last slice may be shorter. With `borrow`, each thread enters ``borrow()`` once, for an FFT
    block or a scratch buffer, and calls ``task(part, borrowed)``.

    Threads draw runs of neighbouring slices, long runs first. If they took turns, both would write
    to the same fresh page of the output, and one would wait while the other has it cleared.
    """
    runs, rest = [], range(0, total, size)
    while rest:
        count = -(-len(rest) // (3 * workers - 2))
        runs.append(rest[:count])
        rest = rest[count:]

    def work(drawn: Iterator[int]) -> None:
        with borrow() if borrow else contextlib.nullcontext() as borrowed:
            extra = (borrowed,) if borrow else ()
            for run in drawn:
                for first in runs[run]:
                    task(slice(first, min(first + size, total)), *extra)

    parallel(work, len(runs), workers)
