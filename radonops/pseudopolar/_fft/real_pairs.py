"""Kernels that send two real lines a and b through one complex transform, as a + ib.

A block has R complex rows, and row r pairs line r with line R + r. A half spectrum holds a line's
radial frequencies ω ≤ 0.
"""

from typing import Any

from ..._runtime.checks import Array
from ..._runtime.compiling.jit import inline, kernel
from ..._runtime.simd import flipped, lanes, load, load_like, prefetch, splat, store, times

_AHEAD = 8  # steps along a strided line between a prefetch and its use


@inline
def _prefetch_across(values: Array, starts: Array, step: int) -> None:
    for j in range(len(starts) - 1, -1, -4):
        prefetch(values, starts[j] + _AHEAD * step)


@kernel
def pack(values: Array, starts: Array, step: int, factors: Array, rows: Array) -> None:
    """Fill `rows` with (a + ib) · factors and zeros; line j is ``values[starts[j]::step]``.

    A negative start stands for a line of zeros.
    """
    pairs, count, zero = len(rows), len(factors), values.dtype.type(0)
    if step == 1:
        for r in range(pairs):
            j, k, row = starts[r], starts[pairs + r], rows[r]
            a, b = values[max(j, 0) :], values[max(k, 0) :]
            for i in range(count):
                x, y = a[i], b[i]
                row[i] = complex(x if j >= 0 else zero, y if k >= 0 else zero) * factors[i]
    else:  # neighbouring lines share cache lines, so they are the inner loop
        for i in range(count):
            across, factor = values[i * step :], factors[i]
            _prefetch_across(across, starts, step)
            for r in range(pairs):
                j, k = starts[r], starts[pairs + r]
                x, y = across[j] if j >= 0 else zero, across[k] if k >= 0 else zero
                rows[r, i] = complex(x, y) * factor
    for r in range(pairs):
        rows[r][count:] = 0


@kernel
def unpack(rows: Array, factors: Array, values: Array, starts: Array, step: int, add: bool) -> None:
    """Write or add the two parts of rows · factors to their lines, laid out as for `pack`."""
    pairs, count = len(rows), len(factors)
    if step == 1:
        for r in range(pairs):
            j, k, row = starts[r], starts[pairs + r], rows[r]
            a, b = values[max(j, 0) :], values[max(k, 0) :]
            for i in range(count):
                z = row[i] * factors[i]
                if j >= 0:
                    a[i] = a[i] + z.real if add else z.real
                if k >= 0:
                    b[i] = b[i] + z.imag if add else z.imag
    else:
        for i in range(count):
            across, factor = values[i * step :], factors[i]
            _prefetch_across(across, starts, step)
            for r in range(pairs):
                j, k, z = starts[r], starts[pairs + r], rows[r, i] * factor
                if j >= 0:
                    across[j] = across[j] + z.real if add else z.real
                if k >= 0:
                    across[k] = across[k] + z.imag if add else z.imag


@kernel
def split(rows: Array, factors: Array, mirror: int, periodic: bool, A: Array, B: Array) -> None:
    """Find the half spectra A and B of two real lines from Z = A + iB, which is rows · factors.

    The frequency opposite to index i has the index mirror − i. The integer grid lacks the one
    opposite to −π: Z is taken to repeat there if `periodic`, and else to be zero.
    """
    m, half, v = len(factors), mirror // 2 + 1, lanes(rows)
    unpaired = mirror - m + 1
    rest = half - (half - unpaired) % v
    for r in range(len(rows)):
        row, a, b = rows[r], A[r], B[r]
        for i in range(unpaired, rest, v):
            prefetch(a, i + A.shape[1])
            prefetch(b, i + B.shape[1])
            _split_at(row, factors, i, mirror - i - v + 1, load(row, i, v), a, b)
        for i in range(rest, half):
            _split_at(row, factors, i, mirror - i, load(row, i, 1), a, b)
        if unpaired:
            z = row[0] * factors[0]
            a[0], b[0] = (z.real + 0j, z.imag + 0j) if periodic else (0.5 * z, -0.5j * z)


@inline
def _split_at(row: Array, factors: Array, i: int, j: int, values: Any, a: Array, b: Array) -> None:
    """A = (Z(ω) + Z̄(−ω))/2 and B = (Z(ω) − Z̄(−ω))/2i, for the vector of `values` at i."""
    z = times(values, load_like(factors, i, values))
    w = _opposite(times(load_like(row, j, z), load_like(factors, j, z)))
    store(a, i, (z + w) * splat(0.5, z))
    store(b, i, times(z - w, splat(-0.5j, z)))


@inline
def _opposite(z: Any) -> Any:
    """The conjugates of a vector's numbers, in reverse order."""
    return flipped(z) * splat(1 - 1j, z)


@kernel
def merge(A: Array, B: Array, factors: Array, mirror: int, periodic: bool, rows: Array) -> None:
    """Fill `rows` with (A + iB) · factors at every frequency, and zeros. See `split`.

    If `periodic`, the value at π that the integer grid lacks is added to the one at −π.
    """
    m, half, v = len(factors), mirror // 2 + 1, lanes(rows)
    unpaired = mirror - m + 1
    rest = half - (half - unpaired) % v
    for r in range(len(rows)):
        row, a, b = rows[r], A[r], B[r]
        for i in range(unpaired, rest, v):
            prefetch(a, i + A.shape[1])
            prefetch(b, i + B.shape[1])
            _merge_at(load(a, i, v), load(b, i, v), factors, i, mirror - i - v + 1, row)
        for i in range(rest, half):
            _merge_at(load(a, i, 1), load(b, i, 1), factors, i, mirror - i, row)
        if mirror % 2 == 0:  # ω = 0, where A and B are real but for rounding
            row[half - 1] = complex(a[half - 1].real, b[half - 1].real) * factors[half - 1]
        if unpaired:
            z = 2 * complex(a[0].real, b[0].real) if periodic else a[0] + 1j * b[0]
            row[0] = z * factors[0]
        row[m:] = 0


@inline
def _merge_at(a: Any, b: Any, factors: Array, i: int, j: int, row: Array) -> None:
    """Z(ω) = A + iB for the vector at i, and Z(−ω) = Ā + iB̄ for the one at j."""
    ib = times(b, splat(1j, b))
    store(row, i, times(a + ib, load_like(factors, i, a)))
    store(row, j, times(_opposite(a - ib), load_like(factors, j, a)))


@kernel
def any_nonzero(rows: Array, start: int, stop: int) -> bool:
    """``rows[:, start:stop].any()``, which ends at the first row that has one."""
    for r in range(len(rows)):
        row, found = rows[r][start:stop], 0
        for i in range(len(row)):
            found += (row[i].real != 0) | (row[i].imag != 0)
        if found:
            return True
    return False
