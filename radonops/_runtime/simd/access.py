"""Moving vectors between memory and registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..buffers.memory import LINE
from .vectors import REGISTER, address, contiguous, vector_of

_I32 = ir.IntType(32)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """The vector of `count` elements from `index` on; `count` is a constant."""
    if not (contiguous(array) and isinstance(count, types.IntegerLiteral)):
        return None
    vector = vector_of(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address(context, builder, array, args[0], args[1], context.get_value_type(vector))
        return builder.load(pointer, align=1)

    return vector(array, types.intp, count), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from `index` on."""
    if not (
        contiguous(array) and array.mutable and vector_of(array.dtype, 1).dtype == vector.dtype
    ):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(
            args[2], address(context, builder, array, args[0], args[1], args[2].type), align=1
        )

    return types.void(array, types.intp, vector), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line at `index`, which may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = address(context, builder, array, args[0], args[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read, second_level, data = _I32(0), _I32(2), _I32(1)
        builder.call(function, [pointer, read, second_level, data])

    return types.void(array, types.intp), emit


@intrinsic
def load_like(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """The vector of the type of `like` from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = address(context, builder, array, args[0], args[1], args[2].type)
        return builder.load(pointer, align=1)

    return like(array, types.intp, like), emit


def _count_in(nbytes: int, array: Any) -> Any:
    count = 8 * nbytes // array.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.intp, count)

    return types.literal(count)(array), emit


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """The number of elements in a cache line, as a constant."""
    return _count_in(LINE, array)


@intrinsic
def register_lanes(typing: Any, array: Any) -> Any:
    """The number of elements in one of this processor's registers, as a constant."""
    return _count_in(REGISTER, array)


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
