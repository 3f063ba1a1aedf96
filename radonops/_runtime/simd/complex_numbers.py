"""SIMD vectors of complex numbers: joining and splitting their parts, and phase factors."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .vectors import Vector, llvm_function, shuffle


@intrinsic
def interleaved(typing: Any, real: Any, imag: Any) -> Any:
    """The complex numbers with these parts."""
    lanes = [i // 2 + i % 2 * real.lanes for i in range(2 * real.lanes)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[1], lanes)

    return Vector(real.dtype, len(lanes))(real, real), emit


@intrinsic
def parts(typing: Any, z: Any) -> Any:
    """The real parts and the imaginary parts of complex numbers."""
    result = types.UniTuple(Vector(z.dtype, z.lanes // 2), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = [shuffle(builder, args[0], args[0], range(k, z.lanes, 2)) for k in (0, 1)]
        return context.make_tuple(builder, result, both)

    return result(z), emit


@intrinsic
def turned_by(typing: Any, turns: Any) -> Any:
    """The complex numbers exp(2πi·turns), to about the precision of their dtype."""
    # Both parts are polynomials in the square of the angle, so they are evaluated side by side.
    terms = 7 if turns.dtype == types.float32 else 11
    x = np.cos(np.pi * (np.arange(terms) + 0.5) / (2 * terms)) / 2
    values = np.stack([np.cos(2 * np.pi * x), np.sin(2 * np.pi * x) / x], axis=1)
    coefficients = np.linalg.solve(np.vander(x * x), values).tolist()

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags, n = ["contract"], turns.lanes
        rest = builder.fsub(args[0], llvm_function(builder, "rint", turns, args[0]), flags=flags)
        square = builder.fmul(rest, rest, flags=flags)
        cos, sin = (rest.type([c] * n) for c in coefficients[0])
        for pair in coefficients[1:]:
            cos, sin = (
                builder.fadd(builder.fmul(p, square, flags=flags), p.type([c] * n), flags=flags)
                for p, c in zip((cos, sin), pair, strict=True)
            )
        lanes = [i // 2 + i % 2 * n for i in range(2 * n)]
        return shuffle(builder, cos, builder.fmul(sin, rest, flags=flags), lanes)

    return Vector(turns.dtype, 2 * turns.lanes)(turns), emit
