"""Putting each test's strata in one order, once each, whatever order their rows came in."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.io.read import labels
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Flags, Longs
from fastmh.notices import Notices
from fastmh.stats.batch import Tables

Codes = NDArray[Any]
Arranged = tuple[
    Tables, Callable[[Codes], Codes]
]  # and, for rows of those, the rows they came from

# Beyond this many, labels are not typed by hand.
MOST_LABELS_CHECKED = 10_000

_PLAIN_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64)


def arrange_strata(
    tables: Tables, strata: pl.DataFrame, describe: Callable[[int], str], notices: Notices
) -> Arranged:
    """Sorted by label within each test, with repeats summed and rows of totals left out.

    `describe` names the test and stratum of a row. The order fixes the last bits of the sums.
    """
    alike = _are_alike(tables, strata)
    codes, is_total = _encode(strata.head(tables.most_strata) if alike else strata, notices)
    repeats = len(tables) if alike else 1
    if is_total is not None:
        tables = labels.without_totals(tables, np.tile(is_total, repeats), describe, notices)
    ascends = codes[1:] > codes[:-1]
    if not alike:
        ascends[tables.offsets[1:-1] - 1] = True
    if ascends.all():
        return tables, lambda rows: rows
    if alike and len(np.unique(codes)) == len(codes):
        return _reorder_all(tables, np.argsort(codes))
    return _sort_and_sum(tables, np.tile(codes, repeats), describe, notices)


def _are_alike(tables: Tables, strata: pl.DataFrame) -> bool:
    """Whether every test lists the same strata in one order, so that the first speaks for all."""
    count = tables.most_strata
    if len(tables) * count != strata.height:
        return False
    columns = (c.to_numpy() if c.dtype in _PLAIN_INTEGERS else c for c in strata)
    return all((column[count:] == column[: len(column) - count]).all() for column in columns)


def _encode(strata: pl.DataFrame, notices: Notices) -> tuple[Codes, Flags | None]:
    """Integers that sort as the rows' labels do, and which rows are labelled as totals."""
    codes, is_total = None, None
    for column in strata:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            text = column.cast(pl.String)
            # Shorter first, so that numbers sort alike whether a file holds them as text or not.
            distinct = (
                text.unique().to_frame().sort(pl.first().str.len_bytes(), pl.first()).to_series()
            )
            own = text.cast(pl.Enum(distinct)).to_physical().to_numpy()
            if len(distinct) <= MOST_LABELS_CHECKED:
                labels.warn_of_spellings(distinct, notices)
            if len(blank := distinct.filter(labels.names_nothing(distinct))):
                notices.say(
                    f"{quote(blank[0])} in the column {column.name!r} was taken as a stratum. "
                    "If it marks a missing value, remove those rows."
                )
            if (totals := labels.names_a_total(distinct).to_numpy()).any():
                is_total = totals[own] if is_total is None else is_total | totals[own]
        elif column.dtype in _PLAIN_INTEGERS and strata.width == 1:
            own = column.to_numpy()
        else:
            own = column.rank("dense").to_numpy()
        codes = own if codes is None else _combine(codes, own)
    assert codes is not None
    return codes, is_total


def _combine(major: Codes, minor: Codes) -> Codes:
    if int(major.max()) >= 2**31:
        major = _rank(major)
    return major.astype(np.int64) * (int(minor.max()) + 1) + minor


def _rank(codes: Codes) -> Codes:
    return pl.Series(codes).rank("dense").to_numpy()


def _reorder_all(tables: Tables, order: Codes) -> Arranged:
    cells = tables.cells.reshape(len(tables), len(order), -1)
    return Tables.from_dense(cells.take(order, axis=1)), lambda rows: order[rows % len(order)]


def _sort_within_tests(tables: Tables, codes: Codes) -> tuple[Codes, Codes, Flags]:
    """A number for each row's test and stratum, the rows by it, and which of those repeat it."""
    if int(codes.min()) < 0 or int(codes.max()) >= 2**31:
        codes = _rank(codes)
    places = _combine(np.repeat(np.arange(len(tables)), np.diff(tables.offsets)), codes)
    order = _stable_order(places)
    return places, order, np.diff(places[order], prepend=-1) == 0


def _stable_order(values: NDArray[Any]) -> Longs:
    """A stable argsort of integers from 0 up. NumPy sorts values several times faster than rows."""
    bits = len(values).bit_length()
    if int(values.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(values, kind="stable")
    packed = values.astype(np.int64)
    packed <<= bits
    packed |= np.arange(len(values))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def number_strata(tables: Tables, strata: pl.DataFrame) -> tuple[Codes, Codes, Codes]:
    """Each row's place among all tests' strata, a row of each of those, and the tests' offsets."""
    _, order, repeats = _sort_within_tests(tables, _encode(strata, Notices())[0])
    numbers, firsts = np.empty(len(order), np.int64), np.flatnonzero(~repeats)
    numbers[order] = np.cumsum(~repeats) - 1
    return numbers, order[firsts], np.searchsorted(firsts, tables.offsets)


def _sort_and_sum(
    tables: Tables, codes: Codes, describe: Callable[[int], str], notices: Notices
) -> Arranged:
    places, order, repeats = _sort_within_tests(tables, codes)
    if not repeats.any():
        return Tables(
            tables.cells.take(order, axis=0), tables.offsets, tables.most_strata
        ), order.take
    notices.add(
        "Rows that repeat a test and stratum were added to it ({count}), such as {example}.",
        int(repeats.sum()),
        describe(int(order[repeats.argmax()])),
    )
    if tables.cells.dtype == np.float64:  # fractions add up differently in another order
        order = np.lexsort((*tables.cells.T, places))
    firsts = np.flatnonzero(~repeats)
    cells = np.add.reduceat(tables.cells.take(order, axis=0), firsts, dtype=np.float64)
    return Tables.from_runs(cells, np.searchsorted(firsts, tables.offsets)), order[firsts].take


def stratum_names(strata: pl.DataFrame) -> pl.Series:
    return strata.select(pl.concat_str(pl.all(), separator=" / ")).to_series()


def describe_labels(frame: pl.DataFrame, row: int) -> list[str]:
    return [f"{column.name} {quote(column[row])}" for column in frame]
