"""Cubic B-spline interpolation onto and off the log-polar mesh, each beside its transpose."""

import math
from typing import Any

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.compiling.jit import allocating_kernel, inline, kernel

# The filter that turns samples into spline coefficients falls by 0.27 a tap; 8 leave 3e-5.
_REACH = 8
_PREFILTER = math.sqrt(3) * (math.sqrt(3) - 2) ** np.abs(np.arange(-_REACH, _REACH + 1))
_PREFILTER /= _PREFILTER.sum()
PAD = _REACH + 4  # a view's coefficients begin this far before its first pixel


@inline
def _spline(x: float) -> Any:
    """The first of the four cells under x ≥ 1, and their weights."""
    cell = np.int64(x)
    f = x - cell
    g, f3 = 1 - f, f * f * f / 6
    middle = 2 / 3 - f * f + 3 * f3
    return np.uint64(cell - 1), (g * g * g / 6, middle, 1 - g * g * g / 6 - middle - f3, f3)


@inline
def _read(row: Array, first: Any, weights: Any) -> float:
    total = 0.0
    for tap in range(4):
        total += weights[tap] * row[first + np.uint64(tap)]
    return total


@inline
def _add(row: Array, first: Any, weights: Any, value: Any) -> None:
    for tap in range(4):
        row[first + np.uint64(tap)] += weights[tap] * value


@inline
def _at(coefficients: Array, x: float) -> Any:
    """`_spline` on a view. A ray that misses the detector reads the zeros at an end."""
    return _spline(min(max(x, 1.0), len(coefficients) - 3.0))


@allocating_kernel
def to_mesh(
    sinogram: Array, views: Array, rays: Array, radii: Array, weights: Array, space: Array
) -> float:
    """Step 1: row r is its view at ``rays[r, 0] + rays[r, 1] * radii``, times `weights`.

    Where ``rays[r, 2]`` is 1, the value at radius 0 is taken out; returns the sum of those.
    """
    n, removed = sinogram.shape[1], 0.0
    for r in range(len(views)):
        view, coefficients = sinogram[views[r]], np.zeros(n + 2 * PAD, sinogram.dtype)
        for tap in range(len(_PREFILTER)):
            shifted, factor = (
                coefficients[PAD - _REACH + tap :],
                sinogram.dtype.type(_PREFILTER[tap]),
            )
            for d in range(n):
                shifted[d] += factor * view[d]
        origin, sign = rays[r, 0], rays[r, 1]
        first, taps = _at(coefficients, origin)
        middle = rays[r, 2] * _read(coefficients, first, taps)
        removed += middle
        for j in range(len(radii)):
            first, taps = _at(coefficients, origin + sign * radii[j])
            space[r, j] = weights[j] * (_read(coefficients, first, taps) - middle)
    space[len(views) :] = 0
    return removed


@allocating_kernel
def from_mesh(
    sinogram: Array,
    views: Array,
    rays: Array,
    radii: Array,
    weights: Array,
    space: Array,
    removed: float,
) -> None:
    """Add the transpose of `to_mesh` to the sinogram."""
    n = sinogram.shape[1]
    for r in range(len(views)):
        view, coefficients = sinogram[views[r]], np.zeros(n + 2 * PAD)
        origin, sign, middle = rays[r, 0], rays[r, 1], removed
        for j in range(len(radii)):
            first, taps = _at(coefficients, origin + sign * radii[j])
            _add(coefficients, first, taps, weights[j] * space[r, j])
            middle -= weights[j] * space[r, j]
        first, taps = _at(coefficients, origin)
        _add(coefficients, first, taps, rays[r, 2] * middle)
        for d in range(n):
            total, near = 0.0, coefficients[PAD - _REACH + d :]
            for tap in range(len(_PREFILTER)):
                total += _PREFILTER[tap] * near[tap]
            view[d] += total


@allocating_kernel
def spread_views(spectra: Array, positions: Array, space: Array, n: int) -> None:
    """Put the views, at any angles, on the even and periodic grid of φ; it has 4 spare cells."""
    space[:] = 0
    for r in range(len(spectra)):
        row = space[r]
        for v in range(len(positions)):
            first, taps = _spline(positions[v])
            _add(row, first, taps, spectra[r, v])
        row[:4] += row[n : n + 4]


@allocating_kernel
def gather_views(spectra: Array, positions: Array, space: Array, n: int) -> None:
    """The transpose of `spread_views`."""
    for r in range(len(spectra)):
        row = space[r]
        row[n : n + 4] = row[:4]
        for v in range(len(positions)):
            first, taps = _spline(positions[v])
            spectra[r, v] = _read(row, first, taps)


@kernel
def to_pixels(space: Array, top: int, pixels: Array, places: Array, image: Array) -> None:
    """Step 4: add to some `pixels` what they read from the mesh's rows from `top` on.

    `places` holds each one's row, column and the factor that undoes the damping.
    """
    for p in range(len(pixels)):
        (row, down), (column, across) = _spline(places[p, 0]), _spline(places[p, 1])
        total = 0.0
        for tap in range(4):
            r = np.int64(row) + tap - top
            if 0 <= r < len(space):
                total += down[tap] * _read(space[r], column, across)
        image[pixels[p]] += places[p, 2] * total


@kernel
def from_pixels(space: Array, top: int, pixels: Array, places: Array, image: Array) -> None:
    """Add the transpose of `to_pixels` to `space`."""
    for p in range(len(pixels)):
        (row, down), (column, across) = _spline(places[p, 0]), _spline(places[p, 1])
        value = places[p, 2] * image[pixels[p]]
        for tap in range(4):
            r = np.int64(row) + tap - top
            if 0 <= r < len(space):
                _add(space[r], column, across, down[tap] * value)
