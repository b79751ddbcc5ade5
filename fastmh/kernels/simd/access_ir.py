"""LLVM code for the loads and stores that `access` declares."""

from functools import reduce
from itertools import pairwise
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fastmh.kernels.simd.access import LANES, LARGEST_COUNT, WIDE_LANES
from fastmh.kernels.simd.lanes_ir import (
    I8,
    I32,
    I64,
    TWO_TO_52,
    Definition,
    LanesType,
    bits_of,
    call,
    float_call,
    shuffle,
    splat,
)

_LANES = LanesType(LANES)


def address_of(builder: Any, array: Any, index: Any, pointee: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [index]), pointee.as_pointer())


def _prefetch(builder: Any, address: Any) -> None:
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(3), I32(1))


def _arrays(context: Any, builder: Any, kinds: Any, packed: Any) -> list[Any]:
    values = cgutils.unpack_tuple(builder, packed, len(kinds))
    return [context.make_array(k)(context, builder, v) for k, v in zip(kinds, values, strict=True)]


def _whole_or_part(builder: Any, arrays: list[Any], first: Any, width: int, emit: Any) -> None:
    """`emit(None)` if a vector fits in the columns from row `first`, else `emit(mask of rows)`."""
    room = builder.sub(arrays[0].nitems, first)
    with builder.if_else(builder.icmp_signed(">=", room, I64(width)), likely=True) as (fits, ends):
        with fits:
            emit(None)
        with ends:
            lanes = ir.VectorType(I64, width)(list(range(width)))
            emit(builder.icmp_signed("<", lanes, splat(builder, room, width)))


def _column_loader(columns: Any, lanes: LanesType) -> Definition:
    if any(column.dtype != types.float64 for column in columns):
        raise TypeError("columns that are read into lanes must be float64")
    result = types.Tuple([lanes] * len(columns))

    def generate(context: Any, builder: Any, packed: Any, first: Any) -> Any:
        arrays = _arrays(context, builder, columns, packed)
        slots = [cgutils.alloca_once(builder, lanes.llvm) for _ in arrays]

        def emit(rows: Any) -> None:
            for array, slot in zip(arrays, slots, strict=True):
                address = address_of(builder, array, first, lanes.llvm)
                if rows is None:
                    builder.store(builder.load(address, align=8), slot)
                else:
                    name, args = f"llvm.masked.load.v{lanes.width}f64.p0", (I32(8), rows)
                    builder.store(
                        call(builder, name, lanes.llvm, address, *args, lanes.llvm(0)), slot
                    )

        if arrays:
            _whole_or_part(builder, arrays, first, lanes.width, emit)
        return context.make_tuple(builder, result, [builder.load(slot) for slot in slots])

    return result, generate


def load_each(columns: Any, first: Any) -> Definition:
    return _column_loader(columns, _LANES)


def load_each_wide(columns: Any, first: Any) -> Definition:
    return _column_loader(columns, LanesType(WIDE_LANES))


def store_each(columns: Any, first: Any, values: Any) -> Definition:
    if any(column.dtype != types.float64 for column in columns):
        raise TypeError("columns that are written from lanes must be float64")
    lanes = values[0]

    def generate(context: Any, builder: Any, packed: Any, first: Any, vectors: Any) -> Any:
        arrays = _arrays(context, builder, columns, packed)

        def emit(rows: Any) -> None:
            for array, vector in zip(arrays, cgutils.unpack_tuple(builder, vectors), strict=True):
                address = address_of(builder, array, first, lanes.llvm)
                if rows is None:
                    builder.store(vector, address, align=8)
                else:
                    name = f"llvm.masked.store.v{lanes.width}f64.p0"
                    call(builder, name, ir.VoidType(), vector, address, I32(8), rows)

        _whole_or_part(builder, arrays, first, lanes.width, emit)
        return context.get_dummy_value()

    return types.none, generate


def zeros_for(columns: Any) -> Definition:
    zeros = [_LANES.llvm(0.0)] * len(columns)
    return types.UniTuple(_LANES, len(zeros)), lambda _, b, __: cgutils.pack_array(b, zeros)


def lane_bounds(offsets: Any, first: Any) -> Definition:
    def generate(context: Any, builder: Any, value: Any, first: Any) -> Any:
        array = context.make_array(offsets)(context, builder, value)
        last = builder.sub(array.nitems, I64(1))
        bounds = []
        for lane in range(LANES + 1):
            index = call(builder, "llvm.smin.i64", I64, builder.add(first, I64(lane)), last)
            bounds.append(builder.load(builder.gep(array.data, [index])))
        return cgutils.pack_array(builder, bounds)

    return types.UniTuple(types.int64, LANES + 1), generate


