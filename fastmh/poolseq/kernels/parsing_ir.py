"""LLVM code for the operation that `parsing` declares."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fastmh.kernels.simd.access_ir import address_of
from fastmh.kernels.simd.lanes_ir import I8, I32, I64, Definition, call, shuffle
from fastmh.poolseq.kernels.parsing import KINDS, SHORT_POOL_REACH

_I1 = ir.IntType(1)
_BYTES, _WORDS = ir.VectorType(I8, SHORT_POOL_REACH), ir.VectorType(I32, 8)
_WORD_BYTES = 4


def parse_short_pool(text: Any, at: Any, counts: Any) -> Definition:
    def generate(context: Any, builder: Any, source: Any, at: Any, target: Any) -> Any:
        source = context.make_array(text)(context, builder, source)
        target = context.make_array(counts)(context, builder, target)
        if context.enable_boundscheck:
            first, last = (builder.add(at, I64(i)) for i in (-_WORD_BYTES, SHORT_POOL_REACH - 1))
            for index, array in ((first, source), (last, source), (I64(KINDS - 1), target)):
                cgutils.do_boundscheck(context, builder, index, array.nitems)

        def load(offset: Any, kind: Any) -> Any:
            return builder.load(address_of(builder, source, builder.add(at, offset), kind), align=1)

        window = load(I64(0), _BYTES)
        stops = builder.bitcast(_not_digits(builder, window), I32)
        colons = builder.bitcast(builder.icmp_unsigned("==", window, _BYTES(ord(":"))), I32)
        end = _lowest_bit(builder, builder.xor(stops, colons))
        words = _WORDS(int.from_bytes(b":0:0", "little"))
        for kind in range(KINDS):
            stop = _lowest_bit(builder, stops)
            word = load(builder.sub(stop, I64(_WORD_BYTES)), I32)
            words = builder.insert_element(words, word, I32(kind))
            stops = builder.and_(stops, builder.sub(stops, I32(1)))
        numbers, all_short = _decimal(builder, words)
        numbers = shuffle(builder, numbers, numbers, list(range(KINDS)))
        builder.store(numbers, address_of(builder, target, I64(0), numbers.type), align=4)
        # The sixth stop must be the first that is not a colon. Six short counts end well within
        # the window, so a stop that is missing leaves one of them too long.
        sound = builder.and_(all_short, builder.icmp_unsigned("==", stop, end))
        return builder.select(sound, builder.add(at, end), I64(-1))

    return types.int64, generate


def _not_digits(builder: Any, text: Any) -> Any:
    return builder.icmp_unsigned(">", builder.sub(text, _BYTES(ord("0"))), _BYTES(9))


def _lowest_bit(builder: Any, bits: Any) -> Any:
    """Its place, or 32 if there is none."""
    return builder.zext(builder.cttz(bits, _I1(0)), I64)


def _decimal(builder: Any, words: Any) -> tuple[Any, Any]:
    """The number with which each word of text ends, and whether all have one to three digits."""
    others = _not_digits(builder, builder.bitcast(words, _BYTES))
    before = builder.bitcast(builder.sext(others, _BYTES), _WORDS)
    for shift in (8, 16):
        before = builder.or_(before, builder.lshr(before, _WORDS(shift)))
    parts = builder.and_(builder.and_(words, _WORDS(0x0F0F0F0F)), builder.not_(before))
    for scale, shift, mask in ((10, 8, 0x00FF00FF), (100, 16, 0xFFFF)):
        joined = builder.add(builder.mul(parts, _WORDS(scale)), builder.lshr(parts, _WORDS(shift)))
        parts = builder.and_(joined, _WORDS(mask))
    short = builder.icmp_unsigned("<", builder.sub(before, _WORDS(1)), _WORDS(0x00FFFFFF))
    return parts, call(builder, f"llvm.vector.reduce.and.v{_WORDS.count}i1", _I1, short)
