"""Lanczos' method, for the extreme eigenvalues of a Hermitian operator."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._runtime.checks import Array
from ._arrays import Map, dots, norms, ratio

MARGIN = 1.1  # a safety factor, since a few steps underestimate the largest eigenvalue


def lanczos(apply: Map, start: Array, name: str) -> Iterator[tuple[Array, Array]]:
    """For each row, yield the next diagonal and subdiagonal entries of the tridiagonal matrix.

    The subdiagonal entries are zero once the Krylov space is exhausted.
    """
    real = start.real.dtype
    z, behind = start / norms(start).astype(real), np.zeros((1, 1), real)
    while True:
        ahead = apply(z)
        if not np.isfinite(along := dots(z, ahead)).all():
            raise ValueError(f"{name} gave NaN or infinite values")
        ahead = ahead - along.astype(real) * z
        ahead -= behind
        across = norms(ahead)
        across[across < 100 * np.finfo(real).eps * np.abs(along)] = 0
        yield along, across
        ahead *= ratio(np.ones(1), across).astype(real)
        behind, z = across.astype(real) * z, ahead


def largest_eigenvalue(apply: Map, start: Array, steps: int, name: str) -> Array:
    """For each row, a probable upper bound on the largest eigenvalue, or 1 if that is zero."""
    matrix = np.zeros((len(start), steps + 1, steps + 1))
    # The top eigenvector is often smooth, and white noise holds little of it, so add a constant.
    for k, (along, across) in enumerate(islice(lanczos(apply, start + 0.05, name), steps)):
        matrix[:, k, k], matrix[:, k + 1, k] = along[:, 0], across[:, 0]
        if not across.any():
            break
    largest = np.linalg.eigvalsh(matrix[:, :-1, :-1])[:, -1:]
    is_exact = ~matrix[:, -1:, -2].astype(bool)
    return np.where(largest > 0, np.where(is_exact, 1, MARGIN) * largest, 1.0)
