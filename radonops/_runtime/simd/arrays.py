"""Small work arrays and views, for kernels that do not allocate."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..buffers.memory import LINE


def _flat_array(context: Any, builder: Any, kind: Any, data: Any, count: Any) -> Any:
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    size = count.type(context.get_abi_sizeof(element))
    data = builder.bitcast(data, element.as_pointer())
    context.populate_array(
        array, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None
    )
    return array._getvalue()


@intrinsic(prefer_literal=True)
def room(typing: Any, like: Any, count: Any) -> Any:
    """An aligned, uninitialised array on the stack, of `like`'s dtype; `count` is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = types.Array(like.dtype, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), count.literal_value)
        data.align = LINE
        return _flat_array(context, builder, kind, data, args[1])

    return kind(like, count), emit


@intrinsic
def reals(typing: Any, array: Any) -> Any:
    """A flat view of the real and imaginary parts of a contiguous array that the caller holds."""
    kind = types.Array(array.dtype.underlying_float, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = context.make_array(array)(context, builder, args[0])
        return _flat_array(context, builder, kind, whole.data, builder.add(*[whole.nitems] * 2))

    return kind(array), emit
