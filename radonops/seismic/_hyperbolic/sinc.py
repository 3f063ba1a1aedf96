"""Interpolation by sincs under Kaiser's window, whose errors are about a part in a thousand."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from ..._runtime.checks import Array

_BETA = 6.5  # the shape of Kaiser's window


class Sinc(NamedTuple):
    """A sinc that is cut to `taps` samples."""

    taps: int

    @property
    def reach(self) -> int:
        """The distance, in samples, from which on the kernel is zero."""
        return self.taps // 2

    @property
    def passband(self) -> float:
        """The share of the Nyquist frequency up to which the kernel is accurate."""
        return 1 - 2 * _BETA / (np.pi * self.taps)

    @property
    def bandwidth(self) -> float:
        """The highest frequency of an interpolated signal, over the Nyquist frequency."""
        return 2 - self.passband

    def __call__(self, distance: Array) -> Array:
        inside = np.maximum(1 - (distance / self.reach) ** 2, 0)
        window = scipy.special.i0(_BETA * np.sqrt(inside)) / scipy.special.i0(_BETA)
        return np.sinc(distance) * window * (inside > 0)

    def matrix(
        self, positions: Array, samples: int, periodic: bool = False
    ) -> scipy.sparse.csr_array:
        """The matrix that takes a signal's samples to its values at the `positions`.

        Beyond its samples the signal is zero, unless it is `periodic`.
        """
        columns = np.floor(positions).astype(int)[:, None] + 1 + np.arange(-self.reach, self.reach)
        weights, rows = self(positions[:, None] - columns), np.indices(columns.shape)[0]
        columns = columns % samples if periodic else columns
        kept = (columns >= 0) & (columns < samples)
        entries = weights[kept], (rows[kept], columns[kept])
        return scipy.sparse.csr_array(entries, shape=(len(positions), samples))


OF_TRACES = Sinc(32)  # it defines the operator: what a trace is between its samples
OF_GRIDS = Sinc(12)  # for our own grids, which are made as fine as it needs
