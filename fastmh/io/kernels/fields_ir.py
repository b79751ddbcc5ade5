"""LLVM code for the operations that `fields` declares."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fastmh.io.kernels.fields import WINDOW
from fastmh.kernels.simd.access_ir import address_of
from fastmh.kernels.simd.lanes_ir import I8, I64, Definition, splat

_BYTES = ir.VectorType(I8, WINDOW)


def _address(context: Any, builder: Any, text: Any, value: Any, at: Any, kind: Any) -> Any:
    array = context.make_array(text)(context, builder, value)
    if context.enable_boundscheck:
        for index in (at, builder.add(at, I64(WINDOW - 1 if kind == _BYTES else 7))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return address_of(builder, array, at, kind)


def _compare(operator: str, text: Any) -> Definition:
    def generate(context: Any, builder: Any, source: Any, at: Any, byte: Any) -> Any:
        window = builder.load(_address(context, builder, text, source, at, _BYTES), align=1)
        wanted = splat(builder, builder.trunc(byte, I8), WINDOW)
        return builder.bitcast(builder.icmp_unsigned(operator, window, wanted), I64)

    return types.int64, generate


def bytes_equal(text: Any, at: Any, byte: Any) -> Definition:
    return _compare("==", text)


def bytes_below(text: Any, at: Any, byte: Any) -> Definition:
    return _compare("<", text)


def load_word(text: Any, at: Any) -> Definition:
    def generate(context: Any, builder: Any, source: Any, at: Any) -> Any:
        return builder.load(_address(context, builder, text, source, at, I64), align=1)

    return types.int64, generate
