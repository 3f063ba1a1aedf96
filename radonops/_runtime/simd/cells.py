"""Gathering and scattering cells of four or two numbers, with one memory access for each lane."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import Vector, address, joined, shuffle


def _pointers(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Emit the addresses of eight cells, from the arguments (array, starts, index)."""
    (array, starts, *_), pointers = signature.args, []
    cell = ir.VectorType(context.get_value_type(array.dtype), 4)
    for lane in range(8):
        index = builder.add(args[2], args[2].type(lane))
        start = builder.load(address(context, builder, starts, args[1], index, ir.IntType(32)))
        pointers.append(address(context, builder, array, args[0], start, cell))
    return pointers


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Emit four vectors of eight lanes, with both of their 4 × 4 halves transposed."""
    interleaved = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
    for _ in range(2):
        rows = [shuffle(builder, rows[r], rows[r + 2], i) for r in (0, 1) for i in interleaved]
    return rows


@intrinsic
def load_cells(typing: Any, array: Any, starts: Any, index: Any) -> Any:
    """The vectors ``array[starts[index : index + 8] + k]`` for k < 4. The `starts` are int32."""
    result = types.UniTuple(Vector(array.dtype, 8), 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cells = [builder.load(p, align=1) for p in _pointers(context, builder, signature, args)]
        rows = [joined(builder, cells[r::4]) for r in range(4)]
        return context.make_tuple(builder, result, _transposed(builder, rows))

    return result(array, starts, types.intp), emit


@intrinsic
def add_to_cells(typing: Any, array: Any, starts: Any, index: Any, vectors: Any) -> Any:
    """The transpose of `load_cells`. Lanes may share a cell."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows = _transposed(builder, cgutils.unpack_tuple(builder, args[3]))
        for lane, pointer in enumerate(_pointers(context, builder, signature, args)):
            cell = shuffle(builder, rows[lane % 4], rows[lane % 4], range(lane & 4, (lane & 4) + 4))
            builder.store(builder.fadd(builder.load(pointer, align=1), cell), pointer, align=1)

    return types.void(array, starts, types.intp, types.UniTuple(Vector(array.dtype, 8), 4)), emit


def _pair_pointers(context: Any, builder: Any, array: Any, args: Any) -> list[Any]:
    """Emit the addresses of pairs of numbers, from the arguments (array, vector of indices)."""
    pair = ir.VectorType(context.get_value_type(array.dtype), 2)
    first = address(context, builder, array, args[0], ir.IntType(64)(0), pair)
    lanes = map(ir.IntType(32), range(args[1].type.count))
    indices = [builder.extract_element(args[1], lane) for lane in lanes]
    return [builder.gep(first, [builder.zext(index, ir.IntType(64))]) for index in indices]


@intrinsic
def load_pairs(typing: Any, array: Any, rows: Any) -> Any:
    """The vectors ``array[rows, 0]`` and ``array[rows, 1]``, of an array with two columns."""
    result = types.UniTuple(Vector(array.dtype, rows.lanes), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _pair_pointers(context, builder, array, args)
        pairs = joined(builder, [builder.load(pointer, align=1) for pointer in pointers])
        columns = [shuffle(builder, pairs, pairs, range(k, 2 * rows.lanes, 2)) for k in (0, 1)]
        return context.make_tuple(builder, result, columns)

    return result(array, rows), emit


@intrinsic
def add_to_pairs(typing: Any, array: Any, rows: Any, first: Any, second: Any) -> Any:
    """The transpose of `load_pairs`. Lanes may share a row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for lane, pointer in enumerate(_pair_pointers(context, builder, array, args)):
            pair = shuffle(builder, args[2], args[3], [lane, lane + rows.lanes])
            builder.store(builder.fadd(builder.load(pointer, align=1), pair), pointer, align=1)

    return types.void(array, rows, first, first), emit
