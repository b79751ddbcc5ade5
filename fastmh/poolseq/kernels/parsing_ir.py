"""LLVM code for the operation that `parsing` declares."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fastmh.kernels.access_ir import address_of
from fastmh.kernels.lanes_ir import I8, I32, I64, Definition, call, shuffle
from fastmh.poolseq.kernels.parsing import KINDS, SHORT_POOL_REACH

_I1 = ir.IntType(1)
_BYTES, _WORDS = ir.VectorType(I8, 32), ir.VectorType(I32, 8)


def parse_short_pool(text: Any, at: Any, counts: Any) -> Definition:
    def generate(context: Any, builder: Any, source: Any, at: Any, target: Any) -> Any:
        source = context.make_array(text)(context, builder, source)
        target = context.make_array(counts)(context, builder, target)
        if context.enable_boundscheck:
            last = builder.add(at, I64(SHORT_POOL_REACH - 1))
            for index, array in ((at, source), (last, source), (I64(KINDS - 1), target)):
                cgutils.do_boundscheck(context, builder, index, array.nitems)

        def load(offset: Any, kind: Any) -> Any:
            return builder.load(address_of(builder, source, builder.add(at, offset), kind), align=1)

        def bits(test: str, values: Any, limit: int) -> Any:
            found = builder.icmp_unsigned(test, values, _BYTES(limit))
            return builder.zext(builder.bitcast(found, I32), I64)

        window = load(I64(0), _BYTES)
        # Bits past the window stand in for missing separators, and fail the checks below.
        stops = bits(">", builder.sub(window, _BYTES(ord("0"))), 9)
        stops = builder.or_(stops, I64((2**KINDS - 1) << _BYTES.count))
        not_colons = builder.and_(stops, builder.not_(bits("==", window, ord(":"))))
        end = builder.cttz(not_colons, _I1(0))
        start, words, lengths = I64(0), _WORDS(0), _WORDS(1)
        for kind in range(KINDS):
            stop = builder.cttz(stops, _I1(1))
            length = builder.trunc(builder.sub(stop, start), I32)
            words = builder.insert_element(words, load(start, I32), I32(kind))
            lengths = builder.insert_element(lengths, length, I32(kind))
            start, stops = builder.add(stop, I64(1)), builder.and_(stops, builder.sub(stops, I64(1)))

        numbers = shuffle(builder, _decimal(builder, words, lengths), words, list(range(KINDS)))
        builder.store(numbers, address_of(builder, target, I64(0), numbers.type), align=4)
        short = builder.icmp_unsigned("<", builder.sub(lengths, _WORDS(1)), _WORDS(4))
        all_short = call(builder, f"llvm.vector.reduce.and.v{_WORDS.count}i1", _I1, short)
        sound = builder.and_(all_short, builder.icmp_unsigned("==", stop, end))
        return builder.select(sound, builder.add(at, end), I64(-1))

    return types.int64, generate


def _decimal(builder: Any, words: Any, lengths: Any) -> Any:
    """The numbers that the first one to four bytes of each word spell."""
    unused = builder.and_(builder.mul(lengths, _WORDS(-8)), _WORDS(31))
    parts = builder.shl(builder.and_(words, _WORDS(0x0F0F0F0F)), unused)
    for scale, shift, mask in ((10, 8, 0x00FF00FF), (100, 16, 0xFFFF)):
        joined = builder.add(builder.mul(parts, _WORDS(scale)), builder.lshr(parts, _WORDS(shift)))
        parts = builder.and_(joined, _WORDS(mask))
    return parts
