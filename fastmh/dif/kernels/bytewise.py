"""Vectors of scores. Here are the declarations; `bytewise_ir` generates the code.

The compiler's own vector loops end in scalar steps, which on rows as short as a test take most of
the time. These read whole vectors, so the arrays must reach that far.
"""

# mypy: disable-error-code="empty-body"

from fastmh.kernels.arrays import Bytes, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import primitive

VECTOR = 32
TILE_ROWS = 16
BATCH = 8  # rows taken at once, which share the cost of the loops over their columns


@primitive
def add_masked_sums(
    scores: SmallInts, row: int, width: int, mask: SmallInts, start: int, stop: int, totals: Longs
) -> None:
    """Add to `totals` each of `BATCH` rows' positive scores in [start, stop) where `mask` is -1.

    Scores that lie whole vectors apart are added in a byte, so must not exceed 255 together.
    """


@primitive
def tally_equal(scores: SmallInts, at: int, value: int, tallies: Bytes, to: int) -> None:
    """Add 1 to `tallies[to + i]` where `scores[at + i]` is `value`, for `VECTOR` values of i."""


@primitive
def mark_equal(
    scores: SmallInts, stop: int, value: int, bit: int, bits: SmallInts
) -> tuple[int, int, int]:
    """Set `bit` in `bits` wherever `scores` is `value`, for the whole vectors up to `stop`.

    Returns the least and the greatest of those scores, and the least as an unsigned byte.
    """


@primitive
def count_masked_bits(bits: SmallInts, at: int, mask: Bytes, start: int) -> int:
    """How many bits are set in both the vector at `bits[at]` and that at `mask[start]`."""


@primitive
def tally_bits(bits: SmallInts, at: int, tallies: Bytes, to: int) -> None:
    """Add bits b and b + 4 of `bits[at + i]` to the two halves of `tallies[to + b * VECTOR + i]`.

    That is for four values of b, and `VECTOR` values of i.
    """


@primitive
def move_halves(tallies: Bytes, at: int, counts: Ints, low: int, high: int) -> None:
    """Empty a vector of `tallies`, adding its half bytes to `counts` from `low` and `high` on."""


@primitive
def transpose_tile(source: SmallInts, row: int, column: int, out: SmallInts, out_row: int) -> None:
    """Transpose the `TILE_ROWS` x `VECTOR` tile at `source[row, column]` to `out[out_row, row]`."""
