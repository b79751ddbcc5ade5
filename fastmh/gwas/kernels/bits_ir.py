"""LLVM code for the operations that `bits` declares."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from fastmh.gwas.kernels.bits import PLAIN_CALLS, VECTOR_BYTES
from fastmh.kernels.jit.compiler import register_operation
from fastmh.kernels.simd.access_ir import address_of
from fastmh.kernels.simd.lanes_ir import I8, I32, I64, Definition, Vector, call, shuffle

_I1 = ir.IntType(1)
_BYTES = ir.VectorType(I8, VECTOR_BYTES)
_HALF = ir.VectorType(I8, VECTOR_BYTES // 2)


class BitsType(Vector):
    def __init__(self) -> None:
        super().__init__(I64, VECTOR_BYTES // 8)


register_model(BitsType)(lambda owner, kind: models.PrimitiveModel(owner, kind, kind.llvm))
_BITS = BitsType()
_EIGHT, _SIXTEEN = types.UniTuple(_BITS, 8), types.UniTuple(_BITS, 16)


def _register_operator(symbol: Any, emit: Callable[..., Any]) -> None:
    def define(*operands: Any) -> Any:
        fits = operands == (_BITS, _BITS)
        return (_BITS, lambda _, builder, x, y: emit(builder, x, y)) if fits else None

    register_operation(symbol, define, (BitsType, BitsType))


_register_operator(operator.and_, ir.IRBuilder.and_)
_register_operator(operator.or_, ir.IRBuilder.or_)
_register_operator(operator.xor, ir.IRBuilder.xor)


class _Memory:
    """Loads and stores in one array, which are checked when numba checks bounds."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder = context, builder
        self.array = context.make_array(kind)(context, builder, value)

    def address(self, at: Any, pointee: Any) -> Any:
        if self.context.enable_boundscheck:
            last = self.builder.add(at, I64(getattr(pointee, "count", 1) - 1))
            for index in (at, last):
                cgutils.do_boundscheck(self.context, self.builder, index, self.array.nitems)
        return address_of(self.builder, self.array, at, pointee)

    def load(self, at: Any, pointee: Any) -> Any:
        return self.builder.load(self.address(at, pointee), align=1)

    def load_halves(self, first: Any, stride: Any, half: Any) -> list[Any]:
        """A vector for each element of `half`. Rows i and i + that many make up vector i."""
        count, builder = half.count, self.builder
        rows = [self.load(_step(builder, first, stride, i), half) for i in range(2 * count)]
        whole = list(range(2 * count))
        return [shuffle(builder, rows[i], rows[i + count], whole) for i in range(count)]

    @property
    def width(self) -> Any:
        return self.builder.extract_value(self.array.shape, 1)

    def index(self, row: Any, column: Any) -> Any:
        return self.builder.add(self.builder.mul(row, self.width), column)

    def store(self, at: Any, value: Any) -> None:
        self.builder.store(value, self.address(at, value.type), align=1)


def _step(builder: Any, first: Any, stride: Any, steps: int) -> Any:
    return builder.add(first, builder.mul(stride, I64(steps)))


def _pack(builder: Any, vectors: list[Any]) -> Any:
    return cgutils.pack_array(builder, [builder.bitcast(vector, _BITS.llvm) for vector in vectors])


def _unpack_bytes(builder: Any, packed: Any) -> list[Any]:
    return [builder.bitcast(vector, _BYTES) for vector in cgutils.unpack_tuple(builder, packed)]


def eight_zeros() -> Definition:
    return _EIGHT, lambda _, builder: _pack(builder, [_BITS.llvm(None)] * 8)


def and_each(x: Any, y: Any) -> Definition:
    def generate(_: Any, builder: Any, *tuples: Any) -> Any:
        return _pack(builder, list(map(builder.and_, *(_unpack_bytes(builder, t) for t in tuples))))

    return x, generate


