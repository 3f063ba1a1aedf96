"""The vector type, and arithmetic on it."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_I32 = ir.IntType(32)
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
REGISTER = 64 if "+avx512f" in _FEATURES else 32  # bytes; narrower processors use two for each


class Vector(types.Type):
    """The numba type of `lanes` numbers in registers. It supports ``+ - *``, and ``& >>``."""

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


def contiguous(*arrays: Any) -> bool:
    """Whether these numba types are all C-contiguous arrays."""
    return all(isinstance(a, types.Array) and a.layout == "C" for a in arrays)


def address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, to: Any) -> Any:
    """Emit a pointer to the LLVM type `to`, at a flat index of an array."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    """Emit the vector of the given lanes of `a` followed by `b`."""
    mask = ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(a, b, mask)


def swap_parts(builder: Any, x: Any) -> Any:
    """Emit the complex numbers `x` with their real and imaginary parts exchanged."""
    return shuffle(builder, x, x, [lane ^ 1 for lane in range(x.type.count)])


def joined(builder: Any, parts: list[Any]) -> Any:
    """Emit one vector of 1, 2, 4 or more `parts`, end to end."""
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[i], parts[i + 1], lanes) for i in range(0, len(parts), 2)]
    return parts[0]


def llvm_function(builder: Any, name: str, vector: Vector, x: Any) -> Any:
    """Emit one of LLVM's functions, such as ``sqrt``, on the floats `x` of the type `vector`."""
    name = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def clip(builder: Any, x: Any, last: Any) -> Any:
    """Emit the floats `x` clipped to [0, last]; NaN becomes 0."""
    zero = ir.Constant(x.type, None)
    x = builder.select(builder.fcmp_ordered(">", x, zero), x, zero)
    return builder.select(builder.fcmp_ordered("<", x, last), x, last)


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
        swapped = swap_parts(builder, x)
        signs = ir.Constant(x.type, [1.0 if i % 2 else -1.0 for i in lanes])
        crossed = builder.fmul(swapped, builder.fmul(imag, signs), flags=flags)
        return builder.fadd(builder.fmul(x, real, flags=flags), crossed, flags=flags)

    return a(a, b), emit


@intrinsic
def rounded_product(typing: Any, a: Any, b: Any) -> Any:
    """``a * b``, which is never fused with a sum that follows."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*args, flags=["nsz"])  # without any flag, numba would add "contract"

    return a(a, b), emit


@intrinsic
def flipped(typing: Any, a: Any) -> Any:
    """The complex numbers of a vector in reverse order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[0], [(a.lanes - 1 - i) ^ 1 for i in range(a.lanes)])

    return a(a), emit


@intrinsic
def swapped(typing: Any, a: Any) -> Any:
    """The complex numbers of a vector, with their real and imaginary parts exchanged."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return swap_parts(builder, args[0])

    return a(a), emit


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes of a real vector, whose length is a power of two."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        while half := x.type.count // 2:
            low, high = (shuffle(builder, x, x, range(i, i + half)) for i in (0, half))
            x = builder.fadd(low, high)
        return builder.extract_element(x, _I32(0))

    return a.dtype(a), emit


@intrinsic
def larger(typing: Any, x: Any, least: Any) -> Any:
    """The elementwise maximum of `x` and `least`. A NaN in `x` stays."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), args[1], args[0])

    return x(x, x), emit


@intrinsic
def smaller(typing: Any, x: Any, most: Any) -> Any:
    """The elementwise minimum of `x` and `most`. A NaN in `x` stays."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), args[1], args[0])

    return x(x, x), emit


@intrinsic
def root(typing: Any, x: Any) -> Any:
    """√x."""
    return x(x), lambda context, builder, signature, args: llvm_function(builder, "sqrt", x, *args)


@intrinsic
def inverse_root(typing: Any, x: Any) -> Any:
    """1/√x."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fdiv(
            args[0].type([1.0] * x.lanes), llvm_function(builder, "sqrt", x, args[0])
        )

    return x(x), emit


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    """Define a Python operator on vectors, inline; ``overload`` would compile it for each type."""

    @type_callable(python_operator)
    def typing(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(python_operator, Vector, Vector)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(signature.return_type.dtype, types.Float):
            return getattr(builder, "f" + instruction)(*args, flags=["contract"])
        return getattr(builder, instruction)(*args)


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
_define(operator.and_, "and_")
_define(operator.rshift, "ashr")
