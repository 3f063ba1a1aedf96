"""Complex arithmetic on the SIMD vectors of `radonops.core._simd`."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from ..core._simd import shuffle


@intrinsic
def times(typing: Any, a: Any, b: Any) -> Any:
    """The products of the complex numbers in two vectors."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (x, y), lanes, flags = args, range(a.lanes), ["contract"]
        real, imag = (shuffle(builder, y, y, [i & ~1 | part for i in lanes]) for part in (0, 1))
        swapped = shuffle(builder, x, x, [i ^ 1 for i in lanes])
        signs = ir.Constant(x.type, [1.0 if i % 2 else -1.0 for i in lanes])
        crossed = builder.fmul(swapped, builder.fmul(imag, signs), flags=flags)
        return builder.fadd(builder.fmul(x, real, flags=flags), crossed, flags=flags)

    return a(a, b), emit


@intrinsic
def flipped(typing: Any, a: Any) -> Any:
    """The complex numbers of a vector in reverse order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[0], [(a.lanes - 1 - i) ^ 1 for i in range(a.lanes)])

    return a(a), emit