def gather_eight(array: Any, rows: Any, *_: Any) -> Definition:
    def generate(context: Any, builder: Any, *values: Any) -> Any:
        memory = _Memory(context, builder, array, values[0])
        numbers = _Memory(context, builder, rows, values[1])
        first, stride, shift = values[2:]
        number = context.get_data_type(rows.dtype)
        picked = [
            builder.sext(numbers.load(builder.add(first, I64(i)), number), I64) for i in range(8)
        ]
        places = [builder.add(builder.mul(row, stride), shift) for row in picked]
        return _pack(builder, [memory.load(place, _BYTES) for place in places])

    return _EIGHT, generate


def load_sixteen(array: Any, *_: Any) -> Definition:
    def generate(context: Any, builder: Any, value: Any, first: Any, stride: Any) -> Any:
        memory = _Memory(context, builder, array, value)
        return _pack(builder, memory.load_halves(first, stride, _HALF))

    return _SIXTEEN, generate


def store_strided(array: Any, *_: Any) -> Definition:
    def generate(
        context: Any, builder: Any, value: Any, first: Any, stride: Any, packed: Any
    ) -> Any:
        memory = _Memory(context, builder, array, value)
        for i, vector in enumerate(_unpack_bytes(builder, packed)):
            memory.store(_step(builder, first, stride, i), vector)
        return context.get_dummy_value()

    return types.none, generate


def transpose_bits(eight: Any) -> Definition:
    def generate(_: Any, builder: Any, packed: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, packed)
        for distance, byte in ((1, 0x55), (2, 0x33), (4, 0x0F)):
            shift, mask = _BITS.llvm(distance), _BITS.llvm(byte * 0x0101010101010101)
            for i in (i for i in range(8) if not i & distance):
                upper, lower = rows[i], rows[i + distance]
                change = builder.and_(builder.xor(builder.lshr(upper, shift), lower), mask)
                rows[i] = builder.xor(upper, builder.shl(change, shift))
                rows[i + distance] = builder.xor(lower, change)
        return _pack(builder, rows)

    return _EIGHT, generate


def _transpose_halves(builder: Any, rows: list[Any]) -> list[Any]:
    """Each perfect shuffle moves one bit of an element's row number into its column number."""
    count, half = len(rows), len(rows) // 2
    picks = [
        [h + start + i + y for h in (0, count) for i in range(half) for y in (0, 2 * count)]
        for start in (0, half)
    ]
    for _ in range(half.bit_length()):
        rows = [shuffle(builder, rows[i], rows[i + half], p) for i in range(half) for p in picks]
    return rows


def transpose_bytes(sixteen: Any) -> Definition:
    def generate(_: Any, builder: Any, packed: Any) -> Any:
        return _pack(builder, _transpose_halves(builder, _unpack_bytes(builder, packed)))

    return _SIXTEEN, generate


def copy_transposed(source: Any, row: Any, column: Any, target: Any, shift: Any) -> Definition:
    def generate(context: Any, builder: Any, *values: Any) -> Any:
        reading = _Memory(context, builder, source, values[0])
        writing = _Memory(context, builder, target, values[3])
        row, column, shift = values[1], values[2], values[4]
        rows = reading.load_halves(reading.index(row, column), reading.width, ir.VectorType(I32, 4))
        first = writing.index(column, builder.add(shift, row))
        for j, vector in enumerate(_transpose_halves(builder, rows)):
            writing.store(_step(builder, first, writing.width, j), vector)
        return context.get_dummy_value()

    return types.none, generate


