"""From the pseudopolar grid to the Cartesian one, and so to the image (Averbuch et al., §6.4)."""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.cores.threads import in_blocks
from .._grid import Grid
from .resampling import Resampler

_ROWS_AT_A_TIME = 8


class CartesianSamples:
    """The Cartesian samples Î(ωᵢ, ωⱼ) of one 2-D image, as they are being found."""

    def __init__(self, grid: Grid, resampler: Resampler, data: Array, workers: int) -> None:
        self._grid, self._resampler, self._workers = grid, resampler, workers
        self._terms = [
            resampler.interior_terms(
                _whole_panel(grid, data, panel), grid.slope_sign(panel), workers
            )
            for panel in range(2)
        ]
        self._cartesian = np.zeros((grid.m, grid.m), np.complex128)

    def peel(self) -> None:
        """Onion peeling, §6.4.2: each square needs only the ones outside it."""
        grid = self._grid
        for ring in range(grid.half):
            rows = np.array(sorted({ring, (-grid.first - ring) % grid.m}))
            for panel in range(2):
                self._resample(panel, rows)

    def impute(self, rtol: float, maxiter: int) -> float:
        """Sectorial imputation, §6.4.3. Returns the relative size of the last round's change.

        The second panel uses the first one's new values, so a round is worth two steps of (9).
        """
        for _ in range(maxiter):
            change = max(self._sweep(panel) for panel in range(2))
            relative = change and change / np.abs(self._cartesian).max()
            if relative <= rtol:
                break
        return relative

    def image(self) -> Array:
        """The inverse 2-D DFT of the Cartesian samples, less the padding."""
        correlate, (height, width) = self._resampler.correlate, self._grid.shape
        columns = correlate(self._cartesian, self._workers)[:, :width].T
        return correlate(columns, self._workers)[:, :height].T / self._grid.m**2

    def _sweep(self, panel: int) -> float:
        """The map C of (9): resample all rows of a panel. Returns the largest change."""
        rows, changes = np.arange(self._grid.m), []

        def task(part: slice) -> None:
            changes.append(np.abs(self._resample(panel, rows[part])).max())

        in_blocks(task, len(rows), _ROWS_AT_A_TIME, self._workers)
        return float(max(changes))

    def _resample(self, panel: int, rows: Array) -> Array:
        """Apply H to some rows of a panel, and replace their interiors. Returns the change."""
        cartesian, H = self._cartesian.T if panel == 0 else self._cartesian, self._resampler
        old = cartesian[rows]
        found = H(rows, self._terms[panel][rows], old * H.exterior(rows))
        # The panels' fits differ on noisy data, so only one of them may write the diagonals.
        cartesian[rows] = new = np.where(H.exterior(rows, diagonals=panel == 0), old, found)
        return new - old


def _whole_panel(grid: Grid, data: Array, panel: int) -> Array:
    """A panel including its slope +1, which some grids hold only as the other panel's slope −1."""
    if grid.n_slopes > grid.n:
        return data[panel]
    diagonal = data[1 - panel, 0]
    if panel == 0:
        diagonal = diagonal[(-grid.first - np.arange(grid.m)) % grid.m]
    return np.vstack([data[panel], diagonal])
