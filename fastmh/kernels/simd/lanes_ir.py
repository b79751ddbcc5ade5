"""LLVM code for the arithmetic that `lanes` declares.

Each function takes numba types, and returns the result's type and a generator of its code.
"""

import math
import operator
import struct
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from fastmh.kernels.jit.compiler import register_operation

Definition = tuple[Any, Callable[..., Any]]

I8, I32, I64, F64 = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()

# Adding 2^52 to a small whole number leaves that number in the low bits. AVX2 has no
# conversion between float64 and int64.
TWO_TO_52 = 2.0**52


class Vector(types.Type):  # type: ignore[misc]
    """The numba type of an LLVM vector."""

    def __init__(self, element: Any, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(element, width)
        super().__init__(f"{width}x{element}")


class LanesType(Vector):
    def __init__(self, width: int) -> None:
        super().__init__(F64, width)


class MaskType(Vector):
    def __init__(self, width: int) -> None:
        super().__init__(ir.IntType(1), width)


for _type in (Vector, LanesType, MaskType):
    register_model(_type)(lambda owner, kind: models.PrimitiveModel(owner, kind, kind.llvm))


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def float_call(builder: Any, name: str, *args: Any) -> Any:
    return call(builder, f"llvm.{name}.v{args[0].type.count}f64", args[0].type, *args)


def shuffle(builder: Any, x: Any, y: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(x, y, ir.VectorType(I32, len(picks))(picks))


def splat(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, width)(ir.Undefined), value, I32(0))
    return shuffle(builder, single, single, [0] * width)


def bits_of(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


def _lanewise(operands: tuple[Any, ...], emit: Callable[..., Any], gives: type = LanesType) -> Any:
    """An operation on vectors of one width, which plain numbers may stand in for."""
    (width,) = {kind.width for kind in operands if isinstance(kind, Vector)}

    def generate(context: Any, builder: Any, *values: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, Vector)
            else splat(builder, context.cast(builder, value, kind, types.float64), width)
            for kind, value in zip(operands, values, strict=True)
        ]
        return emit(builder, *vectors)

    return gives(width), generate


def _register_operator(symbol: Any, takes: type, gives: type, emit: Callable[..., Any]) -> None:
    def define(*operands: Any) -> Any:
        others = [kind for kind in operands if not isinstance(kind, types.Number)]
        fits = others and all(isinstance(kind, takes) for kind in others)
        return _lanewise(operands, emit, gives) if fits else None

    number = types.Number
    register_operation(symbol, define, (takes,), (takes, takes), (takes, number), (number, takes))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.fcmp_ordered(symbol, x, y)


for _operator in [
    (operator.add, LanesType, LanesType, ir.IRBuilder.fadd),
    (operator.sub, LanesType, LanesType, ir.IRBuilder.fsub),
    (operator.mul, LanesType, LanesType, ir.IRBuilder.fmul),
    (operator.truediv, LanesType, LanesType, ir.IRBuilder.fdiv),
    (operator.neg, LanesType, LanesType, ir.IRBuilder.fneg),
    (abs, LanesType, LanesType, lambda builder, x: float_call(builder, "fabs", x)),
    (operator.lt, LanesType, MaskType, _comparison("<")),
    (operator.le, LanesType, MaskType, _comparison("<=")),
    (operator.gt, LanesType, MaskType, _comparison(">")),
    (operator.ge, LanesType, MaskType, _comparison(">=")),
    (operator.eq, LanesType, MaskType, _comparison("==")),
    (operator.and_, MaskType, MaskType, ir.IRBuilder.and_),
    (operator.or_, MaskType, MaskType, ir.IRBuilder.or_),
]:
    _register_operator(*_operator)


def where(*operands: Any) -> Any:
    return _lanewise(operands, ir.IRBuilder.select)


def minimum(*operands: Any) -> Any:
    return _lanewise(operands, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


def maximum(*operands: Any) -> Any:
    return _lanewise(operands, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


def sqrt(x: Any) -> Any:
    return _lanewise((x,), lambda builder, x: float_call(builder, "sqrt", x))


def mul_add(*operands: Any) -> Any:
    return _lanewise(operands, lambda builder, *xyz: float_call(builder, "fmuladd", *xyz))


def fused_multiply_add(*operands: Any) -> Definition:
    return types.float64, lambda _, builder, *xyz: call(builder, "llvm.fma.f64", F64, *xyz)


def trailing_zeros(bits: Any) -> Definition:
    return types.int64, lambda _, builder, value: builder.cttz(value, ir.IntType(1)(1))


def count_ones(bits: Any) -> Definition:
    return types.int64, lambda _, builder, value: builder.ctpop(value)


def polynomial(x: Any, coefficients: Any) -> Definition:
    def generate(_: Any, builder: Any, power: Any, packed: Any) -> Any:
        # Estrin's scheme: its chain of dependent steps is much shorter than Horner's.
        terms = [splat(builder, term, x.width) for term in cgutils.unpack_tuple(builder, packed)]
        while len(terms) > 1:
            pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
            terms = [
                float_call(builder, "fmuladd", high[0], power, low) if high else low
                for low, *high in pairs
            ]
            power = builder.fmul(power, power)
        return terms[0]

    return x, generate


def power_of_two(exponent: Any) -> Definition:
    floats, words = exponent.llvm, ir.VectorType(I64, exponent.width)

    def generate(_: Any, builder: Any, value: Any) -> Any:
        biased = builder.bitcast(builder.fadd(value, floats(TWO_TO_52 + 1023)), words)
        return builder.bitcast(builder.shl(biased, words(52)), floats)

    return exponent, generate


def split_exponent(x: Any) -> Definition:
    floats, words = x.llvm, ir.VectorType(I64, x.width)

    def generate(_: Any, builder: Any, value: Any) -> Any:
        lowest = bits_of(math.sqrt(0.5))
        moved = builder.add(builder.bitcast(value, words), words(bits_of(1.0) - lowest))
        mantissa = builder.add(builder.and_(moved, words(2**52 - 1)), words(lowest))
        biased = builder.or_(builder.lshr(moved, words(52)), words(bits_of(TWO_TO_52)))
        exponent = builder.fsub(builder.bitcast(biased, floats), floats(TWO_TO_52 + 1023))
        return cgutils.pack_array(builder, [builder.bitcast(mantissa, floats), exponent])

    return types.UniTuple(x, 2), generate


def add_each(x: Any, y: Any) -> Definition:
    def generate(_: Any, builder: Any, *tuples: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, packed) for packed in tuples), strict=True)
        return cgutils.pack_array(builder, [builder.fadd(*pair) for pair in pairs])

    return x, generate
