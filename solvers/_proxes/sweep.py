"""The steps of `DifferenceProx`, on a strip of rows.

Each step follows the one before at the distance of one neighbour, so the rows in work fit in a
small ring, which stays in cache. There a row has its state twice: first z and the given fields,
then z with its momentum and the latest fields.

A line of the ring is named by its flat index. Loops take whole vectors, so they run on into the
room at each line's end. What lies there stays finite, and has no effect on the image.
"""

from typing import Any, NamedTuple

from ..._runtime.buffers.memory import LINE
from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.simd import (
    inverse_root,
    larger,
    load,
    load_like,
    register_lanes,
    smaller,
    splat,
    store,
)

ITSELF = -1  # in place of the rows between two neighbours


class Terms(NamedTuple):
    """What is summed. A part is one difference, or one field, in a component of z."""

    parts: Array  # for each: the line of z, the field, and the rows between neighbours
    factors: Array  # for each part: its factor on the way to the field, and on the way to z
    inside: Array  # (parts, `lag` rows + the image's + `lag`): 1 where a next neighbour exists
    firsts: Array  # the first line of z for each length, and the end of the last
    least: Array  # for each length, the least factor by which z is shortened
    planes: int  # of the image
    lower: Array  # flat, with one line of the image or all, and then `LINE` values of room
    upper: Array


@kernel
def sweep(
    above: Array,
    own: Array,
    below: Array,
    ring: Array,
    top: int,
    lag: int,
    terms: Terms,
    momenta: Array,
    plain: bool | None,
    third: int | None,
    general: bool | None,
) -> None:
    """All steps on the rows `own`, between their margins, which start at the image's row `top`.

    `ring` holds zeros. `momenta` ends with two zeros: for the last step, and for the pass that
    gives the result. Either `plain` or `general` is None, so only one branch is compiled.
    """
    (_, lines, n), start, end = own.shape, len(above), len(above) + len(own)
    rows, duals, steps = end + len(below), terms.firsts[-1], len(momenta) - 1
    like = load(ring, 0, register_lanes(ring))
    for front in range(rows + steps * lag):
        slot = front % len(ring)
        if front < rows:
            source, first = (own, start) if front < end else (below, end)
            source, first = (above, 0) if front < start else (source, first)
            for line in range(lines + duals):
                _assign(ring[slot, line], source[front - first, line % lines], n)
        for k in range(steps + 1):
            row, reach = front - k * lag, (steps - k) * lag
            behind = slot - lag if slot >= lag else slot - lag + len(ring)
            # Rows beyond this reach no longer have an effect on `own`.
            if max(start - reach, 0) <= row < min(end + reach, rows + lag):
                where = top + row, slot, behind, lag, n
                if plain is not None:
                    _plain_step(ring, where, terms, momenta[k], third, like)
                if general is not None:
                    if row < rows:
                        _fields(ring, where, terms, like)
                    if row >= lag and k < steps:
                        _ascend(ring, where, terms, like)
                        _project(ring, behind, n, terms, momenta[k], like)
                if k == steps:
                    for line in range(lines):
                        latest = line if line < duals else lines + line
                        _assign(own[row - start, line], ring[slot, latest], n)
            slot = behind


@inline
def _assign(out: Array, line: Array, n: int) -> None:
    for j in range(n):
        out[j] = line[j]


@inline
def _line(ring: Array, slot: int, line: int) -> int:
    """The flat index of a line. The `slot` may lie one turn of the ring too low."""
    return ((slot + len(ring) if slot < 0 else slot) * ring.shape[1] + line) * ring.shape[2]


@inline
def _bounded(value: Any, terms: Terms, first: int) -> Any:
    """`value` between the bounds, from their index `first` on."""
    lower, upper = load_like(terms.lower, first, value), load_like(terms.upper, first, value)
    return smaller(larger(value, lower), upper)


@inline
def _row_of_bounds(terms: Terms, row: int, n: int) -> int:
    return row * n if (row + 1) * n + LINE <= len(terms.lower) else 0


@inline
def _fields(ring: Array, where: tuple[int, ...], terms: Terms, like: Any) -> None:
    """fields = given − strength·Dᵀz, with the image in its bounds."""
    (row, slot, _, lag, n), lines, duals = where, ring.shape[1] // 2, terms.firsts[-1]
    for line in range(duals, lines):
        given, out = _line(ring, slot, line), _line(ring, slot, lines + line)
        for j in range(0, n, register_lanes(ring)):
            store(ring, out + j, load_like(ring, given + j, like))
    for i in range(len(terms.parts)):
        dual, field = lines + terms.parts[i, 0], lines + duals + terms.parts[i, 1]
        apart, factor = terms.parts[i, 2], terms.factors[i, 0]
        out, here = _line(ring, slot, field), _line(ring, slot, dual)
        if apart == ITSELF:
            _add(ring, out, -factor, here, 0.0, here, n, like)
        elif apart == 0:
            _add(ring, out, factor, here, factor, here - 1, n, like)
            ring[slot, field, n - 1] -= factor * ring[slot, dual, n - 1]
        else:
            a, b = terms.inside[i, row + lag], terms.inside[i, row + lag - apart]
            before = _line(ring, slot - apart, dual)
            _add(ring, out, factor * a, here, factor * b, before, n, like)
    for plane in range(terms.planes):
        image = _line(ring, slot, lines + duals + plane)
        first = _row_of_bounds(terms, row * terms.planes + plane, n)
        for j in range(0, n, register_lanes(ring)):
            store(ring, image + j, _bounded(load_like(ring, image + j, like), terms, first + j))
    for line in range(lines + duals, 2 * lines):
        ring[slot, line, n] = ring[slot, line, n - 1]


