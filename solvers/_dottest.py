"""The dot test."""

from typing import Any

import numpy as np
import pylops
from numpy.typing import NDArray

from .._runtime.foreign.expressions import as_pylops


def dottest(Op: pylops.LinearOperator, *, rtol: float | None = None, seed: int = 0) -> bool:
    """Check that ``Op.H`` is the adjoint of ``Op``: ⟨Op x, y⟩ = ⟨x, Opᴴ y⟩ for random x and y.

    Parameters
    ----------
    Op
        Any PyLops or SciPy linear operator.
    rtol
        The largest mismatch allowed, relative to the typical size of the two products. By
        default 2e-4 in single precision, 1e-11 in double precision and 0 for integers.
    seed
        Seed of the random vectors. NumPy's global generator is left alone.

    Returns
    -------
    bool
        True. A failure raises.

    Raises
    ------
    AssertionError
        If the products differ, with both values.
    """
    Op = as_pylops(Op)
    dtype = np.dtype(Op.dtype)
    if rtol is None:
        rtol = 0.0 if dtype.kind in "iu" else 2e-4 if np.finfo(dtype).bits <= 32 else 1e-11
    rng = np.random.default_rng(seed)
    x, y = _random(rng, Op.shape[1], dtype), _random(rng, Op.shape[0], dtype)
    x, y, Ax = (_in_double(v) for v in (x, y, Op.matvec(x)))
    # An operator may have another one for its adjoint, so both ways to it are tested.
    for name, adjoint in ("Op.H y", Op.H.matvec), ("Op.rmatvec(y)", Op.rmatvec):
        Ay = _in_double(adjoint(y.astype(dtype)))
        left, right = np.vdot(y, Ax), np.vdot(Ay, x)
        if not Op.clinear:
            left, right = left.real, right.real
        # Either product may be near zero by chance, so compare with their standard deviation.
        pairs = (Ax, y), (Ay, x)
        scale = max(np.linalg.norm(a) * np.linalg.norm(b) / a.size**0.5 for a, b in pairs)
        if not abs(left - right) <= rtol * scale:
            raise AssertionError(
                f"dot test failed for {Op!r}: <Op x, y> = {left}, <x, {name}> = {right}; they "
                f"differ by {abs(left - right) / scale:.2e} of their typical size, expected at "
                f"most {rtol:.1e}"
            )
    return True


def _in_double(values: NDArray[Any]) -> NDArray[Any]:
    """The sums run in double precision, so that they add no error of their own."""
    return np.asarray(values, np.result_type(values, np.float64))


def _random(rng: np.random.Generator, size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind in "iu":
        return rng.integers(0 if dtype.kind == "u" else -8, 9, size).astype(dtype)
    values = rng.standard_normal(size)
    return (values + 1j * rng.standard_normal(size) if dtype.kind == "c" else values).astype(dtype)
