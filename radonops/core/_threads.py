"""The one thread pool.

FFTW's own threads and numba's ``parallel=True`` hang or abort after ``fork`` and under other
threads. So all parallel work runs here, as single-threaded kernels that release the GIL.
"""

import contextlib
import functools
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path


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


@functools.cache
def _container_quota() -> float:
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    return math.inf


def available_cores() -> int:
    """The number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _container_quota()))


def parallel(work: Callable[[Iterator[int]], None], count: int, workers: int) -> None:
    """Share the indices ``range(count)`` among up to `workers` threads.

    Each thread calls ``work(indices)`` once, so it can set up its buffers before it loops; all
    draw from one iterator, so a slow core takes fewer. The caller is one of the threads, which
    lets calls nest without deadlock.
    """
    indices = iter(range(count))

    def guarded() -> None:
        try:
            work(indices)
        except BaseException:
            deque(indices, maxlen=0)  # the other threads stop after their current index
            raise

    futures: list[Future[None]] = []
    with contextlib.suppress(RuntimeError):  # no new threads while the interpreter exits
        for _ in range(min(workers, count) - 1):
            futures.append(_pool.submit(guarded))
    try:
        guarded()
    finally:
        started = [future for future in futures if not future.cancel()]
        if started:
            wait(started)
    for future in started:
        future.result()


def parallel_for(task: Callable[[int], object], count: int, workers: int) -> None:
    """Call ``task(i)`` for each i in ``range(count)``, on up to `workers` threads."""

    def work(indices: Iterator[int]) -> None:
        for index in indices:
            task(index)

    parallel(work, count, workers)
