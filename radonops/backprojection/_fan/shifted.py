"""A fan beam whose detector is shifted from view to view.

Such a shift leaves the source in its place. So each view is an interpolation of the view that one
fixed detector would see, and the plans work on that detector.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._runtime import checks as check
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import allocating_kernel
from ..._runtime.cores.threads import in_blocks, threads_for
from ..._runtime.plain import Chain, Form, Interpolation
from .._shared.plans import Filtered, Plan
from .coverage import CENTRED
from .fan import FanViews
from .interpolation import Sinc

_BAND = 0.82  # of the Nyquist frequency, that `Sinc.along_views` keeps


@dataclass(frozen=True)
class Shifted:
    """The fixed detector's `fan`, and the interpolation between it and the measured views.

    In view k, the pixel j of the result lies at ``starts[k] + stride * j`` in the source. The
    source is the fixed detector if the interpolation `is_projector`, and otherwise the data.
    """

    fan: FanViews
    starts: Array | None = None
    sinc: Sinc | None = None
    stride: int = 1
    is_projector: bool = False

    @classmethod
    def for_projector(cls, fan: FanViews, shifts: Array, eps: float) -> Self:
        """A detector that covers all views, and resolves the pixels farthest from the source."""
        if not shifts.any():
            return cls(fan)
        sinc, corner = Sinc.along_views(eps), math.hypot(*fan.image_shape) / 2
        stride = math.ceil(fan.spacing * (1 + corner / fan.source) / _BAND)
        margin = sinc.taps / 2 / stride
        first, last = _ends(fan, -shifts.max() - margin, fan.n_detectors - shifts.min() + margin)
        fine = replace(fan, center=stride * (fan.center - first), spacing=fan.spacing / stride)
        fine = replace(fine, n_detectors=math.floor(stride * (last - first)) + 1)
        return cls(fine, -stride * (shifts + first), sinc, stride, True)

    @classmethod
    def for_fbp(cls, fan: FanViews, shifts: Array, eps: float) -> Self:
        """A detector that covers all views. If it is offset, all views cover its near end."""
        if not shifts.any():
            return cls(fan)
        before, after = fan.center + shifts, fan.n_detectors - 1 - fan.center - shifts
        if abs(offset := np.median(after - before)) <= CENTRED + np.ptp(shifts):
            sides = (max(before.max(), after.max()),) * 2
        else:
            sides = (before.min(), after.max()) if offset > 0 else (before.max(), after.min())
        first, last = _ends(fan, round(fan.center - sides[0]), round(fan.center + sides[1]))
        fixed = replace(fan, center=fan.center - first, n_detectors=math.floor(last - first) + 1)
        return cls(fixed, shifts + first, Sinc.before_ramp(eps))

    def around(self, plan: Plan, dtype: np.dtype) -> Plan:
        """The plan for the measured views, from the `plan` for the fixed detector."""
        if self.starts is None or self.sinc is None:
            return plan
        taps = np.floor(self.starts)[:, None] + np.arange(self.sinc.taps) - self.sinc.taps // 2 + 1
        weights = self.sinc(self.starts[:, None] - taps).astype(dtype)
        tables = taps[:, 0].astype(np.int64), weights, self.stride

        def apply(views: Array, out: Array, workers: int, transposed: bool) -> None:
            step, views = (
                _gather if transposed == self.is_projector else _scatter,
                check.cast(views, dtype),
            )

            def task(part: slice) -> None:
                step(views, out, *tables, part.start, part.stop)

            in_blocks(task, len(views), 16, threads_for(views.size, workers))

        return Filtered(apply, plan, self.fan.sinogram_shape)

    def plain_form(self, n: int) -> Form:
        """The interpolation from the source to the result, for measured views of `n` pixels."""
        if self.starts is None or self.sinc is None:
            return Chain()
        source, result = (self.fan.n_detectors, n)[:: 1 if self.is_projector else -1]
        taps, weights = self.sinc.around(self.starts[:, None])
        pixels = np.clip(taps + self.stride * np.arange(result)[:, None], 0, source - 1)
        views = np.arange(len(pixels))[:, None, None]
        return Interpolation(views * source + pixels, weights, (len(views), source))


def _ends(fan: FanViews, first: float, last: float) -> tuple[float, float]:
    """These detector indices, unless a curved detector would then reach behind the source."""
    reach = math.pi / 2 * fan.source / fan.spacing if fan.curved else math.inf
    return max(first, fan.center - reach), min(last, fan.center + reach)


@allocating_kernel
def _gather(
    views: Array, out: Array, firsts: Array, weights: Array, stride: int, start: int, stop: int
) -> None:
    """Interpolate each view. Beyond its ends, it keeps its last values."""
    n, taps = views.shape[1], weights.shape[1]
    line = np.empty(stride * out.shape[1] + taps, out.dtype)
    for k in range(start, stop):
        for i in range(len(line)):
            line[i] = views[k, min(max(firsts[k] + i, 0), n - 1)]
        for j in range(out.shape[1]):
            at, value = np.uint64(stride * j), line[0] - line[0]
            for tap in range(np.uint64(taps)):
                value += weights[k, tap] * line[at + tap]
            out[k, j] = value


@allocating_kernel
def _scatter(
    views: Array, out: Array, firsts: Array, weights: Array, stride: int, start: int, stop: int
) -> None:
    """The transpose of `_gather`."""
    n, taps = out.shape[1], weights.shape[1]
    line = np.empty(stride * views.shape[1] + taps, out.dtype)
    for k in range(start, stop):
        line[:] = 0
        for first in range(taps):  # far apart, or each load would wait for the last store
            for j in range(first, views.shape[1], taps):
                at, value = np.uint64(stride * j), views[k, j]
                for tap in range(np.uint64(taps)):
                    line[at + tap] += weights[k, tap] * value
        out[k] = 0
        for i in range(len(line)):
            out[k, min(max(firsts[k] + i, 0), n - 1)] += line[i]
