"""The steps along the radial axis, between lines of an array and their half spectra.

Half spectra are stored as (line, frequency ω ≤ 0). They have spare lines, which hold zeros, up to
a whole number of blocks.
"""

import contextlib
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.buffers.memory import scratch
from ..._runtime.checks import Array
from ..._runtime.cores.threads import in_blocks
from ..._runtime.ffts.fft import Block
from .._grid import Grid
from .blocks import block_rows
from .chirp import Axis, Chirp, multiply
from .real_pairs import any_nonzero, merge, pack, split, unpack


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
        self._symmetry = (-grid.first, periodic)

    def block(self) -> contextlib.AbstractContextManager[Block]:
        return self.forward.block(self.pairs)

    def analyse_block(self, lines: Lines, first: int, block: Block, spectra: Array) -> None:
        """Fill the top of `spectra` with the half spectra of one block of lines."""
        chirp, starts = self.forward, lines.block(first, 2 * self.pairs)
        pack(lines.values, starts, lines.step, chirp.before[: lines.size], chirp.input_rows(block))
        split(chirp.run(block), chirp.after, *self._symmetry, spectra, spectra[self.pairs :])

    def synthesise_block(
        self, spectra: Array, block: Block, lines: Lines, first: int, add: bool
    ) -> None:
        """Write or add to one block of lines the real signals at the top of `spectra`."""
        chirp, starts = self.backward, lines.block(first, 2 * self.pairs)
        rows = chirp.input_rows(block)
        merge(spectra, spectra[self.pairs :], chirp.before, *self._symmetry, rows)
        unpack(chirp.run(block), chirp.after[: lines.size], lines.values, starts, lines.step, add)

    def analyse(self, lines: Lines, spectra: Array, workers: int) -> None:
        """Fill `spectra` with the half spectra of real lines."""

        def task(part: slice, block: Block) -> None:
            self.analyse_block(lines, part.start, block, spectra[part.start :])

        in_blocks(task, len(lines.starts), 2 * self.pairs, workers, self.block)

    def synthesise(self, spectra: Array, lines: Lines, add: bool, workers: int) -> None:
        """Write or add to real lines the signals that have these half spectra."""

        def task(part: slice, block: Block) -> None:
            self.synthesise_block(spectra[part.start :], block, lines, part.start, add)

        in_blocks(task, len(lines.starts), 2 * self.pairs, workers, self.block)


def expand(grid: Grid, spectra: Array, rows: Array, then: Chirp | None, workers: int) -> None:
    """Fill complex `rows` with whole spectra, or with their transforms by `then`.

    `spectra` holds the half spectra of the image's real part and, if it has one, imaginary part.
    """
    step = block_rows(then.length if then else grid.m, rows.dtype, len(rows))
    ones, zeros = np.ones(grid.m, rows.dtype), np.zeros((step, grid.half), rows.dtype)
    _symmetrise_nyquist(grid, spectra)

    def task(part: slice, block: Block | None = None) -> None:
        halves = spectra[0, part.start :], spectra[1, part.start :] if len(spectra) > 1 else zeros
        target = rows[part]
        if then and block:
            merge(*halves, then.before, -grid.first, False, then.input_rows(block)[: len(target)])
            multiply(then.run(block), then.after, target)
        else:
            merge(*halves, ones, -grid.first, False, target)

    in_blocks(task, len(rows), step, workers, (lambda: then.block(step)) if then else None)


def fold(grid: Grid, rows: Array, before: Chirp | None, spectra: Array, workers: int) -> bool:
    """The adjoint of `expand`: fill both parts of `spectra`, and return whether the second counts.

    The second part is zero for data that came from a real image, which halves the later work.
    """
    step = block_rows(before.length if before else grid.m, rows.dtype, len(rows))
    ones, unpaired = np.ones(grid.m, rows.dtype), int(grid.name == "integer")
    zero_blocks: list[slice] = []  # their second part is written only if it turns out to count

    def task(part: slice, block: Block | None = None) -> None:
        source, factors = rows[part], ones
        count, columns = len(source), grid.half
        if before and block:
            multiply(source, before.before, before.input_rows(block))
            source, factors = before.run(block)[:count], before.after
        with scratch((step, spectra.shape[2]), rows.dtype) as imaginary:
            split(source, factors, -grid.first, False, spectra[0, part], imaginary)
            if not any_nonzero(imaginary[:count], unpaired, columns):
                zero_blocks.append(part)
                columns = 1
            spectra[1, part, :columns] = imaginary[:count, :columns]

    in_blocks(task, len(rows), step, workers, (lambda: before.block(step)) if before else None)
    _symmetrise_nyquist(grid, spectra)
    if len(zero_blocks) * step >= len(rows) and not spectra[1, :, 0].any():
        return False
    for part in zero_blocks:
        spectra[1, part, 1:] = 0
    return True


def _symmetrise_nyquist(grid: Grid, spectra: Array) -> None:
    """On the integer grid, make opposite slopes exactly conjugate at ω = −π.

    For a real image they are conjugate up to rounding already, because −π also stands for π.
    """
    if grid.name == "integer":
        nyquist = spectra[:, : grid.n_slopes ** (grid.ndim - 1), 0]
        opposite = np.roll(nyquist[:, ::-1], grid.n + 1 - grid.n_slopes, axis=1)
        nyquist[:] = (nyquist + opposite.conj()) / 2
