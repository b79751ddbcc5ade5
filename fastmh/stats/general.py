"""Tests on R x C x K tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastmh.errors import InputError, notify
from fastmh.kernels import general
from fastmh.kernels.chi_square import fill_upper_tail
from fastmh.notices import Notices
from fastmh.stats.arrays import as_numbers, compute_array
from fastmh.stats.batch import Tables
from fastmh.stats.counts import require_counts
from fastmh.stats.request import TESTS_PER_CALL, NamedColumns, Request, split_names

LevelScores = str | Sequence[float] | None

# Whether each test scores the rows, and the columns.
_SCORED = {
    "correlation": (True, True),
    "row_means": (False, True),
    "col_means": (True, False),
    "general": (False, False),
}
_RANKS = {"rank": general.RANK, "ridit": general.RIDIT, "modridit": general.MODIFIED_RIDIT}

MOST_DEGREES_OF_FREEDOM = 2500
MOST_CELLS = 1_000_000


def generalized_cmh(
    tables: ArrayLike,
    *,
    row_scores: LevelScores = None,
    col_scores: LevelScores = None,
    stats: str | Iterable[str] | None = None,
    threads: int | None = None,
    strata_last: bool | None = None,
) -> pl.DataFrame:
    """Run the generalized Cochran-Mantel-Haenszel tests on stratified R x C tables.

    Parameters
    ----------
    tables
        Counts shaped (M, K, R, C) for M tests of K strata, or (K, R, C) for one test.
    row_scores, col_scores
        A number for each level; by default 1, 2, 3 and so on. To score the levels within each
        stratum, give ``"rank"`` (midranks), ``"ridit"`` (midranks divided by the stratum's size
        n) or ``"modridit"`` (midranks divided by n + 1).
    stats
        The tests to run; by default all four. ``correlation`` tests for a linear trend,
        ``row_means`` and ``col_means`` for different mean scores among the rows or the columns,
        and ``general`` for any association.
    threads
        The number of threads; by default, one for each available core. It never changes a result.
    strata_last
        True if the shape is (R, C, K), as in R and statsmodels, or (M, R, C, K).

    Returns
    -------
    polars.DataFrame
        M rows, with columns such as ``general_chi2``, ``general_df`` and ``general_p``. The
        degrees of freedom are the rank of the covariance matrix, so empty levels do no harm.

    References
    ----------
    Landis JR, Heyman ER, Koch GG (1978). Average partial association in three-way contingency
    tables: a review and discussion of alternative tests. International Statistical Review 46,
    237-254.

    Mantel N (1963). Chi-square tests with one degree of freedom: extensions of the
    Mantel-Haenszel procedure. Journal of the American Statistical Association 58, 690-700.

    Examples
    --------
    One stratum, with the non-cases and cases at each of four doses:

    >>> trend = generalized_cmh([[[50, 0], [48, 2], [46, 4], [41, 9]]], stats="correlation")
    >>> round(trend["correlation_z"][0], 6)
    3.473026
    """
    array = as_numbers(tables, "tables")
    if array.ndim not in (3, 4):
        raise InputError(f"tables has shape {array.shape}, not (M, K, R, C) or (K, R, C).")
    if strata_last is None and array.ndim == 3 and not isinstance(tables, list | tuple):
        _warn_if_strata_may_be_last(*array.shape)
    array = array if array.ndim == 4 else array[np.newaxis]
    array = np.moveaxis(array, -1, 1) if strata_last else array
    request = GeneralRequest(
        array.shape[2], array.shape[3], row_scores, col_scores, parse_tests(stats)
    )
    return compute_array(request, array, threads)


def _warn_if_strata_may_be_last(first: int, second: int, last: int) -> None:
    """Few strata of very wide tables are rarer than many strata of small ones."""
    if first > 1 and last > (2 if first == second == 2 else 2 * max(first, second)):
        notify(
            f"tables was read as {first} strata of {second} x {last}. In the order of R and "
            f"statsmodels it is {last} strata of {first} x {second}. Say which it is with "
            "strata_last=True or False."
        )


def parse_tests(stats: str | Iterable[str] | None) -> tuple[str, ...]:
    names = split_names(stats) or ["all"]
    for name in names:
        if name not in (*_SCORED, "all"):
            raise InputError(f"Unknown statistic {name!r}. R x C tables have {', '.join(_SCORED)}.")
    return tuple(name for name in _SCORED if name in names or "all" in names)


@dataclass(frozen=True)
class GeneralRequest(Request):
    """For `Tables` whose rows are R x C tables, flattened row by row."""

    rows: int
    cols: int
    row_scores: LevelScores = None
    col_scores: LevelScores = None
    tests: tuple[str, ...] = tuple(_SCORED)

    def __post_init__(self) -> None:
        size = f"{self.rows:,} x {self.cols:,}"
        if min(self.rows, self.cols) < 2:
            raise InputError(f"The tables are {size}, but a test needs two rows and two columns.")
        if self.rows * self.cols > MOST_CELLS:
            raise InputError(f"The tables are {size}, above the limit of {MOST_CELLS:,} cells.")
        for test in self.tests:
            if self._most_df(test) > MOST_DEGREES_OF_FREEDOM:
                raise InputError(
                    f"The {test} test of {size} tables has {self._most_df(test):,} degrees of "
                    f"freedom, above the limit of {MOST_DEGREES_OF_FREEDOM:,}. Merge levels, or "
                    "choose other tests with stats."
                )
        _axis(self.rows, self.row_scores, True, "row")
        _axis(self.cols, self.col_scores, True, "column")

    @property
    def tests_per_task(self) -> int:
        return max(1, TESTS_PER_CALL // 4 // max(map(self._most_df, self.tests)) ** 2)

    @property
    def columns(self) -> Mapping[str, type]:
        columns: dict[str, type] = {"n_strata": np.int32}
        if "correlation" in self.tests:
            columns["correlation_z"] = np.float64
        for test in self.tests:
            for part in ("chi2", "df", "p", "neg_log10_p"):
                columns[f"{test}_{part}"] = np.int32 if part == "df" else np.float64
        return columns

    def fill(self, tables: Tables, out: NamedColumns, notices: Notices) -> None:
        require_counts(tables.cells, tables.offsets)
        for test in self.tests:
            rows = _axis(self.rows, self.row_scores, _SCORED[test][0], "row")
            cols = _axis(self.cols, self.col_scores, _SCORED[test][1], "column")
            size, chi2, df = self._most_df(test), out[f"{test}_chi2"], out[f"{test}_df"]
            scratch = np.empty(size), np.empty((size, size)), np.empty(size)
            z = out["correlation_z"] if test == "correlation" else np.empty(len(tables))
            found = chi2, df, z, out["n_strata"]
            general.fill_quadratic_form(tables.cells, tables.offsets, *rows, *cols, scratch, found)
            fill_upper_tail(chi2, df, out[f"{test}_p"], out[f"{test}_neg_log10_p"])

    def _most_df(self, test: str) -> int:
        rows_scored, cols_scored = _SCORED[test]
        return (1 if rows_scored else self.rows - 1) * (1 if cols_scored else self.cols - 1)


def _axis(levels: int, scores: LevelScores, scored: bool, name: str) -> tuple[int, general.Axis]:
    kind, values = general.GIVEN, np.arange(1.0, levels + 1)
    if isinstance(scores, str):
        if scores not in _RANKS:
            raise InputError(f"The {name} scores must be numbers or one of {', '.join(_RANKS)}.")
        kind = _RANKS[scores]
    elif scores is not None:
        values = as_numbers(scores, f"The list of {name} scores").astype(np.float64)
        if values.shape != (levels,) or not np.isfinite(values).all():
            raise InputError(
                f"The {levels} {name}s need a finite score each, not {values.tolist()}."
            )
        # No test depends on the scores' unit, and this one keeps their squares in range.
        values = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
    count = 1 if scored else levels - 1
    arrays = values, np.empty(levels), np.empty((count, levels)), np.empty((count, count))
    return kind if scored else general.INDICATORS, arrays
