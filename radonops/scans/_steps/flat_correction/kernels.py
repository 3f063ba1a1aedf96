"""The loops that turn counts into line integrals."""

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import inline, kernel

_LONGEST_DEAD_RUN = 3  # more zero counts side by side are the shadow of something opaque
_EDGE_PIXELS = 8
_ZERO, _ONE, _LN2, _INF, _NAN = np.array([0, 1, np.log(2), np.inf, np.nan], np.float32)
_SQRT_HALF_BITS = np.float32(np.sqrt(0.5)).view(np.int32)  # so that √½ ≤ m < √2
_ARTANH = tuple(np.float32(2 / k) for k in (9, 7, 5, 3, 1))


@inline
def _log(x: np.float32) -> np.float32:
    """ln x for 0 < x < ∞, in a form that vectorises: x = 2ᵉ·m, and ln m = 2 artanh (m−1)/(m+1)."""
    bits = np.int32(np.float32(x).view(np.int32) - _SQRT_HALF_BITS)
    m = np.int32((bits & 0x7FFFFF) + _SQRT_HALF_BITS).view(np.float32)
    s = (m - _ONE) / (m + _ONE)
    series = _ZERO
    for coefficient in _ARTANH:
        series = series * (s * s) + coefficient
    return np.float32(np.int32(bits >> 23)) * _LN2 + s * series


@kernel
def line_integrals(
    counts: Array, step: int, dark: Array, flats: Array, when: Array, out: Array, suspect: Array
) -> None:
    """out = ln((flat − dark) / (counts − dark)), in one pass.

    View v starts at ``counts[v * step]``, and its flat lies at the fractional index ``when[v]`` of
    `flats`, from which the dark is already taken. A flat of 0 marks a dead pixel, which gives 0.
    A count of 0 or less gives infinity. `suspect` marks the views that `mend` must search.
    """
    width = out.shape[1]
    for v in range(len(out)):
        line, target = counts[v * step : v * step + width], out[v]
        before, after = flats[int(when[v])], flats[min(int(when[v]) + 1, len(flats) - 1)]
        share = np.float32(when[v] - int(when[v]))
        faulty = False
        for j in range(width):
            flat = before[j] + share * (after[j] - before[j])
            count = np.float32(line[j]) - dark[j]
            ratio = _ONE if flat == _ZERO else flat / count
            valid = (ratio > _ZERO) & (ratio < _INF)
            logarithm, fault = _log(ratio), _INF if count <= _ZERO else _NAN
            target[j] = logarithm if valid else fault
            faulty |= not valid
        suspect[v] = faulty


@inline
def _bridge(line: Array, start: int, stop: int) -> None:
    """Interpolate ``line[start:stop]`` between its neighbours, of which it has at least one."""
    left = line[start - 1] if start > 0 else line[stop]
    right = line[stop] if stop < len(line) else left
    if stop - start > _EDGE_PIXELS and (start == 0 or stop == len(line)):
        # One pixel's noise, copied over a wide shadow, would draw streaks.
        first, total = stop if start == 0 else max(0, start - _EDGE_PIXELS), _ZERO
        last = min(len(line), stop + _EDGE_PIXELS) if start == 0 else start
        for j in range(first, last):
            total += line[j]
        if np.isfinite(total):
            left = right = total / np.float32(last - first)
    for j in range(start, stop):
        line[j] = left + (right - left) * (j - start + 1) / (stop - start + 1)


@inline
def _mend_line(line: Array, tally: Array) -> None:
    """Replace what is not finite in a line that has a finite value."""
    darkest = -_INF
    for value in line:
        if darkest < value < _INF:
            darkest = value
    j = 0
    while j < len(line):
        start, zeros = j, 0
        while j < len(line) and not np.isfinite(line[j]):
            zeros += line[j] == _INF
            j += 1
        tally[0] += zeros
        tally[1] += j - start - zeros
        if zeros > _LONGEST_DEAD_RUN:
            for k in range(start, j):
                line[k] = darkest
        elif j > start:
            _bridge(line, start, j)
        j += 1


@kernel
def mend(lines: Array, dead: Array, suspect: Array, tally: Array) -> None:
    """Repair line integrals along the detector; `dead` holds the (start, stop) of dead pixels.

    Adds the numbers of zero counts and of other invalid values to `tally`. Afterwards `suspect`
    marks the views in which nothing was valid.
    """
    for v in range(len(lines)):
        line = lines[v]
        if not suspect[v]:
            for k in range(len(dead)):
                _bridge(line, dead[k, 0], dead[k, 1])
            continue
        n_dead = 0
        for k in range(len(dead)):
            for j in range(dead[k, 0], dead[k, 1]):
                line[j] = np.nan
                n_dead += 1
        for value in line:
            if np.isfinite(value):
                suspect[v] = False
                break
        if not suspect[v]:
            _mend_line(line, tally)
            tally[1] -= n_dead