@inline
def _ascend(ring: Array, where: tuple[int, ...], terms: Terms, like: Any) -> None:
    """z += rate·D fields, on the z that has the momentum, in the row that is `lag` behind."""
    (row, slot, behind, lag, n), lines, duals = where, ring.shape[1] // 2, terms.firsts[-1]
    for i in range(len(terms.parts)):
        field, apart = lines + duals + terms.parts[i, 1], terms.parts[i, 2]
        out, here = _line(ring, behind, lines + terms.parts[i, 0]), _line(ring, behind, field)
        factor = terms.factors[i, 1] * terms.inside[i, row]
        ahead = _line(ring, slot - lag + apart, field) if apart > 0 else here + (apart == 0)
        _add(ring, out, factor, ahead, factor * (apart != ITSELF), here, n, like)


@inline
def _add(
    ring: Array, out: int, a: float, plus: int, b: float, minus: int, n: int, like: Any
) -> None:
    """The line `out` gains a·`plus` − b·`minus`."""
    first, second = splat(a, like), splat(b, like)
    for j in range(0, n, register_lanes(ring)):
        gain = first * load_like(ring, plus + j, like) - second * load_like(ring, minus + j, like)
        store(ring, out + j, load_like(ring, out + j, like) + gain)


@inline
def _project(ring: Array, slot: int, n: int, terms: Terms, momentum: float, like: Any) -> None:
    """Shorten each vector of z to length 1, and by `least` at least; then add the momentum."""
    width, to_old = ring.shape[2], ring.shape[1] // 2 * ring.shape[2]
    for i in range(len(terms.least)):
        first, stop = _line(ring, slot, terms.firsts[i]), _line(ring, slot, terms.firsts[i + 1])
        floor, share = splat(terms.least[i] ** 2, like), splat(momentum, like)
        for j in range(to_old, to_old + n, register_lanes(ring)):
            square = splat(0.0, like)
            for at in range(first + j, stop + j, width):
                z = load_like(ring, at, like)
                square = square + z * z
            shrink = inverse_root(larger(square, floor))
            for at in range(first + j, stop + j, width):
                _keep(ring, at - to_old, to_old, load_like(ring, at, like) * shrink, share)


@inline
def _keep(ring: Array, old: int, further: int, z: Any, momentum: Any) -> None:
    """Store a new z at the index `old`, and with its momentum `further` on."""
    store(ring, old + further, z + momentum * (z - load_like(ring, old, z)))
    store(ring, old, z)


@inline
def _plain_step(
    ring: Array, where: tuple[int, ...], terms: Terms, momentum: float, third: int | None, like: Any
) -> None:
    """`_fields`, `_ascend` and `_project` in one loop, for the TV of a real image or volume.

    z points down, across the row, and in a volume to the row that is `third` further on. Each
    component stays 0 at the last index of its axis.
    """
    (row, slot, behind, _, n), width, last = where, ring.shape[2], len(terms.parts) - 1
    half, factors, first = (last + 2) * width, terms.factors, _row_of_bounds(terms, row, n)
    new, old = _line(ring, slot, 0), _line(ring, behind, 0)
    across, given, image = half + last * width, half - width, 2 * half - width
    pull_down, pull_across = splat(factors[0, 0], like), splat(factors[last, 0], like)
    rate_down = splat(factors[0, 1] * terms.inside[0, row], like)
    rate_across = splat(factors[last, 1], like)
    floor, share = splat(terms.least[0] ** 2, like), splat(momentum, like)
    if third is not None:
        before, after = _line(ring, slot - third, 0), _line(ring, slot - where[3] + third, 0)
        pull_side = splat(factors[1, 0], like)
        rate_side, side = splat(factors[1, 1] * terms.inside[1, row], like), half + width
    for j in range(0, n, register_lanes(ring)):
        p, q = new + j, old + j
        a, b = load_like(ring, q + half, like), load_like(ring, q + across, like)
        x = load_like(ring, p + given, like) + pull_down * (load_like(ring, p + half, like) - a)
        x = x + pull_across * _rise(ring, p + across - 1, p + across, like)
        if third is not None:
            x = x + pull_side * _rise(ring, before + side + j, p + side, like)
        x, here = _bounded(x, terms, first + j), load_like(ring, q + image, like)
        store(ring, p + image, x)
        a = a + rate_down * (x - here)
        b = b + rate_across * (load_like(ring, q + image + 1, like) - here)
        square = a * a + b * b
        if third is not None:
            c = load_like(ring, q + side, like)
            c = c + rate_side * (load_like(ring, after + image + j, like) - here)
            square = square + c * c
        shrink = inverse_root(larger(square, floor))
        _keep(ring, q, half, a * shrink, share)
        _keep(ring, q + across - half, half, b * shrink, share)
        if third is not None:
            _keep(ring, q + width, half, c * shrink, share)
    ring[slot, -1, n] = ring[slot, -1, n - 1]


@inline
def _rise(ring: Array, low: int, high: int, like: Any) -> Any:
    return load_like(ring, high, like) - load_like(ring, low, like)
