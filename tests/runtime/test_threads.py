import contextlib
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from radonops._runtime.cores import threads
from radonops._runtime.cores.threads import (
    SMALLEST_THREADED,
    each_item,
    in_blocks,
    parallel_for,
    threads_for,
)


def test_every_index_runs_once_also_when_calls_nest():
    seen = []
    parallel_for(lambda i: parallel_for(lambda j: seen.append((i, j)), 5, 3), 200, 100)
    assert sorted(seen) == [(i, j) for i in range(200) for j in range(5)]


def test_an_error_in_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel_for(lambda i: 1 / (i - 70), 100, 4)


@pytest.mark.parametrize("workers", [1, 2, 7])
@pytest.mark.parametrize(("total", "size"), [(0, 4), (3, 4), (12, 4), (101, 1), (1000, 7)])
def test_blocks_cover_the_range_once(total, size, workers):
    parts = []
    in_blocks(parts.append, total, size, workers)
    assert sorted(parts) == [slice(i, min(i + size, total)) for i in range(0, total, size)]


def test_each_thread_borrows_once_and_gives_back():
    together, returned = threading.Barrier(3, timeout=30), []

    @contextlib.contextmanager
    def borrow():
        together.wait()  # passes only if three threads run at once
        yield (users := [])
        returned.append((threading.get_ident(), users))

    in_blocks(lambda part, users: users.append(threading.get_ident()), 100, 2, 3, borrow)
    assert len(dict(returned)) == len(returned) == 3
    assert sum(users.count(owner) for owner, users in returned) == 50


def test_small_jobs_get_one_thread():
    assert [threads_for(SMALLEST_THREADED + k, 8) for k in (-1, 0)] == [1, 8]


@pytest.mark.parametrize(
    ("count", "values", "threads"),
    [(8, 1 << 19, 1), (3, 1 << 19, 4), (8, 1 << 23, 4), (2, 1 << 17, 2), (1, 10, 4)],
)
def test_threads_take_whole_items_unless_these_are_few_or_large(count, values, threads):
    seen = []
    each_item(lambda index, given: seen.append((index, given)), count, values, 4)
    assert sorted(seen) == [(index, threads) for index in range(count)]


def test_the_limit_on_blas_threads_is_lifted_again():
    def counts():
        return {each["num_threads"] for each in threads._blas().info()}

    with threads._blas().limit(limits=2):
        before = counts()
        with pytest.raises(KeyError), threads.one_blas_thread():
            assert counts() <= {1}
            raise KeyError
        assert counts() == before


def test_a_job_that_still_waits_in_the_pool_keeps_none_of_its_arrays_alive(monkeypatch):
    """On busy cores the caller does all the work, and its helper's job stays in the queue."""
    free = threading.Event()
    with ThreadPoolExecutor(1) as busy:
        busy.submit(free.wait, 30)
        monkeypatch.setattr(threads, "_pool", busy)
        array = np.zeros(4)
        alive = weakref.ref(array)
        threads.parallel_for(array.fill, 4, workers=2)
        del array
        left = alive()
        free.set()
    assert left is None
