"""The steps along the radial axis, between lines of an array and their half spectra.

Half spectra are stored as (frequency ω ≤ 0, line), the layout that the slope step wants. Each step
here works on a few lines at a time and transposes them while they are in cache.
"""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..core._checks import Array
from ..core._fft import Block
from ..core._memory import padded_length, scratch
from ._blocks import block_rows, exchange, in_blocks
from ._chirp import Axis, Chirp, multiply
from ._grid import Grid
from ._pairs import extent, merge, pack, split, unpack


class Lines(NamedTuple):
    """Real lines of `size` values: line j is ``values[starts[j]::step]``, as for `pack`."""

    values: Array
    starts: Array
    step: int
    size: int

    def block(self, first: int, count: int) -> Array:
        """The starts of `count` lines from `first` on, past the last one if need be."""
        starts = self.starts[first : first + count]
        if len(starts) < count:
            return np.concatenate([starts, np.full(count - len(starts), -1)])
        return starts


class RadialFT:
    """Σₜ x(t) exp(−iωt) at the radial frequencies of a grid, and its adjoint, both times `scale`.

    The `size` positions t are centred. `periodic` is true on the side of the image, where ω = π
    stands for −π, and false on the side of the data, which do not hold it.
    """

    def __init__(
        self, grid: Grid, size: int, dtype: DTypeLike, periodic: bool, scale: float = 1.0
    ) -> None:
        positions, frequencies = Axis.centred(size), Axis(grid.m, grid.first)
        self.forward = Chirp(Fraction(1, grid.m), positions, frequencies, dtype, scale)
        self.backward = Chirp(Fraction(-1, grid.m), frequencies, positions, dtype, scale)
        self.pairs = block_rows(self.forward.length, dtype, -(-grid.lines // 2))
        self._grid, self._symmetry = grid, (-grid.first, periodic)

    @contextlib.contextmanager
    def workspace(self) -> Iterator[tuple[Block, Array]]:
        """Lend an FFT block, and room for the half spectra of its lines."""
        with (
            self.forward.block(self.pairs) as block,
            _halves(self._grid, self.pairs, self.forward.dtype) as halves,
        ):
            yield block, halves

    def analyse_block(self, lines: Lines, first: int, block: Block, halves: Array) -> None:
        """Fill `halves` with the half spectra of the lines from `first` on."""
        chirp, starts = self.forward, lines.block(first, len(halves))
        pack(lines.values, starts, lines.step, chirp.before[: lines.size], chirp.entrance(block))
        split(chirp.run(block), chirp.after, *self._symmetry, halves)

    def synthesise_block(
        self, halves: Array, block: Block, lines: Lines, first: int, add: bool
    ) -> None:
        """Write or add to the lines from `first` on the real signals of these half spectra."""
        chirp, starts = self.backward, lines.block(first, len(halves))
        merge(halves, chirp.before, *self._symmetry, chirp.entrance(block))
        unpack(chirp.run(block), chirp.after[: lines.size], lines.values, starts, lines.step, add)

    def analyse(self, lines: Lines, spectra: Array, workers: int) -> None:
        """Fill `spectra` with the half spectra of real lines."""
        step, total = 2 * self.pairs, spectra.shape[1]

        def work(firsts: Iterator[int]) -> None:
            with self.workspace() as (block, halves):
                for first in firsts:
                    self.analyse_block(lines, first, block, halves)
                    exchange(halves, spectra, first, min(step, total - first), True)

        in_blocks(work, total, step, workers)

    def synthesise(self, spectra: Array, lines: Lines, add: bool, workers: int) -> None:
        """Write or add to real lines; `spectra` may stop early, where only zeros follow."""
        step, (half, total) = 2 * self.pairs, spectra.shape

        def work(firsts: Iterator[int]) -> None:
            with self.workspace() as (block, halves):
                halves[:, half:] = 0
                for first in firsts:
                    count = min(step, total - first)
                    exchange(halves, spectra, first, count, False)
                    halves[count:] = 0
                    self.synthesise_block(halves, block, lines, first, add)

        in_blocks(work, len(lines.starts), step, workers)


def _halves(grid: Grid, pairs: int, dtype: DTypeLike) -> contextlib.AbstractContextManager[Array]:
    return scratch((2 * pairs, padded_length(grid.half, dtype)), dtype)


def _rows_at_a_time(grid: Grid, chirp: Chirp | None, rows: Array) -> int:
    return max(8, block_rows(chirp.length if chirp else grid.m, rows.dtype, len(rows)))


def expand(grid: Grid, spectra: Array, rows: Array, then: Chirp | None, workers: int) -> None:
    """Fill complex `rows` with whole spectra, or with their transforms by `then`.

    `spectra` holds the half spectra of the image's real part and, if it has one, imaginary part.
    """
    step, ones = _rows_at_a_time(grid, then, rows), np.ones(grid.m, rows.dtype)
    symmetry = (-grid.first, False)

    def work(firsts: Iterator[int]) -> None:
        with contextlib.ExitStack() as stack:
            halves = stack.enter_context(_halves(grid, step, rows.dtype))
            block = stack.enter_context(then.block(step)) if then else None
            halves[:] = 0
            for first in firsts:
                target = rows[first : first + step]
                for part, source in enumerate(spectra):
                    exchange(halves[part * step :], source, first, len(target), False)
                if then and block:
                    merge(halves, then.before, *symmetry, then.entrance(block))
                    multiply(then.run(block), then.after, target)
                else:
                    merge(halves, ones, *symmetry, target)

    in_blocks(work, len(rows), step, workers)


def fold(grid: Grid, rows: Array, before: Chirp | None, spectra: Array, workers: int) -> int:
    """The adjoint of `expand`, into both parts of `spectra`.

    Returns the number of frequencies of the imaginary part that were filled; the rest are zero.
    Data that came from a real image leave none, or the one at −π, which halves the later work.
    """
    step, ones = _rows_at_a_time(grid, before, rows), np.ones(grid.m, rows.dtype)
    half, symmetry = grid.half, (-grid.first, False)
    extents = [0] * -(-len(rows) // step)

    def work(firsts: Iterator[int]) -> None:
        with contextlib.ExitStack() as stack:
            halves = stack.enter_context(_halves(grid, step, rows.dtype))
            block = stack.enter_context(before.block(step)) if before else None
            for first in firsts:
                source = rows[first : first + step]
                if before and block:
                    multiply(source, before.before, before.entrance(block))
                    split(before.run(block), before.after, *symmetry, halves)
                else:
                    split(source, ones, *symmetry, halves)
                filled = extents[first // step] = extent(halves[step:], half)
                exchange(halves, spectra[0], first, len(source), True)
                exchange(halves[step:], spectra[1, :filled], first, len(source), True)

    in_blocks(work, len(rows), step, workers)
    longest = max(extents)
    for index in np.flatnonzero(np.less(extents, longest)):
        spectra[1, extents[index] : longest, step * index : step * (index + 1)] = 0
    spectra[0, :, len(rows) :] = spectra[1, :longest, len(rows) :] = 0  # the slope +1, if missing
    return longest
