"""What a plan is, and the plans that wrap another: a filter, a factor or a circle."""

import itertools
import math
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import kernel
from ..._runtime.cores.threads import LARGEST_SOLO, each_item
from ..._runtime.simd.rows import clear

Tell: TypeAlias = Callable[[float], None]  # is told what share of the work is done
BUNDLE = 4  # slices that a plan may take at once, and give the same gridding weights


class Plan(Protocol):
    """The tables of one backprojector, for one geometry and one real dtype. Threads share it.

    If it has a true attribute ``bundles``, both methods also take stacks of `BUNDLE` slices.
    """

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        """Fill `image`, which is C-contiguous. The sinogram may have any layout and real dtype.

        The filtered backprojection of a volume also takes a `Tell`.
        """

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        """Fill `sinogram` with the transpose. Both are C-contiguous, and of the plan's dtype."""


def each_part(
    plan: Any,
    step: Callable[[Any, int], object],
    count: int,
    values: int,
    workers: int,
    tell: Tell | None = None,
) -> None:
    """Call ``step(part, threads)`` for all of a stack of `count` items, as `each_item` does.

    A part is an index; or a slice, if the plan takes `bundles` and each thread gets as many.
    """
    threads = workers if values <= LARGEST_SOLO else 1
    bundles = count // (BUNDLE * threads) * threads if getattr(plan, "bundles", False) else 0
    if threads > 1 and count - (BUNDLE - 1) * bundles < 2 * threads:  # too few parts to share out
        bundles //= 2
    parts: list[Any] = [slice(BUNDLE * i, BUNDLE * (i + 1)) for i in range(bundles)]
    parts += range(BUNDLE * bundles, count)
    finished = itertools.count(1)

    def run(i: int, threads: int) -> None:
        step(parts[i], threads)
        if tell:
            tell(max(itertools.islice(finished, BUNDLE if i < bundles else 1)) / count)

    each_item(run, len(parts), values, workers)


class Filtered:
    """A filter of the views, and then a `plan` for sinograms of `shape`.

    ``apply(views, out, workers, transposed)`` fills `out` with the filtered views.
    """

    def __init__(self, apply: Callable[..., None], plan: Plan, shape: tuple[int, ...]) -> None:
        self._apply, self._plan, self._shape = apply, plan, shape

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        with scratch(self._shape, image.dtype) as filtered:
            self._apply(sinogram, filtered, workers, False)
            self._plan.backproject(filtered, image, workers)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        with scratch(self._shape, image.dtype) as filtered:
            self._plan.project(image, filtered, workers)
            self._apply(filtered, sinogram, workers, True)


def scaled(plan: Plan, gain: float) -> Plan:
    """`plan`, times a number. Plans work in pixels, so that all units can share them."""
    return plan if gain == 1 else _Scaled(plan, gain)


class _Scaled:
    def __init__(self, plan: Plan, gain: float) -> None:
        self._plan, self._gain, self.bundles = plan, gain, getattr(plan, "bundles", False)

    def backproject(self, sinogram: Array, image: Array, workers: int) -> None:
        self._plan.backproject(sinogram, image, workers)
        image *= self._gain

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        self._plan.project(image, sinogram, workers)
        sinogram *= self._gain


class InCircle:
    """A `plan` whose pixels outside a circle are zero, in each slice."""

    def __init__(self, plan: Plan, circle: tuple[float, float, float]) -> None:
        self._plan, self._circle, self.bundles = plan, circle, getattr(plan, "bundles", False)

    def backproject(self, sinogram: Array, image: Array, workers: int, *tell: Tell) -> None:
        self._plan.backproject(sinogram, image, workers, *tell)
        self._keep(image)

    def project(self, image: Array, sinogram: Array, workers: int) -> None:
        with scratch(image.shape, image.dtype) as inside:
            inside[:] = image
            self._keep(inside)
            inside.flags.writeable = False  # as all images are, so that kernels compile once
            self._plan.project(inside, sinogram, workers)

    def _keep(self, image: Array) -> None:
        for each in image if image.ndim == 3 else [image]:
            _keep_circle(each, *self._circle)


@kernel
def _keep_circle(image: Array, row: float, column: float, radius: float) -> None:
    for i in range(len(image)):
        room = radius**2 - (i - row) ** 2
        half, width = math.sqrt(room) if room >= 0 else -1.0, image.shape[1]
        left, right = math.ceil(column - half), math.floor(column + half) + 1
        clear(image[i], 0, left if left < width else width)
        clear(image[i], right if right > 0 else 0, width)
