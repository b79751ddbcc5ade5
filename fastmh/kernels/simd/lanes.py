"""Vectors of float64 for compiled code, one lane for each of several tests.

They are portable LLVM vectors, which become whatever the CPU has. Lanes never mix and nothing is
reassociated, so a result does not depend on its neighbours in a batch. Here are the declarations;
`lanes_ir` generates the code.
"""

# mypy: disable-error-code="empty-body"

from __future__ import annotations

from fastmh.kernels.jit.decorators import primitive


class Mask:
    """A truth value in each lane."""

    def __and__(self, other: Mask) -> Mask: ...
    def __or__(self, other: Mask) -> Mask: ...


class Lanes:
    """A float64 in each lane. A plain number beside it stands for itself in every lane."""

    def __add__(self, other: Operand) -> Lanes: ...
    def __radd__(self, other: float) -> Lanes: ...
    def __sub__(self, other: Operand) -> Lanes: ...
    def __rsub__(self, other: float) -> Lanes: ...
    def __mul__(self, other: Operand) -> Lanes: ...
    def __rmul__(self, other: float) -> Lanes: ...
    def __truediv__(self, other: Operand) -> Lanes: ...
    def __rtruediv__(self, other: float) -> Lanes: ...
    def __neg__(self) -> Lanes: ...
    def __abs__(self) -> Lanes: ...
    def __lt__(self, other: Operand) -> Mask: ...
    def __le__(self, other: Operand) -> Mask: ...
    def __gt__(self, other: Operand) -> Mask: ...
    def __ge__(self, other: Operand) -> Mask: ...
    def __eq__(self, other: Operand) -> Mask: ...  # type: ignore[override]


Operand = Lanes | float
Several = tuple[Lanes, ...]


@primitive
def where(mask: Mask, if_true: Operand, if_false: Operand) -> Lanes: ...


@primitive
def minimum(x: Operand, y: Operand) -> Lanes:
    """The smaller; `y` if either is NaN."""


@primitive
def maximum(x: Operand, y: Operand) -> Lanes:
    """The larger; `y` if either is NaN."""


@primitive
def sqrt(x: Lanes) -> Lanes: ...


@primitive
def mul_add(x: Operand, y: Operand, z: Operand) -> Lanes:
    """x·y + z, rounded once if the CPU has fused multiply-add."""


@primitive
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """The polynomial with these coefficients, lowest power first."""


@primitive
def power_of_two(exponent: Lanes) -> Lanes:
    """2 to a whole exponent from -1022 to 1023."""


@primitive
def split_exponent(x: Lanes) -> tuple[Lanes, Lanes]:
    """m in [√½, √2) and whole e with x = m·2^e, for positive normal x."""


@primitive
def add_each(x: Several, y: Several) -> Several: ...


@primitive
def fused_multiply_add(x: float, y: float, z: float) -> float:
    """Scalar x·y + z, rounded once on every CPU."""


@primitive
def trailing_zeros(bits: int) -> int:
    """The place of the lowest bit that is set, in 64 bits that are not all zero."""


@primitive
def count_ones(bits: int) -> int:
    """How many of 64 bits are set."""
