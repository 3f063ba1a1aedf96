"""The term that removes the shading of FDK with an offset detector.

Seen from above, a ray and its twin are one line, but they rise in opposite directions. To first
order, they differ by the same amount to either side of the level ray. A centred detector gives
both the same share, and that error cancels. With a share w that changes along the row u, what is
left is the Hilbert transform of ∂w/∂u times half their difference. So it can be taken off again.
"""

import numpy as np

from ...._runtime.checks import Array
from ..._fan.coverage import in_taper, ray_weights
from ..._fan.fan import FanViews


class Twins:
    """The map from the rays in some `columns` to −∂w/∂u·(ray − twin)/2.

    `gamma` holds the fan angles as (views, all columns), and `axis` each view's column of the axis.
    A band is an array of those rays, as (views, `columns`, rows).
    """

    def __init__(self, fan: FanViews, gamma: Array, axis: Array, dtype: np.dtype) -> None:
        tapered = in_taper(fan, gamma)
        (self.columns,) = np.nonzero(np.convolve(tapered.any(axis=0), [1, 1, 1])[1:-1])
        places = fan.index(gamma[:, self.columns])
        slopes = ray_weights(fan, fan.fan_angle(places + 0.5))
        slopes -= ray_weights(fan, fan.fan_angle(places - 0.5))
        self._slopes = (slopes / 2 * tapered[:, self.columns]).astype(dtype)
        self._fan, self._axis, turned = fan, axis, fan.angles % (2 * np.pi)
        self._order = np.argsort(turned)
        self._around = np.append(turned[self._order], turned.min() + 2 * np.pi)

    def apply(self, band: Array, index: int) -> Array:
        """One view of the result, as (rows, `columns`)."""
        views, columns, factors = self._entries(index)
        return np.einsum("kc,kcr->rc", factors, band[views, columns])

    def add_transposed(self, band: Array, index: int, values: Array) -> None:
        """Add to `band` the transpose of `apply`, for `values` of the shape (`columns`, rows)."""
        views, columns, factors = self._entries(index)
        np.add.at(band, (views, columns), factors[..., None] * values)

    def _entries(self, index: int) -> tuple[Array, Array, Array]:
        """The places in a band, and the factors: of each ray, and of four rays around its twin."""
        fan, axis, start, width = self._fan, self._axis, self._around[0], len(self.columns)
        gamma = fan.fan_angle(self.columns - (axis[index] - fan.center))
        angles = (fan.angles[index] + np.pi - 2 * gamma - start) % (2 * np.pi) + start
        entries = [(np.full(width, index), np.arange(width), -np.ones(width))]
        for rank, of_view in _neighbours(angles, self._around):
            view = self._order[rank % len(axis)]
            mirrored = axis[view] + axis[index] - self.columns
            for column, of_column in _neighbours(mirrored, self.columns):
                entries.append((view, np.minimum(column, width - 1), of_view * of_column))
        views, columns, shares = map(np.array, zip(*entries, strict=True))
        return views, columns, shares.astype(self._slopes.dtype) * self._slopes[index]


def _neighbours(values: Array, grid: Array) -> list[tuple[Array, Array]]:
    """The indices and the weights of linear interpolation on a rising `grid`."""
    rest, whole = np.modf(np.interp(values, grid, np.arange(len(grid))))
    return [(whole.astype(int), 1 - rest), (whole.astype(int) + 1, rest)]
