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
        """The highest frequency of an interpolated signal, in units of the Nyquist frequency."""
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
        taps = np.arange(1 - self.reach, 1 + self.reach, dtype=np.int32)
        columns = np.floor(positions).astype(np.int32)[:, None] + taps
        weights = np.empty(columns.shape, np.float64)
        for tap in range(self.taps):  # in turn, to save memory
            weights[:, tap] = self(positions - columns[:, tap])
        if not periodic:
            weights[(columns < 0) | (columns >= samples)] = 0
        columns %= samples
        starts = self.taps * np.arange(len(positions) + 1, dtype=np.int32)
        matrix = scipy.sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(len(positions), samples)
        )
        matrix.eliminate_zeros()
        return matrix


OF_TRACES = Sinc(32)  # part of the operator's definition: a trace between its samples
OF_GRIDS = Sinc(12)  # for the internal grids, which are made fine enough for this short kernel
