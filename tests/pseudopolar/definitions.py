"""The transforms by their slow definitions, written without the package's grids."""

import numpy as np

from radonops.pseudopolar import (
    PseudopolarFT,
    PseudopolarFT3D,
    PseudopolarWeights,
    SlantStack,
    SlantStack3D,
    SlantStackFilter,
)

GRIDS = ("integer", "half", "odd")
FOURIER = {2: PseudopolarFT, 3: PseudopolarFT3D}
STACK = {2: SlantStack, 3: SlantStack3D}


def weights_of(op):
    return (SlantStackFilter if type(op) in STACK.values() else PseudopolarWeights)(op)


def even_side(shape):
    return max(shape) + max(shape) % 2


def radial(n, grid, ndim):
    if grid == "odd":
        return 2 * np.pi * np.arange(-ndim * n // 2, ndim * n // 2 + 1) / (ndim * n + 1)
    return np.pi * (np.arange(-n, n) + (grid == "half") / 2) / n


def normals(n, grid, ndim):
    """The frequency of each radial line at ω = 1, with the components last."""
    s = 2 * np.arange(-n // 2, n // 2 + (grid == "odd" or ndim == 3)) / n
    if ndim == 2:
        return np.array([[(-a, 1) for a in s], [(1, a) for a in s]])
    return np.array([[[np.insert([-a, -b], p, 1) for b in s] for a in s] for p in range(3)])


def offsets(shape, grid):
    """For each line or plane, the intercept at which it meets each pixel."""
    n = even_side(shape)
    return normals(n, grid, len(shape)) @ (np.indices(shape).reshape(len(shape), -1) - n // 2)


def fourier_matrix(shape, grid):
    """The trigonometric sum (6), as (data axes..., pixel)."""
    omega = radial(even_side(shape), grid, len(shape))
    return np.exp(-1j * omega[:, None] * offsets(shape, grid)[..., None, :])


def dirichlet(t, m):
    """sin(πt) / (m sin(πt/m)), with whole periods taken out first."""
    periods = np.round(t / m)
    t = t - periods * m
    return (-1.0) ** (periods * (m - 1)) * np.sinc(t) / np.sinc(t / m)


def stack_matrix(shape, grid):
    """The sums of §1.2 and §10.1, as (data axes..., pixel)."""
    m = len(radial(even_side(shape), grid, len(shape)))
    t = (np.arange(m) - m // 2)[:, None] - offsets(shape, grid)[..., None, :]
    return dirichlet(t, m) * (np.exp(-1j * np.pi * t / m) if grid == "integer" else 1)
