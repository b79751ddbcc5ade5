"""Moving `Lanes` from and to arrays. Here are the declarations; `access_ir` generates the code."""

# mypy: disable-error-code="empty-body"

from typing import Any

from numpy.typing import NDArray

from fastmh.kernels.jit import machine
from fastmh.kernels.jit.decorators import primitive
from fastmh.kernels.simd.lanes import Several

# Running sums must stay in registers, so they are one register wide. The long chains of steps
# in log and exp overlap only if several registers are in flight.
LANES = 8 if machine.has_feature("avx512f") else 4
WIDE_LANES = 16

# Far above any real count, and far enough below float64's limit for every product of cells.
LARGEST_COUNT = 1e30

Columns = tuple[NDArray[Any], ...]  # of one length
Bounds = tuple[int, ...]


@primitive
def load_each(columns: Columns, first: int) -> Several:
    """`LANES` values of each float64 column from row `first` on; zeros past the end."""


@primitive
def load_each_wide(columns: Columns, first: int) -> Several:
    """As `load_each`, with `WIDE_LANES` values."""


@primitive
def store_each(columns: Columns, first: int, values: Several) -> None:
    """Write each vector to its float64 column from row `first`, up to the end."""


@primitive
def zeros_for(columns: Columns) -> Several: ...


@primitive
def lane_bounds(offsets: NDArray[Any], first: int) -> Bounds:
    """`LANES + 1` offsets from `first` on, repeating the last past the end."""


@primitive
def load_stratum(cells: NDArray[Any], bounds: Bounds, k: int) -> tuple[Several, bool]:
    """a, b, c, d from row `bounds[lane] + k` of (N, 4) cells. Every lane must have that row.

    With them comes a flag: whether any cell is not a count, or is -0.0.
    """


@primitive
def load_stratum_or_zeros(cells: NDArray[Any], bounds: Bounds, k: int) -> tuple[Several, bool]:
    """As `load_stratum`, with an empty stratum in the lanes that have no more rows."""


@primitive
def prefetch_rows(cells: NDArray[Any], first: int) -> None:
    """Hint that `LANES` rows of (N, 4) cells will be read. They need not exist."""


@primitive
def prefetch_element(array: NDArray[Any], at: int) -> None:
    """Hint that an element, counted as if the array were flat, will be used. It need not exist."""


@primitive
def call_c(function: int, arguments: tuple[int, ...]) -> int:
    """Call the C function at an address. It takes integers or pointers, and gives 32 bits."""