def _stratum_loader(cells: Any, ragged: bool) -> Definition:
    result = types.Tuple([types.UniTuple(_LANES, 4), types.boolean])

    def generate(context: Any, builder: Any, value: Any, bounds: Any, k: Any) -> Any:
        array = context.make_array(cells)(context, builder, value)
        row_type = ir.VectorType(context.get_data_type(cells.dtype), 4)
        rows = []
        for start, stop in pairwise(cgutils.unpack_tuple(builder, bounds)):
            row = builder.add(start, k)
            address = address_of(builder, array, builder.mul(row, I64(4)), row_type)
            if ragged:
                empty = context.insert_unique_const(builder.module, "empty", row_type(None))
                address = builder.select(builder.icmp_signed("<", row, stop), address, empty)
            rows.append(builder.load(address, align=cells.dtype.bitwidth // 8))
        stratum = [_to_float(builder, cell, cells.dtype) for cell in _transpose(builder, rows)]
        parts = [cgutils.pack_array(builder, stratum), _may_be_invalid(builder, rows, cells.dtype)]
        return context.make_tuple(builder, result, parts)

    return result, generate


def _may_be_invalid(builder: Any, rows: list[Any], dtype: Any) -> Any:
    if dtype == types.float64:
        # Read as integers, floats keep their order, with inf and NaN above them all.
        words = ir.VectorType(I64, 4)
        rows = [builder.bitcast(row, words) for row in rows]
        rows += [builder.sub(words(bits_of(LARGEST_COUNT)), row) for row in rows]
    signs = builder.icmp_signed("<", reduce(builder.or_, rows), rows[0].type(0))
    return call(builder, "llvm.vector.reduce.or.v4i1", ir.IntType(1), signs)


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """`LANES` rows of four cells to four vectors, by 4x4 transposes side by side."""
    while len(rows) > 4:  # row i next to row i + 4
        half, width = len(rows) // 2, rows[0].type.count
        rows = [shuffle(builder, rows[i], rows[i + half], [*range(2 * width)]) for i in range(half)]

    def mix(x: Any, y: Any, picks: tuple[int, ...]) -> Any:
        fours = range(0, LANES, 4)
        return shuffle(builder, x, y, [at + p % 4 + p // 4 * LANES for at in fours for p in picks])

    ab, ab2 = (mix(rows[i], rows[i + 1], (0, 4, 1, 5)) for i in (0, 2))
    cd, cd2 = (mix(rows[i], rows[i + 1], (2, 6, 3, 7)) for i in (0, 2))
    low, high = (0, 1, 4, 5), (2, 3, 6, 7)
    return [mix(ab, ab2, low), mix(ab, ab2, high), mix(cd, cd2, low), mix(cd, cd2, high)]


def _to_float(builder: Any, vector: Any, dtype: Any) -> Any:
    floats, words = _LANES.llvm, ir.VectorType(I64, LANES)
    if dtype == types.float64:
        return vector
    if dtype == types.int32:
        return builder.sitofp(vector, floats)

    def exactly(half: Any) -> Any:
        shifted = builder.bitcast(builder.or_(half, words(bits_of(TWO_TO_52))), floats)
        return builder.fsub(shifted, floats(TWO_TO_52))

    # By halves, as if unsigned: a negative count is caught by `_may_be_invalid`.
    high, low = builder.lshr(vector, words(32)), builder.and_(vector, words(2**32 - 1))
    return float_call(builder, "fmuladd", exactly(high), floats(2.0**32), exactly(low))


def load_stratum(cells: Any, bounds: Any, k: Any) -> Definition:
    return _stratum_loader(cells, ragged=False)


def load_stratum_or_zeros(cells: Any, bounds: Any, k: Any) -> Definition:
    return _stratum_loader(cells, ragged=True)


def prefetch_rows(cells: Any, first: Any) -> Definition:
    def generate(context: Any, builder: Any, value: Any, first: Any) -> Any:
        array = context.make_array(cells)(context, builder, value)
        start = address_of(builder, array, builder.mul(first, I64(4)), I8)
        for line in range(0, LANES * 4 * cells.dtype.bitwidth // 8, 64):
            _prefetch(builder, builder.gep(start, [I64(line)]))
        return context.get_dummy_value()

    return types.none, generate


def prefetch_element(kind: Any, at: Any) -> Definition:
    def generate(context: Any, builder: Any, value: Any, at: Any) -> Any:
        array = context.make_array(kind)(context, builder, value)
        _prefetch(builder, address_of(builder, array, at, I8))
        return context.get_dummy_value()

    return types.none, generate


def call_c(function: Any, arguments: Any) -> Definition:
    def generate(context: Any, builder: Any, address: Any, packed: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, packed), arguments, strict=True)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in pairs]
        callee = builder.inttoptr(address, ir.FunctionType(I32, [I64] * len(words)).as_pointer())
        return builder.zext(builder.call(callee, words), I64)

    return types.int64, generate
