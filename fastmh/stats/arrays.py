"""Statistics of tables that are held in an array."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from fastmh.errors import InputError, notify
from fastmh.kernels.threads import run_each, thread_count
from fastmh.notices import Notices
from fastmh.stats import cell_names
from fastmh.stats.batch import CELLS, Tables
from fastmh.stats.counts import InvalidCount
from fastmh.stats.request import GroupRequest, Request

_STRATA_PER_TASK = 700_000


def mantel_haenszel(
    tables: ArrayLike,
    stats: str | Iterable[str] | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    *,
    strata_last: bool | None = None,
) -> pl.DataFrame:
    """Test for an association in stratified 2x2 tables, and estimate the common odds ratio.

    One call runs M separate tests, each with a table for each of K strata.

    Parameters
    ----------
    tables
        Counts, as integers or floats, shaped (M, K, 4) or (M, K, 2, 2), or (K, 4) for one test.
        The four cells are exposed cases, exposed non-cases, unexposed cases and unexposed
        non-cases; in a 2x2 table, the rows are exposure and the columns are outcome. A data frame
        is one test, and its columns are read by name if they are a, b, c and d.
    stats
        Groups of columns to add: ``score``, ``corrected``, ``risk_ratio``, ``risk_difference``,
        ``miettinen_nurminen``, ``homogeneity``, ``crude``, ``meta``, ``exact``, ``calibrated``,
        or ``all``. docs/columns.md defines them.
    confidence
        The level of the two-sided confidence intervals.
    threads
        The number of threads; by default, one for each available core. It never changes a result.
    strata_last
        True if the strata are the last axis, as in R and statsmodels: (2, 2, K) or (M, 2, 2, K).
        False if they come before the cells, which also allows (K, 2, 2) for one test.

    Returns
    -------
    polars.DataFrame
        A row for each test, with the odds ratio, its confidence interval, and the
        Cochran-Mantel-Haenszel test without a continuity correction. A statistic that the counts
        leave undefined is NaN.

    References
    ----------
    Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from retrospective
    studies of disease. Journal of the National Cancer Institute 22, 719-748.

    Robins J, Breslow N, Greenland S (1986). Estimators of the Mantel-Haenszel variance consistent
    in both sparse data and large-strata limiting models. Biometrics 42, 311-323.

    Examples
    --------
    >>> results = mantel_haenszel([[10, 5, 4, 8], [20, 10, 8, 16]])
    >>> round(results["odds_ratio"][0], 2), round(results["p"][0], 4)
    (4.0, 0.0032)
    """
    request = GroupRequest.parse(stats, confidence)
    return compute_array(request, read_2x2_tables(tables, CELLS, strata_last), threads)


def read_2x2_tables(tables: Any, cells: Sequence[str], strata_last: bool | None) -> NDArray[Any]:
    """A user's array, list or frame, as `as_2x2_tables` gives it."""
    if isinstance(tables, pl.LazyFrame):
        raise InputError("tables is a LazyFrame. Collect it first, or give it to scan_tables.")
    names = list(map(str, getattr(tables, "column_names", getattr(tables, "columns", ()))))
    if isinstance(tables, pl.DataFrame):  # by column, since a forked child has no polars threads
        tables = np.array([column.to_numpy() for column in tables]).T
    array = as_numbers(tables, "tables")
    if len(names) == 4 and array.ndim == 2 and array.shape[1] == 4:
        array = _by_names(array, names, cells)
    if strata_last is None and not isinstance(tables, list | tuple):
        warn_if_strata_may_be_last(array.shape, "tables", notify)
    return as_2x2_tables(array, "tables", strata_last)


def _by_names(array: NDArray[Any], names: list[str], cells: Sequence[str]) -> NDArray[Any]:
    folded, notices = [name.strip().casefold() for name in names], Notices()
    if set(folded) == set(cells):
        return array[:, [folded.index(cell) for cell in cells]]
    if cells == CELLS:
        cell_names.warn_of_order(names, notices)
        if cell_names.are_named_as_totals(names) and (array[:, 1::2] >= array[:, ::2]).all():
            cell_names.warn_of_totals(names, "subtract the events first", notices)
    notices.issue()
    return array


def warn_if_strata_may_be_last(
    shape: tuple[int, ...], name: str, say: Callable[[str], None]
) -> None:
    if shape == (2, 2, 4):
        say(
            f"{name} has shape (2, 2, 4), and was read as 2 tests of 2 strata. In the order "
            "of R and statsmodels it is one test of 4 strata. Say which it is with "
            "strata_last=True or False (--strata-last or --strata-first)."
        )


def as_numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    """`values` as an array of real numbers, without a copy if it is one."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        place = np.argwhere(values.mask)[0].tolist()
        raise InputError(f"{name}{place} is masked: the count is missing.")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise InputError(
            f"{name} is not rectangular. Pad the shorter tests with strata of zeros, "
            "or give scan_tables a long table."
        ) from None
    if array.dtype.kind == "O":
        for index, value in np.ndenumerate(array):
            if not isinstance(value, int | float | np.integer | np.floating):
                raise InputError(f"{name}{list(index)} is {value!r}, not a number.")
        return array.astype(np.float64)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} holds values of type {array.dtype}, not integers or floats.")
    return array


def as_2x2_tables(array: NDArray[Any], name: str, strata_last: bool | None = None) -> NDArray[Any]:
    """A view of `array` with tests on its first axis and strata on its second."""
    may_be_last = array.ndim in (3, 4) and array.shape[-3:-1] == (2, 2)
    if strata_last:
        if not may_be_last:
            raise InputError(
                f"{name} has shape {array.shape}, but with the strata last, one test needs "
                "(2, 2, K) and M tests need (M, 2, 2, K)."
            )
        return np.moveaxis(array if array.ndim == 4 else array[np.newaxis], -1, 1)
    may_be_first = array.shape[1:] == (2, 2)
    if array.shape[1:] == (4,) or (may_be_first and strata_last is not None):
        return array[np.newaxis]
    if array.shape[2:] in ((4,), (2, 2)):
        return array
    hints = []
    if may_be_last:
        hints.append(
            " If the strata are its last axis, as in R and statsmodels, give "
            "strata_last=True (--strata-last)."
        )
    if may_be_first:
        hints.append(
            " If the strata are its first axis, give strata_last=False (--strata-first), or use "
            "reshape(-1, 4)."
        )
    raise InputError(
        f"{name} has shape {array.shape}, but M tests of K strata need (M, K, 4) or (M, K, 2, 2), "
        f"and one test needs (K, 4).{''.join(hints)}"
    )


def compute_array(request: Request, tables: NDArray[Any], threads: int | None) -> pl.DataFrame:
    """`request` for each test of a dense array, which is never copied as a whole."""
    workers = thread_count(threads)
    tests, strata = tables.shape[:2]
    step = min(request.tests_per_task, max(1, _STRATA_PER_TASK // max(strata, 1)))
    out = request.allocate(tests)
    found = {start: Notices() for start in range(0, tests, step)}

    def fill(start: int) -> None:
        rows = slice(start, start + step)
        request.fill_rows(Tables.from_dense(tables[rows]), out, rows, found[start])

    try:
        run_each(fill, found, workers)
    except InvalidCount as invalid:
        raise InputError(f"tables, {invalid}") from None
    notices = Notices()
    for part in found.values():
        notices.merge(part)
    notices.issue()
    return pl.DataFrame(out)
