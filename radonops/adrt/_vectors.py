"""Vector instructions that the ADRT needs beyond those of ``core._simd``."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..core._memory import LINE
from ..core._simd import address

_I32 = ir.IntType(32)


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """The number of elements in a cache line, as a constant."""
    count = 8 * LINE // array.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.intp, count)

    return types.literal(count)(array), emit


@intrinsic
def stream(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a whole, aligned cache line past the cache, without reading it first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = address(context, builder, array, args[0], args[1], args[2].type)
        instruction = builder.store(args[2], pointer, align=LINE)
        instruction.set_metadata("nontemporal", builder.module.add_metadata([_I32(1)]))

    return types.void(array, types.intp, vector), emit


@intrinsic
def fence(typing: Any) -> Any:
    """Make what `stream` wrote visible to other threads."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), emit
