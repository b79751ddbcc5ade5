"""Vectors of 256 bits for compiled code. Here are the declarations; `bits_ir` generates the code.

Places in byte arrays are byte offsets, and need no alignment.
"""

# mypy: disable-error-code="empty-body"

from __future__ import annotations

from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.kernels.jit.decorators import primitive

VECTOR_BYTES = 32
PLAIN_CALLS = 16  # how many `pack_plain_calls` takes at once


class Bits:
    def __and__(self, other: Bits) -> Bits: ...
    def __or__(self, other: Bits) -> Bits: ...
    def __xor__(self, other: Bits) -> Bits: ...


Vectors = tuple[Bits, ...]


@primitive
def eight_zeros() -> Vectors: ...


@primitive
def and_each(x: Vectors, y: Vectors) -> Vectors: ...


@primitive
def gather_eight(array: Bytes, rows: Ints | Longs, first: int, stride: int, shift: int) -> Vectors:
    """The vectors at `rows[first + i] * stride + shift`."""


@primitive
def load_sixteen(array: Bytes, first: int, stride: int) -> Vectors:
    """Vector i joins the 16 bytes at `first + i * stride` and those sixteen strides further."""


@primitive
def store_strided(array: Bytes, first: int, stride: int, vectors: Vectors) -> None: ...


@primitive
def transpose_bits(eight: Vectors) -> Vectors:
    """In every byte, bit i of vector j becomes bit j of vector i."""


@primitive
def transpose_bytes(sixteen: Vectors) -> Vectors:
    """In each half, byte i of vector j becomes byte j of vector i."""


@primitive
def add_bytes(sums: Ints, first: int, vectors: Vectors) -> None:
    """Add byte `4 * w + b` of vector i to `sums[first + 32 * i + 8 * b + w]`."""


@primitive
def copy_transposed(source: Ints, row: int, column: int, target: Ints, shift: int) -> None:
    """`target[column + j, shift + row + i] = source[row + i, column + j]`, for i < 8 and j < 4."""


@primitive
def pack_plain_calls(text: Bytes, at: int) -> int:
    """The .bed codes of `PLAIN_CALLS` VCF fields such as 0/1, 1|1 and ./., each with its tab.

    It is -1 if the text is anything else.
    """


@primitive
def bytes_before_break(text: Bytes, at: int) -> int:
    """How many of the next `VECTOR_BYTES` bytes come before a tab, a line feed or a lower byte."""


@primitive
def differing_bytes(array: Bytes, at: int, byte: int) -> int:
    """A bit for each of the next 64 bytes, set where it is not `byte`."""


@primitive
def low_bytes(array: Bytes, at: int) -> int:
    """A bit for each of the next 64 bytes, set where it is below 128."""


@primitive
def load_word(array: Bytes, at: int) -> int:
    """The next eight bytes, the first lowest."""


@primitive
def sum_four(target: Ints, at: int, x: Ints, i: int, y: Ints, j: int) -> None:
    """`target[at : at + 4] = x[i : i + 4] + y[j : j + 4]`, as if the arrays were flat."""