def add_bytes(sums: Any, *_: Any) -> Definition:
    words = ir.VectorType(I32, VECTOR_BYTES // 4)

    def generate(context: Any, builder: Any, value: Any, first: Any, packed: Any) -> Any:
        memory = _Memory(context, builder, sums, value)
        for i, vector in enumerate(_unpack_bytes(builder, packed)):
            for byte in range(4):
                shifted = builder.lshr(builder.bitcast(vector, words), words(8 * byte))
                at = builder.add(first, I64(i * VECTOR_BYTES + byte * words.count))
                added = builder.add(memory.load(at, words), builder.and_(shifted, words(255)))
                memory.store(at, added)
        return context.get_dummy_value()

    return types.none, generate


def pack_plain_calls(text: Any, at: Any) -> Definition:
    words, halves = ir.VectorType(I32, PLAIN_CALLS), ir.VectorType(ir.IntType(16), 2 * PLAIN_CALLS)

    def word(field: bytes) -> Any:
        return words(int.from_bytes(field, "little"))

    def generate(context: Any, builder: Any, value: Any, at: Any) -> Any:
        def is_either(fields: Any, x: bytes, y: bytes) -> Any:
            return builder.or_(*(builder.icmp_unsigned("==", fields, word(f)) for f in (x, y)))

        raw = _Memory(context, builder, text, value).load(at, ir.VectorType(I8, 4 * PLAIN_CALLS))
        fields = builder.bitcast(raw, words)
        alts = builder.and_(fields, word(b"\1\0\1\0"))
        called = is_either(builder.xor(fields, alts), b"0/0\t", b"0|0\t")
        missing = is_either(fields, b"./.\t", b".|.\t")
        low = builder.icmp_unsigned("==", alts, words(0))
        high = builder.icmp_unsigned("!=", alts, word(b"\1\0\1\0"))
        # Each bit of a code becomes the sign of half a word, and CPUs collect signs at once.
        signs = builder.or_(
            builder.select(low, word(b"\xff\xff\0\0"), words(0)),
            builder.select(builder.and_(high, called), word(b"\0\0\xff\xff"), words(0)),
        )
        bits = builder.icmp_signed("<", builder.bitcast(signs, halves), halves(0))
        packed = builder.bitcast(bits, I32)
        either = builder.or_(called, missing)
        plain = call(builder, f"llvm.vector.reduce.and.v{PLAIN_CALLS}i1", _I1, either)
        return builder.select(plain, builder.zext(packed, I64), I64(-1))

    return types.int64, generate


def bytes_before_break(text: Any, at: Any) -> Definition:
    def generate(context: Any, builder: Any, value: Any, at: Any) -> Any:
        piece = _Memory(context, builder, text, value).load(at, _BYTES)
        breaks = builder.bitcast(builder.icmp_unsigned("<=", piece, _BYTES(ord("\n"))), I32)
        return builder.zext(builder.cttz(breaks, _I1(0)), I64)

    return types.int64, generate


def differing_bytes(array: Any, *_: Any) -> Definition:
    line = ir.VectorType(I8, 64)

    def generate(context: Any, builder: Any, value: Any, at: Any, byte: Any) -> Any:
        found = _Memory(context, builder, array, value).load(at, line)
        one = builder.insert_element(line(None), builder.trunc(byte, I8), I32(0))
        differs = builder.icmp_unsigned("!=", found, shuffle(builder, one, one, [0] * 64))
        return builder.bitcast(differs, I64)

    return types.int64, generate


def low_bytes(array: Any, _: Any) -> Definition:
    line = ir.VectorType(I8, 64)

    def generate(context: Any, builder: Any, value: Any, at: Any) -> Any:
        found = _Memory(context, builder, array, value).load(at, line)
        return builder.bitcast(builder.icmp_signed(">=", found, line(0)), I64)

    return types.int64, generate


def load_word(array: Any, _: Any) -> Definition:
    def generate(context: Any, builder: Any, value: Any, at: Any) -> Any:
        found = _Memory(context, builder, array, value).load(at, ir.VectorType(I8, 8))
        return builder.bitcast(found, I64)

    return types.int64, generate


def sum_four(*kinds: Any) -> Definition:
    four = ir.VectorType(I32, 4)

    def generate(context: Any, builder: Any, *values: Any) -> Any:
        target, x, y = (_Memory(context, builder, kinds[i], values[i]) for i in (0, 2, 4))
        at, i, j = (context.cast(builder, values[i], kinds[i], types.int64) for i in (1, 3, 5))
        target.store(at, builder.add(x.load(i, four), y.load(j, four)))
        return context.get_dummy_value()

    return types.none, generate
