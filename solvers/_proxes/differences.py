"""The prox of a sum of lengths of forward differences, such as TV or TGV, in any dimensions.

It is the fast gradient projection of Beck and Teboulle (2009) on the dual problem: the prox of v
is v − strength·Dᵀz, where D takes the differences and z has length at most 1 in each pixel.
The kernel sees an image as rows along its last axis. A row has one line of values for each
component of z, then one for each plane of each field. The fields are the image and TGV's w. Their
planes are the real and imaginary parts, and any channels.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.buffers.memory import LINE, padded_length, recycled, scratch
from ..._runtime.checks import Array, Shape, real_dtype
from ..._runtime.cores.threads import in_blocks, threads_for
from .sweep import ITSELF, Terms, sweep

# Step k has the momentum k / (k + DAMPING).
DAMPING = 3


class Part(NamedTuple):
    """`factor` times a field's difference along `axis`, or times the field itself."""

    field: int
    axis: int | None
    factor: float


class Length(NamedTuple):
    """The length of a vector in each pixel; each component is a sum of parts."""

    components: Sequence[Sequence[Part]]
    curvature: float  # a bound on its share of D Dᵀ, with the fields' mobilities between
    huber: float = 0.0  # the length below which it is rounded to a parabola


class DifferenceProx:
    """The prox for one image. Each call goes on from the z of the one before.

    Field 0 is the image. Any other fields are unknowns, which each call moves towards their best
    values, at their `mobility` relative to the image. The channels along an axis `joint` share
    each length, as the real and imaginary parts do.
    """

    def __init__(
        self,
        lengths: Sequence[Length],
        mobility: Sequence[float],
        shape: Shape,
        dtype: np.dtype,
        joint: int | None = None,
    ) -> None:
        self._shape, self._joint = shape, joint
        planes = (2 if dtype.kind == "c" else 1) * (1 if joint is None else shape[joint])
        axes = [axis for axis in range(len(shape)) if axis != joint]
        real, n = real_dtype(dtype), shape[axes[-1]]
        self._planes, self._lengths, self._least_mobility = planes, lengths, min(mobility)
        parts, factors, firsts, duals = [], [], [0], 0
        for length in lengths:
            for component in length.components:
                for plane in range(planes):
                    for field, axis, factor in component:
                        # The rows between neighbours (0 along a row), and the size of the axis.
                        later = [shape[a] for a in axes if axis is not None and a > axis]
                        apart = ITSELF if axis is None else math.prod(later) // n
                        size = 1 if axis is None else shape[axis]
                        if axis is None or size > 1:
                            parts.append((duals, planes * field + plane, apart, size))
                            factors.append((factor * mobility[field], factor))
                    duals += 1
            firsts.append(duals)
        table = np.array(parts, np.int64).reshape(-1, 4)
        self._parts, (apart, size) = table[:, :3].copy(), table.T[2:, :, None]
        self._factors, self._firsts = np.array(factors).reshape(-1, 2), np.array(firsts)
        rows, self._lag = math.prod(shape[a] for a in axes[:-1]), int(apart.max(initial=0))
        self._state = np.zeros((rows, duals + planes * len(mobility), n), real)
        index = np.arange(-self._lag, rows + self._lag) // np.maximum(apart, 1) % size
        self._inside = ((apart <= 0) | (index < size - 1)).astype(real)
        self.keep_between(np.array([-np.inf]), np.array([np.inf]))

        # The TV of a real image or volume, the usual case, has a loop that is much faster.
        self._branch: tuple[bool | None, int | None, bool | None] = None, None, True
        one_each = self._parts[:, :2].tolist() == [[line, 0] for line in range(duals)]
        in_order = np.all(np.diff(apart[:, 0]) < 0) and apart[-1:, 0].tolist() == [0]
        if one_each and in_order and len(lengths) == 1 and duals in (2, 3):
            self._branch = True, apart[1].item() if duals == 3 else None, None

    def keep_between(self, lower: Array, upper: Array) -> None:
        """Bound the image. Each bound is flat, and has one value or all."""
        n, real = self._state.shape[2], self._state.dtype
        if lower.size == upper.size == 1:
            bounds = [np.full(n, bound[0]) for bound in (lower, upper)]
        else:
            bounds = [self._as_lines(np.resize(b, math.prod(self._shape))) for b in (lower, upper)]
        self._bounds = [np.pad(bound.ravel().astype(real), (0, LINE)) for bound in bounds]

    def _as_lines(self, image: Array) -> Array:
        """A view of a flat image in the kernel's order: rows, then planes, then along a row."""
        values = image.view(image.real.dtype).reshape(*self._shape, -1)
        if self._joint is None:
            return values.swapaxes(-1, -2)
        return np.moveaxis(np.moveaxis(values, self._joint, -2), -3, -1)

    def hold_image(self) -> None:
        """From now on, move the other fields alone."""
        self._factors[self._parts[:, 1] < self._planes, 0] = 0

    def other_fields(self, shape: Shape) -> list[Array]:
        """Their values after the last call."""
        lines = self._state[:, self._firsts[-1] + self._planes :].swapaxes(0, 1)
        return [
            field.reshape(shape)
            for field in (lines if self._planes == 1 else lines[::2] + 1j * lines[1::2])
        ]

    def __call__(self, v: Array, strength: float, steps: int, workers: int) -> float:
        """Overwrite the flat image `v` with its prox, after this many more steps.

        Returns how far the other fields would have moved with the image's mobility.
        """
        state, real = self._state, self._state.dtype
        rows, lines, n = state.shape
        image = state[:, self._firsts[-1] :][:, : self._planes]
        others = state[:, self._firsts[-1] + self._planes :]
        given, move = self._as_lines(v), -others
        image = image.reshape(given.shape)  # a view, as it only splits axes
        image[:] = given
        strength = max(strength, 1e4 * float(np.finfo(real).tiny))
        rates = np.array([1 / (strength * length.curvature) for length in self._lengths])
        owners = np.searchsorted(self._firsts, self._parts[:, 0], "right") - 1
        factors = self._factors * np.stack([np.full(len(owners), strength), rates[owners]], 1)
        least = 1 + rates * [length.huber for length in self._lengths]
        momenta = np.append(np.arange(steps - 1) / (np.arange(steps - 1) + DAMPING), [0, 0])
        factors, least, momenta = (array.astype(real) for array in (factors, least, momenta))
        terms = Terms(
            self._parts, factors, self._inside, self._firsts, least, self._planes, *self._bounds
        )

        # A step reaches one neighbour. So strips with this margin give exactly the whole's result.
        lag, workers = self._lag, threads_for(state.size * steps // 12, workers)
        margin = (steps + 1) * lag
        height = max(-(-rows // workers), 2 * margin)
        margins = {  # all are copied before any thread writes
            top: (_copy(state[max(top - margin, 0) : top]), _copy(state[top + height :][:margin]))
            for top in range(0, rows, height)
        }
        width = padded_length(n + LINE // real.itemsize, real)
        ring_shape = min(margin + 1, rows + 2 * lag), 2 * lines, width

        def strip(part: slice) -> None:
            above, below = margins[part.start]
            with scratch(ring_shape, real) as ring:
                ring[:], top = 0, part.start - len(above)
                sweep(above, state[part], below, ring, top, lag, terms, momenta, *self._branch)

        in_blocks(strip, rows, height, workers)
        given[:] = image
        move += others
        return math.sqrt(np.einsum("ijk,ijk->", move, move, dtype=float)) / self._least_mobility


def _copy(rows: Array) -> Array:
    copy = recycled(rows.shape, rows.dtype)
    copy[:] = rows
    return copy
