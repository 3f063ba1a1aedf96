import pickletools
import re
from pathlib import Path

import numpy as np
import pylops

ROOT = Path(__file__).parents[1]


def error(result, expected):
    """The relative L2 error."""
    assert np.shape(result) == np.shape(expected)
    return np.linalg.norm(np.ravel(result - expected)) / np.linalg.norm(np.ravel(expected))


def noise(shape, dtype="float64", seed=0):
    """Seeded white noise; complex in both parts, or small whole numbers, as the dtype asks."""
    rng, kind = np.random.default_rng(seed), np.dtype(dtype).kind
    if kind in "iu":
        return rng.integers(0, 100, shape).astype(dtype)
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if kind == "c" else values).astype(dtype)


def opaque(Op):
    """The same operator with the same shapes, but the solvers cannot look into it."""
    bare = pylops.FunctionOperator(Op.matvec, Op.rmatvec, *Op.shape, dtype=Op.dtype)
    return pylops.LinearOperator(bare, dims=Op.dims, dimsd=Op.dimsd)


def examples(page):
    """The Python blocks of a Markdown page."""
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def private_names(pickled, attributes=True):
    """The private modules of ours that a pickle names, and its private attributes."""
    words = {word for _, word, _ in pickletools.genops(pickled) if isinstance(word, str)}
    private = {word for word in words if word.startswith("radonops.") and "._" in word}
    if attributes:
        private |= {word for word in words if re.fullmatch(r"_[a-z_]+", word)}
    # These are Python's and NumPy's.
    return private - {"_operator", "_reconstruct", "_frombuffer", "__dict__"}
