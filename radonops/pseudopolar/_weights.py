"""The weights D that make the pseudopolar FT nearly an isometry (Averbuch et al., §6.2).

D² is a sample's share of frequency space, by the trapezoid rule along each axis. That rule fails at
the origin, and where the panels meet on the outermost shells. So a few weights there are fitted, by
least squares on ‖PᴴD²P − I‖. The fit depends a little on n, and one rounded set serves all sizes.
``python -m benchmarks.papers.fitted_constants pseudopolar`` repeats it, and shows that the
constants below come within about 1% of its condition numbers.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._runtime import checks as check
from .._runtime.buffers.memory import scratch
from .._runtime.checks import Array
from .._runtime.compiling.jit import kernel
from .._runtime.cores.threads import in_blocks, threads_for
from .._runtime.ffts.fft import Block
from .._runtime.plain import Times
from ..core import Operator, planned
from ..core.operator import self_adjoint
from ._fft.radial import RadialFT
from ._fft.transform import as_lines
from ._grid import Grid
from ._plain import PlainFilter

_VALUES_AT_A_TIME = 1 << 17

# For each (ndim, grid): the value that replaces |k|^(ndim − 1) at the frequency 2πk/m nearest zero.
# 1/6 is the Euler-Maclaurin correction of the trapezoid rule at the kink of |k|. In 3-D the fit is
# near zero, and 0.01 keeps D positive.
_INNERMOST = {
    (2, "integer"): 1 / 6,
    (2, "half"): 0.44,
    (2, "odd"): 1 / 6,
    (3, "integer"): 0.01,
    (3, "half"): 0.25,
    (3, "odd"): 0.01,
}
# Factors for lines with one slope of ±1, then with two; each from the outermost shell inwards.
_OUTERMOST = {
    (2, "integer"): [[0.55]],
    (2, "half"): [[0.8]],
    (2, "odd"): [[0.8]],
    (3, "integer"): [[0.53, 1.02], [0.37, 1.37]],
    (3, "half"): [[0.76, 1.05], [0.6, 1.3]],
    (3, "odd"): [[0.51, 1.37], [0.3, 2.45]],
}


class Density(NamedTuple):
    """D² along radial line j of any panel is ``profiles[kinds[j]]``."""

    profiles: Array
    kinds: Array

    def on_panel(self, grid: Grid) -> Array:
        """D² at each sample of a panel."""
        return self.profiles[self.kinds].reshape(grid.data_shape[1:])


def density(grid: Grid) -> Density:
    """The weights of a grid. A line's kind is the number of its slopes that are ±1."""
    n, m, ndim, k = grid.n, grid.m, grid.ndim, np.abs(grid.harmonics) / 2
    radial = np.where(k < 1, _INNERMOST[ndim, grid.name], k ** (ndim - 1))
    # Where a panel holds both slopes ±1, its neighbours hold them too.
    share = 0.5 if grid.n_slopes > n else 1.0
    profiles = np.outer(share ** np.arange(ndim), radial) * (2 / n) ** (ndim - 1) / m**ndim
    for profile, factors in zip(profiles[1:], _OUTERMOST[ndim, grid.name], strict=True):
        for shell, factor in enumerate(factors):
            profile[k == k.max() - shell] *= factor
    steepest = (np.arange(grid.n_slopes) % n == 0).astype(np.intp)
    return Density(profiles, functools.reduce(np.add.outer, [steepest] * (ndim - 1)).ravel())


class Weighting(Operator):
    """The diagonal D to a `power`."""

    _dtypes = check.COMPLEX

    def __init__(self, grid: Grid, power: int, **options: Any) -> None:
        super().__init__(grid.data_shape, grid.data_shape, **options)
        self._grid, self._power = grid, power

    @planned
    def _weights(self) -> tuple[Array, Array]:
        profiles, kinds = density(self._grid)
        both_parts = np.repeat(profiles ** (self._power / 2), 2, axis=1)
        return both_parts.astype(check.real_dtype(self.dtype)), kinds

    @planned
    def _plain_form(self) -> Times:
        return Times(density(self._grid).on_panel(self._grid) ** (self._power / 2))

    def _forward(self, x: Array) -> Array:
        profiles, kinds = self._weights
        y, step = np.empty_like(x), max(1, _VALUES_AT_A_TIME // self._grid.m)
        source, target = (a.reshape(-1, self._grid.m).view(profiles.dtype) for a in (x, y))

        def task(part: slice) -> None:
            _weigh(source[part], profiles, kinds, part.start, target[part])

        in_blocks(task, len(source), step, self.workers)
        return y

    _backward = self_adjoint(_forward)


class Filtering(Operator):
    """The convolution Δ of Theorem 5, whose spectrum is √m · D, to a `power`."""

    def __init__(self, grid: Grid, power: int, **options: Any) -> None:
        super().__init__(grid.data_shape, grid.data_shape, **options)
        self._grid, self._power = grid, power

    @planned
    def _tables(self) -> tuple[RadialFT, Array, Array]:
        grid, dtype = self._grid, check.complex_dtype(self.dtype)
        profiles, kinds = density(grid)
        spectra = (grid.m * profiles[:, : grid.half]) ** (self._power / 2) / grid.m
        if grid.name == "integer":
            spectra[:, 0] /= 2  # the synthesis counts −π twice, as ±π
        both_parts = np.repeat(spectra, 2, axis=1).astype(check.real_dtype(dtype))
        return RadialFT(grid, grid.m, dtype, periodic=True), both_parts, kinds

    @planned
    def _plain_form(self) -> PlainFilter:
        grid = self._grid
        return PlainFilter(grid, (grid.m * density(grid).on_panel(grid)) ** (self._power / 2))

    def _forward(self, x: Array) -> Array:
        (radial, spectra, kinds), m = self._tables, self._grid.m
        y, step, dtype = np.empty_like(x), 2 * radial.pairs, check.complex_dtype(x.dtype)
        # Two lines share each FFT, and so their rounding: a block never spans two items.
        sources, targets = ([as_lines(item.reshape(-1, m)) for item in a] for a in (x, y))
        blocks = -(-len(sources[0].starts) // step)

        def task(part: slice, block: Block) -> None:
            item, first = part.start // blocks, part.start % blocks * step
            with scratch((step, self._grid.half), dtype) as halves:
                values = halves.view(spectra.dtype)
                radial.analyse_block(sources[item], first, block, halves)
                _weigh(values, spectra, kinds, first, values)
                radial.synthesise_block(halves, block, targets[item], first, add=False)

        in_blocks(task, len(x) * blocks, 1, threads_for(x.size, self.workers), radial.block)
        return y

    _backward = self_adjoint(_forward)


@kernel
def _weigh(source: Array, profiles: Array, kinds: Array, first: int, target: Array) -> None:
    """Multiply radial lines, numbered from `first` on through all panels, by their profiles."""
    for r in range(len(source)):
        x, y, profile = source[r], target[r], profiles[kinds[(first + r) % len(kinds)]]
        for i in range(len(profile)):
            y[i] = x[i] * profile[i]
