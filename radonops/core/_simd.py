"""Explicit SIMD vectors for kernels, where numba's automatic vectoriser gives up.

These are LLVM's portable vectors: a machine with narrower registers splits them. Arrays must be
C-contiguous, indices count elements of the flattened array, and nothing is bounds-checked. A
complex element fills two lanes.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_I32 = ir.IntType(32)


class Vector(types.Type):
    """The numba type of `lanes` numbers in registers. It supports ``+``, ``-`` and ``*``."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def vector_of(dtype: Any, count: int) -> Vector:
    """The vector type that holds `count` elements of the numba type `dtype`."""
    if isinstance(dtype, types.Complex):
        return Vector(dtype.underlying_float, 2 * count)
    return Vector(dtype, count)


def address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, to: Any) -> Any:
    """Emit a pointer to the LLVM type `to`, at a flat index of an array."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    """Emit the vector of the given lanes of `a` followed by `b`."""
    mask = ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(a, b, mask)


def clip(builder: Any, x: Any, last: Any) -> Any:
    """Emit the floats `x` clipped to [0, last]; NaN becomes 0."""
    zero = ir.Constant(x.type, None)
    x = builder.select(builder.fcmp_ordered(">", x, zero), x, zero)
    return builder.select(builder.fcmp_ordered("<", x, last), x, last)


def _contiguous(*arrays: Any) -> bool:
    return all(isinstance(a, types.Array) and a.layout == "C" for a in arrays)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """The vector of `count` elements from `index` on; `count` is a constant."""
    if not (_contiguous(array) and isinstance(count, types.IntegerLiteral)):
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
        _contiguous(array) and array.mutable and vector_of(array.dtype, 1).dtype == vector.dtype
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
def splat(typing: Any, value: Any, like: Any) -> Any:
    """A vector of the type of `like` that repeats a real or complex `value`."""
    is_complex = isinstance(value, types.Complex)
    scalar = like.dtype
    if is_complex:
        scalar = types.complex64 if like.dtype == types.float32 else types.complex128

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_value(args[0], i) for i in (0, 1)] if is_complex else args[:1]
        seed = ir.Constant(ir.VectorType(parts[0].type, len(parts)), None)
        for lane, part in enumerate(parts):
            seed = builder.insert_element(seed, part, _I32(lane))
        return shuffle(builder, seed, seed, [lane % len(parts) for lane in range(like.lanes)])

    return like(scalar, like), emit


@intrinsic
def repeat(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """`splat` of the complex element at `index`, read in one piece."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = ir.VectorType(args[2].type.element, 2)
        value = builder.load(address(context, builder, array, args[0], args[1], pair), align=1)
        return shuffle(builder, value, value, [lane % 2 for lane in range(like.lanes)])

    return like(array, types.intp, like), emit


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


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if isinstance(a.dtype, types.Float):
                return getattr(builder, "f" + instruction)(*args, flags=["contract"])
            return getattr(builder, instruction)(*args)

        return a(a, b), emit

    @overload(python_operator)
    def select(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if isinstance(a, Vector) and a == b else None


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")


@intrinsic(prefer_literal=True)
def transpose_tile(
    typing: Any, src: Any, i: Any, src_step: Any, dst: Any, j: Any, dst_step: Any, size: Any
) -> Any:
    """Copy a square tile, transposed in registers; `size` is a constant power of two.

    Its rows start at ``i + r * src_step`` in `src` and at ``j + r * dst_step`` in `dst`.
    """
    if not (_contiguous(src, dst) and src.dtype == dst.dtype and dst.mutable):
        return None
    if not isinstance(size, types.IntegerLiteral):
        return None
    n = size.literal_value
    words = max(1, src.dtype.bitwidth // 64)
    row_type = ir.VectorType(ir.IntType(src.dtype.bitwidth // words), n * words)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(array_type: Any, array: Any, start: Any, step: Any, r: int) -> Any:
            index = builder.add(start, builder.mul(step, step.type(r)))
            return address(context, builder, array_type, array, index, row_type)

        def interleave(a: Any, b: Any, half: int) -> Any:
            elements = [half * n // 2 + k // 2 + k % 2 * n for k in range(n)]
            return shuffle(builder, a, b, [e * words + w for e in elements for w in range(words)])

        rows = [builder.load(row(src, args[0], args[1], args[2], r), align=1) for r in range(n)]
        for _ in range(n.bit_length() - 1):  # log₂ n perfect shuffles make a transpose
            rows = [interleave(rows[r // 2], rows[r // 2 + n // 2], r % 2) for r in range(n)]
        for r in range(n):
            builder.store(rows[r], row(dst, args[3], args[4], args[5], r), align=1)

    return types.void(src, types.intp, types.intp, dst, types.intp, types.intp, size), emit
