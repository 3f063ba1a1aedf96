"""The prox of a sum of lengths of forward differences, such as TV or TGV, in any dimensions.

It is the fast gradient projection of Beck and Teboulle (2009) on the dual problem: the prox of v
is v − strength·Dᵀz, where D takes the differences and z has length at most 1 in each pixel.
The kernels see an image as rows along its last axis. A row has one line of values for each
component of z, then one for each field: the image's real part, any imaginary part, and TGV's w.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array, Shape, real_dtype
from ..._runtime.jit import inline, kernel
from ..._runtime.memory import padded_length, recycled, scratch
from ..._runtime.threads import in_blocks, threads_for

# Step k has the momentum k / (k + _DAMPING).
_DAMPING = 3
_ITSELF = -1  # in place of an axis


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
    values, at their `mobility` relative to the image.
    """

    def __init__(
        self, lengths: Sequence[Length], mobility: Sequence[float], shape: Shape, dtype: np.dtype
    ) -> None:
        real, planes, n = real_dtype(dtype), 2 if dtype.kind == "c" else 1, shape[-1]
        self._planes, self._lengths, self._least_mobility = planes, lengths, min(mobility)
        parts, factors, firsts, duals = [], [], [0], 0
        for length in lengths:
            for component in length.components:
                for plane in range(planes):
                    for field, axis, factor in component:
                        # The rows between neighbours (0 along a row), and the size of the axis.
                        apart = _ITSELF if axis is None else math.prod(shape[axis + 1 :]) // n
                        size = 1 if axis is None else shape[axis]
                        if axis is None or size > 1:
                            parts.append((duals, planes * field + plane, apart, size))
                            factors.append((factor * mobility[field], factor))
                    duals += 1
            firsts.append(duals)
        self._parts = np.array(parts, np.int64).reshape(-1, 4)
        self._factors, self._firsts = np.array(factors).reshape(-1, 2), np.array(firsts)
        self._state = np.zeros((math.prod(shape[:-1]), duals + planes * len(mobility), n), real)
        self.keep_between(np.array([-np.inf]), np.array([np.inf]))
        # A real 2-D image under plain TV, the usual case, has loops that are twice as fast.
        plain = self._parts[:, :3].tolist() == [[0, 0, 1], [1, 0, 0]] and duals == 2
        self._plain = bool(plain and np.all(self._factors == 1) and not lengths[0].huber)

    def keep_between(self, lower: Array, upper: Array) -> None:
        """Bound the image. Each bound is flat, and has one value or all."""
        n, real = self._state.shape[2], self._state.dtype
        self._bounds = [
            np.resize(b, max(b.size, n)).astype(real).reshape(-1, n) for b in (lower, upper)
        ]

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
        given, move = v.view(real).reshape(rows, n, -1), -others
        image[:] = given.swapaxes(1, 2)
        strength = max(strength, float(np.finfo(real).tiny) ** 0.5)
        rates = np.array([1 / (strength * length.curvature) for length in self._lengths])
        owners = np.searchsorted(self._firsts, self._parts[:, 0], "right") - 1
        factors = self._factors * np.stack([np.full(len(owners), strength), rates[owners]], 1)
        least = 1 + rates * [length.huber for length in self._lengths]
        momenta = np.arange(steps) / (np.arange(steps) + _DAMPING)
        numbers = [array.astype(real) for array in (factors, least, momenta)]

        # A step reaches one neighbour. So strips with this margin give exactly the whole's result.
        lag = int(self._parts[:, 2].max(initial=0))
        margin, workers = (steps + 1) * lag, threads_for(state.size * steps // 12, workers)
        height = max(-(-rows // workers), 2 * margin)
        margins = {  # all are copied before any thread writes
            top: (_copy(state[max(top - margin, 0) : top]), _copy(state[top + height :][:margin]))
            for top in range(0, rows, height)
        }
        ring_shape = min(margin + 1, rows), 2 * lines + 1, padded_length(n + 1, real)

        parts, plane = (None, int(self._parts[0, 3])) if self._plain else (self._parts, None)

        def strip(part: slice) -> None:
            above, below = margins[part.start]
            with scratch(ring_shape, real) as ring:
                where = part.start - len(above), lag, parts, self._firsts, plane
                _sweep(above, state[part], below, ring, *where, *numbers, *self._bounds)

        in_blocks(strip, rows, height, workers)
        given[:] = image.swapaxes(1, 2)
        move += others
        return math.sqrt(np.einsum("ijk,ijk->", move, move, dtype=float)) / self._least_mobility


def _copy(rows: Array) -> Array:
    copy = recycled(rows.shape, rows.dtype)
    copy[:] = rows
    return copy


@kernel
def _sweep(
    above: Array,
    own: Array,
    below: Array,
    ring: Array,
    top: int,
    lag: int,
    parts: Array | None,
    firsts: Array,
    plane: int | None,
    factors: Array,
    least: Array,
    momenta: Array,
    lower: Array,
    upper: Array,
) -> None:
    """All steps on the rows `own`, between their margins, which start at the image's row `top`.

    Each step follows the one before at the distance of one neighbour, so the rows in work fit in
    a small `ring`, which stays in cache. There a row has its state twice: first z and the given
    fields, then z with its momentum and the latest fields. A spare line follows.
    Plain TV gives the rows in a `plane` in place of its `parts`; only one branch is compiled.
    """
    rows, (_, lines, n) = len(above) + len(own) + len(below), own.shape
    duals, end = firsts[-1], len(above) + len(own)
    for front in range(rows + len(momenta) * lag):
        if front < rows:
            source, first = (own, len(above)) if front < end else (below, end)
            source, first = (above, 0) if front < len(above) else (source, first)
            slot = ring[front % len(ring)]
            for line in range(lines):
                _assign(slot[line], source[front - first, line], n)
            for line in range(duals):
                _assign(slot[lines + line], slot[line], n)
        for k in range(len(momenta) + 1):
            row, last = front - k * lag, k == len(momenta)
            if 0 <= row < rows:
                z = 0 if last else lines
                low, high = lower[(top + row) % len(lower)], upper[(top + row) % len(upper)]
                if plane is not None:
                    _fields_2d(ring, row, z, n, factors[0, 0], low, high)
                if parts is not None:
                    _fields(ring, row, top, z, duals, n, parts, factors, low, high)
                if last and len(above) <= row < end:
                    slot = ring[row % len(ring)]
                    for line in range(lines):
                        latest = line if line < duals else lines + line
                        _assign(own[row - len(above), line], slot[latest], n)
            row -= lag
            if 0 <= row < rows and not last:
                if plane is not None:
                    following = row + 1 if row + 1 < rows and (top + row + 1) % plane else row
                    _duals_2d(ring, row, following, n, factors[0, 1], momenta[k])
                if parts is not None:
                    _ascend(ring, row, rows, top, duals, n, parts, factors)
                    _project(ring[row % len(ring)], n, firsts, least, momenta[k])


@inline
def _assign(out: Array, line: Array, n: int) -> None:
    for j in range(n):
        out[j] = line[j]


@inline
def _fields(
    ring: Array,
    row: int,
    top: int,
    z: int,
    duals: int,
    n: int,
    parts: Array,
    factors: Array,
    lower: Array,
    upper: Array,
) -> None:
    """fields = given − strength·Dᵀz, with the image in its bounds. z starts at the line `z`."""
    slot, lines = ring[row % len(ring)], ring.shape[1] // 2
    for line in range(duals, lines):
        _assign(slot[lines + line], slot[line], n)
    for i in range(len(parts)):
        dual, apart, size, factor = z + parts[i, 0], parts[i, 2], parts[i, 3], factors[i, 0]
        out, here = slot[lines + duals + parts[i, 1]], slot[dual]
        if apart == _ITSELF:
            _add(out, -factor, here, n)
        elif apart == 0:
            first, last = out[0] + factor * here[0], out[n - 1] - factor * here[n - 2]
            here[n] = out[n] = 0
            _add_difference(out[1:], factor, here[1:], here, n)
            out[0], out[n - 1] = first, last
        else:
            index = (top + row) // apart % size
            behind = ring[(row - apart) % len(ring), dual]
            if index == 0 or row < apart:
                _add(out, factor, here, n)
            elif index == size - 1:
                _add(out, -factor, behind, n)
            else:
                _add_difference(out, factor, here, behind, n)
    image = slot[lines + duals]
    for j in range(n):
        image[j] = _clip(image[j], lower[j], upper[j])


@inline
def _ascend(
    ring: Array, row: int, rows: int, top: int, duals: int, n: int, parts: Array, factors: Array
) -> None:
    """z += rate·D fields, on the z that has the momentum."""
    slot, lines = ring[row % len(ring)], ring.shape[1] // 2
    for i in range(len(parts)):
        field, apart, size = lines + duals + parts[i, 1], parts[i, 2], parts[i, 3]
        out, here, factor = slot[lines + parts[i, 0]], slot[field], factors[i, 1]
        if apart == _ITSELF:
            _add(out, factor, here, n)
        elif apart == 0:
            here[n] = here[n - 1]
            _add_difference(out, factor, here[1:], here, n)
        elif row + apart < rows and (top + row) // apart % size < size - 1:
            _add_difference(out, factor, ring[(row + apart) % len(ring), field], here, n)


@inline
def _project(slot: Array, n: int, firsts: Array, least: Array, momentum: float) -> None:
    """Shorten each vector of z to length 1, and by `least` at least; then add the momentum."""
    lines, shrink, one = len(slot) // 2, slot[len(slot) - 1], np.float32(1)
    for i in range(len(least)):
        floor, z = least[i] * least[i], slot[lines + firsts[i]]
        for j in range(n):
            shrink[j] = z[j] * z[j]
        for line in range(firsts[i] + 1, firsts[i + 1]):
            z = slot[lines + line]
            for j in range(n):
                shrink[j] += z[j] * z[j]
        for j in range(n):
            shrink[j] = one / np.sqrt(floor if shrink[j] < floor else shrink[j])
        for line in range(firsts[i], firsts[i + 1]):
            z, old = slot[lines + line], slot[line]
            for j in range(n):
                new = z[j] * shrink[j]
                z[j] = new + momentum * (new - old[j])
                old[j] = new


@inline
def _add(out: Array, factor: float, line: Array, n: int) -> None:
    for j in range(n):
        out[j] += factor * line[j]


@inline
def _add_difference(out: Array, factor: float, a: Array, b: Array, n: int) -> None:
    for j in range(n):
        out[j] += factor * (a[j] - b[j])


@inline
def _clip(value: float, lower: float, upper: float) -> float:
    value = lower if value < lower else value
    return upper if value > upper else value


@inline
def _fields_2d(
    ring: Array, row: int, z: int, n: int, strength: float, lower: Array, upper: Array
) -> None:
    """`_fields` for plain TV in one loop. There z stays 0 at the last index of its axis."""
    slot = ring[row % len(ring)]
    given, out = slot[2], slot[5]
    above, down, across = ring[(row - 1) % len(ring), z], slot[z], slot[z + 1]
    if row == 0:
        above = slot[6]
        above[:] = 0
    left = slot[z, -1:]  # read on from here, this is `across` after a spare zero
    left[0] = 0
    for j in range(n):
        value = given[j] + strength * (down[j] - above[j] + across[j] - left[j])
        out[j] = _clip(value, lower[j], upper[j])


@inline
def _duals_2d(ring: Array, row: int, following: int, n: int, rate: float, momentum: float) -> None:
    """`_ascend` and `_project` for plain TV in one loop. The last row follows itself."""
    slot, one = ring[row % len(ring)], np.float32(1)
    old_down, old_across, down, across, here = slot[0], slot[1], slot[3], slot[4], slot[5]
    here[n] = here[n - 1]
    below, right = ring[following % len(ring), 5], here[1:]
    for j in range(n):
        a = down[j] + rate * (below[j] - here[j])
        b = across[j] + rate * (right[j] - here[j])
        square = a * a + b * b
        shrink = one / np.sqrt(one if square < one else square)
        a, b = a * shrink, b * shrink
        down[j], across[j] = a + momentum * (a - old_down[j]), b + momentum * (b - old_across[j])
        old_down[j], old_across[j] = a, b
