"""Work in stages, which threads share from inside their kernels.

With `threads.in_blocks`, each task is a Python call, and tasks of under 100 µs mostly wait for the
GIL. Here each thread calls one kernel for a whole stage, and the kernel draws its own tasks::

    task = first_task(stage, count)
    while task >= 0:
        ...
        task = next_task(stage, count)

A stage begins when all tasks of the one before are done. A thread that comes late finds nothing
left to do, so nobody waits for a thread that is not in the middle of a task.
"""

import ctypes
import sys
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..checks import Array
from ..compiling.jit import inline
from ..simd import call, fence, fetch, fetch_add
from .threads import parallel

# The shared counters, the stage's number, the thread's number, and the C function that yields.
Stage: TypeAlias = tuple[Array, int, int, int]

# For each stage and thread there is a cache line of counters. Thread 0's also holds the totals.
_DRAWN, _DONE, _COUNT, _LINE = 0, 1, 2, 8
_SPINS = 400_000  # about as long as a task

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
_YIELD = ctypes.cast(_yield, ctypes.c_void_p).value or 0


def in_stages(work: Callable[[Iterator[Stage]], None], count: int, workers: int) -> None:
    """Call ``work(stages)`` on each thread. It passes each of `count` stages to one kernel."""
    counters = np.zeros((count + 1, workers, _LINE), np.int64)

    if workers == 1:
        return work((counters, number, 0, _YIELD) for number in range(1, count + 1))

    def run(threads: Iterator[int]) -> None:
        thread = next(threads)
        work((counters, number, thread, _YIELD) for number in range(1, count + 1))

    parallel(run, workers, workers)


@inline
def first_task(stage: Stage, count: int) -> int:
    """Wait for the stage before, and draw one of `count` tasks; −1 if none is left."""
    counters, number, _, give_way = stage
    counters[number, 0, _COUNT] = count
    done = (number - 1) * counters.shape[1] * _LINE + _DONE
    spins = 0
    while fetch(counters, done) < counters[number - 1, 0, _COUNT]:
        spins += 1
        if spins > _SPINS:  # the other thread seems to have lost its core
            call(give_way, 0)
    return _draw(stage, count)


@inline
def next_task(stage: Stage, count: int) -> int:
    """Report a task as done, and draw another; −1 if none is left."""
    counters, number, _, _ = stage
    fence()  # for results that were streamed past the cache
    fetch_add(counters, number * counters.shape[1] * _LINE + _DONE, 1)
    return _draw(stage, count)


@inline
def _draw(stage: Stage, count: int) -> int:
    """A thread starts on its own run of tasks, which keeps pages and caches apart, then helps."""
    counters, number, thread, _ = stage
    threads = counters.shape[1]
    for step in range(threads):
        owner = (thread + step) % threads
        drawn = fetch_add(counters, (number * threads + owner) * _LINE + _DRAWN, 1)
        task = owner * count // threads + drawn
        if task < (owner + 1) * count // threads:
            return task
    return -1
