"""Forward plus backward pass of the layers, beside the bare operators.

Run ``python -m benchmarks.autodiff`` with the ``torch`` and ``jax`` extras.
"""

import jax
import numpy as np

import radonops as ro
from benchmarks.portable import torch_pair
from benchmarks.timing import race, report
from radonops.autodiff import to_jax, to_torch

N, BATCH = 256, 8
GEOMETRY = ro.ParallelBeam(np.arange(256) * np.pi / 256, N)


def jax_pair(function, x, y, compiled):
    def pair(x, y):
        result, backward = jax.vjp(function, x)
        return result, backward(y)

    run, x, y = jax.jit(pair) if compiled else pair, jax.device_put(x), jax.device_put(y)
    return lambda: jax.block_until_ready(run(x, y))


def beside_the_operator(title, make):
    """The layers get a plain float64 operator, and the bare one is built for this very batch."""
    op = make()
    bare = make(dtype="complex64" if op.dtype.kind == "c" else "float32", batch=BATCH)
    x = np.random.default_rng(0).standard_normal(bare.dims, np.float32)
    y, adjoint = bare @ x, bare.H
    contestants = {
        "the bare operator and its adjoint": lambda: (bare @ x, adjoint @ y),
        "to_torch": torch_pair(to_torch(op), x, y),
        "to_jax, under jit": jax_pair(to_jax(op), x, y, compiled=True),
        "to_jax, without jit": jax_pair(to_jax(op), x, y, compiled=False),
    }
    report(f"{title}, {BATCH} float32 images of {N}²", race(contestants, 31))


if __name__ == "__main__":
    beside_the_operator("RadonTransform", lambda **o: ro.RadonTransform(GEOMETRY, **o))
    beside_the_operator(
        "FilteredBackprojection", lambda **o: ro.FilteredBackprojection(GEOMETRY, **o)
    )
    beside_the_operator("ADRT", lambda **o: ro.ADRT(N, **o))
    beside_the_operator("PseudopolarFT", lambda **o: ro.PseudopolarFT(N, **o))
