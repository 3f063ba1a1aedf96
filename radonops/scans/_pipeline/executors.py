"""Where the slabs run: in this process, or on a Dask cluster."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._extras import optional
from ..._runtime.buffers.memory import aligned
from ..._runtime.cores.threads import parallel_for
from ..._runtime.limits import memory_limit
from .._shared.errors import ScanError
from .slab_stages import RowRepairs, SlabStages

Done = Callable[[range, RowRepairs], None]
_PREFETCH_BYTES = 512 << 20  # of the page cache, which the system reclaims as it needs
_CONNECT_SECONDS = 10


class Local:
    """Threads of this process."""

    repeats_tasks = outlives_run = False

    def call(self, tasks: Sequence[Callable[[], None]], workers: int, tick: Callable) -> None:
        """Run independent tasks, and `tick` after each."""
        parallel_for(lambda i: (tasks[i](), tick()), len(tasks), workers)

    def run(self, stages: SlabStages, slabs: list[range], done: Done) -> None:
        """While one slab is computed, read the next and write the one before."""
        slab_bytes = stages.plan.rows(stages.plan.slab) * stages.source.projections.row_bytes
        ahead = max(1, int(min(_PREFETCH_BYTES, memory_limit() / 16) // slab_bytes))
        stored = [aligned((slab_bytes,), np.uint8) for _ in range(2)]
        sinograms, images = stages.sinogram_buffer(), [stages.image_buffer() for _ in range(2)]
        rows: dict[int, Any] = {}
        repairs: dict[int, RowRepairs] = {}
        stop = threading.Event()

        def read(k: int) -> None:
            # A disk serves a few long requests faster than many short ones. Queueing them takes
            # longer than computing a slab, so it runs beside the stages, one window ahead.
            if k == 0:
                stages.source.prefetch(stages.rows_to_read(slabs[:ahead]))
            if k % ahead == 0 and (window := slabs[k + ahead : k + 2 * ahead]):
                coming = (stages.rows_to_read(window),)
                threading.Thread(target=stages.source.prefetch, args=coming, daemon=True).start()
            rows[k] = stages.read(slabs[k], stored[k % 2])

        def compute(k: int) -> None:
            repairs[k] = stages.compute(slabs[k], rows.pop(k), sinograms, images[k % 2], stop)

        def write(k: int) -> None:
            stages.write(slabs[k], images[k % 2])
            done(slabs[k], repairs.pop(k))

        try:
            for k in range(-1, len(slabs) + 1):
                steps = ((compute, k), (read, k + 1), (write, k - 1))
                due = [functools.partial(f, i) for f, i in steps if 0 <= i < len(slabs)]
                self.call(due, len(due), lambda: None)
        finally:
            stop.set()


class Cluster:
    """The workers of a Dask client. They share a file system with this process."""

    repeats_tasks = True  # those of a lost worker
    outlives_run = True  # a task that has begun cannot be stopped

    def __init__(self, client: Any) -> None:
        self._client = client

    def call(self, tasks: Sequence[Callable[[], None]], workers: int, tick: Callable) -> None:
        self._submit(_call, tasks, (), lambda task, result: tick())

    def run(self, stages: SlabStages, slabs: list[range], done: Done) -> None:
        self._submit(_run, slabs, (stages,), done)

    def _submit(self, function: Callable, items: Sequence, shared: tuple, done: Callable) -> None:
        """Call ``done(item, function(item, *shared))`` for each item.

        Dask runs a lost task again, which writes the same bytes to the same place. Tasks are sent
        a few at a time, as each carries the description of the whole scan.
        """
        distributed = optional("distributed", "dask")
        waiting, running = iter(items), dict[Any, Any]()
        finished = distributed.as_completed(loop=self._client.loop)

        def send() -> None:
            room = 3 * max(1, sum(self._client.nthreads().values())) - len(running)
            for item in itertools.islice(waiting, max(0, room)):
                future = self._client.submit(function, _Opaque(item, shared), pure=False)
                running[future] = item
                finished.add(future)

        try:
            send()
            for future in finished:
                done(running[future], future.result())
                del running[future]
                send()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ScanError(
                f"the Dask cluster lost a task ({type(error).__name__}); check that the cluster is "
                "running, and that each worker has more memory than you gave as `memory`"
            ) from error
        finally:
            with contextlib.suppress(Exception):
                self._client.cancel(list(running))


class _Opaque:
    """Arguments that Dask must not search for tasks."""

    def __init__(self, item: Any, shared: tuple) -> None:
        self.item, self.shared = item, shared


def _call(arguments: _Opaque) -> None:
    arguments.item()


def _run(arguments: _Opaque) -> RowRepairs:
    return arguments.shared[0].run(arguments.item)


@contextlib.contextmanager
def executor_for(client: Any) -> Iterator[Local | Cluster]:
    """This process for None, or else a Dask client or the address of a scheduler."""
    if client is None:
        yield Local()
    elif hasattr(client, "submit") and hasattr(client, "nthreads"):
        yield Cluster(client)
    elif isinstance(client, str):
        distributed = optional("distributed", "dask")
        try:
            connected = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ScanError(f"{client}: no Dask scheduler answers there: {error}") from error
        with connected:
            yield Cluster(connected)
    else:
        raise TypeError(f"client must be a Dask client or a scheduler's address, got {client!r}")
