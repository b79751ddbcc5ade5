"""LLVM code for the operations that `bytewise` declares."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fastmh.dif.kernels.bytewise import BATCH, TILE_ROWS, VECTOR
from fastmh.kernels.simd.access_ir import _prefetch, address_of
from fastmh.kernels.simd.lanes_ir import I8, I32, I64, Definition, call, shuffle, splat

_BYTES = ir.VectorType(I8, VECTOR)
_READ_AHEAD = 1024


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return address_of(builder, context.make_array(kind)(context, builder, array), index, _BYTES)


def add_masked_sums(kind: Any, _: Any, __: Any, mask_kind: Any, *others: Any) -> Definition:
    def generate(context: Any, builder: Any, *values: Any) -> Any:
        scores, row, width, mask, start, stop, totals = values
        sums = [cgutils.alloca_once_value(builder, _BYTES(None)) for _ in range(BATCH)]
        with cgutils.for_range_slice(builder, start, stop, I64(VECTOR)) as (column, _):
            wanted = builder.load(_address(context, builder, mask_kind, mask, column), align=1)
            for i, own in enumerate(sums):
                at = builder.add(builder.add(row, builder.mul(width, I64(i))), column)
                found = builder.load(_address(context, builder, kind, scores, at), align=1)
                found = call(builder, f"llvm.smax.v{VECTOR}i8", _BYTES, found, _BYTES(None))
                builder.store(builder.add(builder.load(own), builder.and_(found, wanted)), own)
        out = context.make_array(others[-1])(context, builder, totals)
        for i, own in enumerate(sums):
            wide = builder.zext(builder.load(own), ir.VectorType(I32, VECTOR))
            total = builder.zext(
                call(builder, f"llvm.vector.reduce.add.v{VECTOR}i32", I32, wide), I64
            )
            address = address_of(builder, out, I64(i), I64)
            builder.store(builder.add(builder.load(address), total), address)
        return context.get_dummy_value()

    return types.none, generate


def tally_equal(kind: Any, _: Any, __: Any, tally_kind: Any, ___: Any) -> Definition:
    def generate(
        context: Any, builder: Any, scores: Any, at: Any, value: Any, tallies: Any, to: Any
    ) -> Any:
        values = builder.load(_address(context, builder, kind, scores, at), align=1)
        equal = builder.icmp_signed("==", values, splat(builder, builder.trunc(value, I8), VECTOR))
        address = _address(context, builder, tally_kind, tallies, to)
        added = builder.add(builder.load(address, align=1), builder.zext(equal, _BYTES))
        builder.store(added, address, align=1)
        return context.get_dummy_value()

    return types.none, generate


def mark_equal(kind: Any, _: Any, __: Any, ___: Any, bits_kind: Any) -> Definition:
    result = types.UniTuple(types.int64, 3)

    def generate(context: Any, builder: Any, *values: Any) -> Any:
        scores, stop, value, bit, bits = values
        value, bit = (splat(builder, builder.trunc(x, I8), VECTOR) for x in (value, bit))
        extremes = {
            name: cgutils.alloca_once_value(builder, _BYTES([start] * VECTOR))
            for name, start in (("smin", 127), ("smax", -128), ("umin", -1))
        }
        with cgutils.for_range_slice(builder, I64(0), stop, I64(VECTOR)) as (at, _):
            ahead = _address(context, builder, kind, scores, builder.add(at, I64(_READ_AHEAD)))
            _prefetch(builder, builder.bitcast(ahead, I8.as_pointer()))
            found = builder.load(_address(context, builder, kind, scores, at), align=1)
            for name, held in extremes.items():
                wider = call(builder, f"llvm.{name}.v{VECTOR}i8", _BYTES, builder.load(held), found)
                builder.store(wider, held)
            marks = builder.select(builder.icmp_signed("==", found, value), bit, _BYTES(None))
            address = _address(context, builder, bits_kind, bits, at)
            builder.store(builder.or_(builder.load(address, align=1), marks), address, align=1)
        ends = [
            (builder.zext if name == "umin" else builder.sext)(
                call(builder, f"llvm.vector.reduce.{name}.v{VECTOR}i8", I8, builder.load(held)), I64
            )
            for name, held in extremes.items()
        ]
        return context.make_tuple(builder, result, ends)

    return result, generate


def count_masked_bits(kind: Any, _: Any, mask_kind: Any, __: Any) -> Definition:
    def generate(context: Any, builder: Any, bits: Any, at: Any, mask: Any, start: Any) -> Any:
        both = builder.and_(
            builder.load(_address(context, builder, kind, bits, at), align=1),
            builder.load(_address(context, builder, mask_kind, mask, start), align=1),
        )
        words, name = ir.VectorType(I64, VECTOR // 8), f"v{VECTOR // 8}i64"
        counts = call(builder, f"llvm.ctpop.{name}", words, builder.bitcast(both, words))
        return call(builder, f"llvm.vector.reduce.add.{name}", I64, counts)

    return types.int64, generate


def tally_bits(kind: Any, _: Any, tally_kind: Any, __: Any) -> Definition:
    def generate(context: Any, builder: Any, bits: Any, at: Any, tallies: Any, to: Any) -> Any:
        values = builder.load(_address(context, builder, kind, bits, at), align=1)
        for bit in range(4):
            own = builder.lshr(values, _BYTES([bit] * VECTOR))
            place = builder.add(to, I64(bit * VECTOR))
            address = _address(context, builder, tally_kind, tallies, place)
            added = builder.add(
                builder.load(address, align=1), builder.and_(own, _BYTES([0x11] * VECTOR))
            )
            builder.store(added, address, align=1)
        return context.get_dummy_value()

    return types.none, generate


def move_halves(kind: Any, _: Any, count_kind: Any, __: Any, ___: Any) -> Definition:
    def generate(context: Any, builder: Any, tallies: Any, at: Any, counts: Any, *to: Any) -> Any:
        source, wide = _address(context, builder, kind, tallies, at), ir.VectorType(I32, VECTOR)
        both = builder.load(source, align=1)
        builder.store(_BYTES(None), source, align=1)
        halves = builder.and_(both, _BYTES([15] * VECTOR)), builder.lshr(both, _BYTES([4] * VECTOR))
        array = context.make_array(count_kind)(context, builder, counts)
        for half, place in zip(halves, to, strict=True):
            address = address_of(builder, array, place, wide)
            added = builder.add(builder.load(address, align=4), builder.zext(half, wide))
            builder.store(added, address, align=4)
        return context.get_dummy_value()

    return types.none, generate


def transpose_tile(kind: Any, _: Any, __: Any, out_kind: Any, ___: Any) -> Definition:
    def generate(
        context: Any, builder: Any, source: Any, row: Any, column: Any, out: Any, out_row: Any
    ) -> Any:
        def address(kind: Any, value: Any, row: Any, down: int, column: Any, pointee: Any) -> Any:
            array = context.make_array(kind)(context, builder, value)
            start = builder.mul(builder.add(row, I64(down)), builder.extract_value(array.shape, 1))
            return address_of(builder, array, builder.add(start, column), pointee)

        rows = [
            builder.load(address(kind, source, row, i, column, _BYTES), align=1)
            for i in range(TILE_ROWS)
        ]
        # Squares lie side by side. Interleaving row i with row i + 8, four times, transposes each.
        half, squares = TILE_ROWS // 2, range(0, VECTOR, TILE_ROWS)
        low = [at + i + side for at in squares for i in range(half) for side in (0, VECTOR)]
        for _ in range(4):
            rows = [
                shuffle(builder, rows[i], rows[i + half], [pick + offset for pick in low])
                for i in range(half)
                for offset in (0, half)
            ]
        for i, vector in enumerate(rows):
            for at in squares:
                part = shuffle(builder, vector, vector, [*range(at, at + TILE_ROWS)])
                builder.store(
                    part, address(out_kind, out, out_row, at + i, row, part.type), align=1
                )
        return context.get_dummy_value()

    return types.none, generate
