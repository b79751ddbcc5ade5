"""Putting each test's strata in one order, once each, whatever order their rows came in."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.io.checks.totals import has_sums, total_rows
from fastmh.io.read import labels
from fastmh.io.read.levels import as_text
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Flags, Longs
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.tables import kernels
from fastmh.tables.layout import Layout

Codes = NDArray[Any]
Origin = Callable[[Codes], Codes]  # for rows of arranged tables, the rows that they came from
Arranged = tuple[Tables, Origin]

# Beyond this many, labels are not typed by hand.
MOST_LABELS_CHECKED = 10_000

_MOST_LABELS_REMEMBERED = 200
_TESTS_SAMPLED = 256
_PLAIN_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64)


def arrange_strata(
    tables: Tables,
    strata: pl.DataFrame,
    layout: Layout,
    describe: Callable[[int], str],
    notices: Notices,
    whole: bool,
) -> Arranged:
    """Sorted by label within each test, with repeats summed and rows of totals left out.

    `describe` names the test and stratum of a row, and `whole` says that there are no other
    tests. The order fixes the last bits of the sums.
    """
    alike = _are_alike(tables, strata)
    codes, hinted = _encode(strata.head(tables.most_strata) if alike else strata, notices)
    tables, origin = _in_order(tables, codes, alike, describe, notices)
    if layout.totals == ():
        return tables, origin
    searched = tables
    if not (hinted or whole or layout.totals):  # then no row is left out, and a sample will do
        offsets = tables.offsets[: _TESTS_SAMPLED + 1]
        searched = Tables(tables.cells[: offsets[-1]], offsets, tables.most_strata)
    if not (hinted or layout.totals or strata.width > 1 or has_sums(searched)):
        return tables, origin
    rows = origin(np.arange(tables.most_strata if alike else len(searched.cells)))
    own = strata.head(int(rows.max()) + 1)[rows]

    def name(row: int) -> str:
        return describe(int(origin(np.array([row]))[0]))

    dropped = total_rows(searched, own, layout.totals, name, notices, whole, not layout.cells)
    return _without(dropped, tables, origin) if dropped.any() else (tables, origin)


def _in_order(
    tables: Tables, codes: Codes, alike: bool, describe: Callable[[int], str], notices: Notices
) -> Arranged:
    ascends = codes[1:] > codes[:-1]
    if not alike:
        ascends[tables.offsets[1:-1] - 1] = True
    if ascends.all():
        return tables, lambda rows: rows
    if alike and len(np.unique(codes)) == len(codes):
        return _reorder_all(tables, np.argsort(codes))
    return _sort_and_sum(tables, np.tile(codes, len(tables)) if alike else codes, describe, notices)


def _without(dropped: Flags, tables: Tables, origin: Origin) -> Arranged:
    """A test that has only such rows keeps one, empty."""
    kept, starts = ~dropped, tables.offsets[:-1]
    kept[starts[np.logical_and.reduceat(dropped, starts)]] = True
    rows = np.flatnonzero(kept)
    cells = tables.cells.take(rows, axis=0)
    cells[dropped[rows]] = 0
    return Tables.from_runs(cells, np.searchsorted(rows, tables.offsets)), lambda x: origin(rows[x])


def _are_alike(tables: Tables, strata: pl.DataFrame) -> bool:
    """Whether every test lists the same strata in one order, so that the first speaks for all."""
    count = tables.most_strata
    if len(tables) * count != strata.height:
        return False
    columns = (c.to_numpy() if c.dtype in _PLAIN_INTEGERS else c for c in strata)
    return all((column[count:] == column[: len(column) - count]).all() for column in columns)


def _encode(strata: pl.DataFrame, notices: Notices) -> tuple[Codes, bool]:
    """Integers that sort as the rows' labels do, and whether any label suggests a total."""
    codes, hinted = None, False
    for column in strata:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            own, distinct = _ranked_text(column)
            few = len(distinct) <= _MOST_LABELS_REMEMBERED
            found, hints = _judge_few(column.name, tuple(distinct)) if few else _judge(distinct)
            notices.merge(found)
            hinted |= hints
        elif column.dtype in _PLAIN_INTEGERS and strata.width == 1:
            own = column.to_numpy()
        else:
            own = column.rank("dense").to_numpy()
        codes = own if codes is None else _combine(codes, own)
    assert codes is not None
    return codes, hinted


def _ranked_text(column: pl.Series) -> tuple[Codes, pl.Series]:
    """Shorter first, so that numbers sort alike whether a file holds them as text or not."""
    if column.dtype == pl.String:
        text = column.unique().to_frame().sort(pl.first().str.len_bytes(), pl.first()).to_series()
        return column.cast(pl.Enum(text)).to_physical().to_numpy(), text
    codes = column.to_physical().to_numpy()
    rows = np.full(int(codes.max()) + 1, -1)  # polars takes long to find the distinct categories
    rows[codes] = np.arange(len(codes))
    used = np.flatnonzero(rows >= 0)
    ranks = np.zeros(len(rows), np.uint32)
    ranks[used], text = _ranked_text(column[rows[used]].cast(pl.String))
    return ranks.take(codes), text


def _judge(distinct: pl.Series) -> tuple[Notices, bool]:
    notices = Notices()
    if len(distinct) <= MOST_LABELS_CHECKED:
        labels.warn_of_spellings(distinct, notices)
    if len(blank := distinct.filter(labels.names_nothing(distinct))):
        notices.say(
            f"{quote(blank[0])} in the column {distinct.name!r} was taken as a stratum. "
            "If it marks a missing value, remove those rows."
        )
    return notices, labels.may_name_a_total(distinct).any()


@functools.lru_cache(16)
def _judge_few(name: str, distinct: tuple[str, ...]) -> tuple[Notices, bool]:
    """Batch after batch has the same labels, and compiling the patterns takes milliseconds."""
    return _judge(pl.Series(name, distinct, pl.String))


def _combine(major: Codes, minor: Codes) -> Codes:
    if int(major.max()) >= 2**31:
        major = _rank(major)
    return major.astype(np.int64) * (int(minor.max()) + 1) + minor


def _rank(codes: Codes) -> Codes:
    return pl.Series(codes).rank("dense").to_numpy()


def _reorder_all(tables: Tables, order: Codes) -> Arranged:
    cells = tables.cells.reshape(len(tables), len(order), -1)

    def origin(rows: Codes) -> Codes:
        return rows - rows % len(order) + order[rows % len(order)]  # type: ignore[no-any-return]

    return Tables.from_dense(cells.take(order, axis=1)), origin


def _sort_within_tests(offsets: Longs, codes: Codes) -> tuple[Codes, Codes, Flags]:
    """A number for each row's test and stratum, the rows by it, and which of those repeat it."""
    if int(codes.min()) < 0 or int(codes.max()) >= 2**31:
        codes = _rank(codes)
    places = _combine(np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)), codes)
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


def number_strata(offsets: Longs, strata: pl.DataFrame) -> tuple[Codes, Codes, Codes]:
    """Each row's place among all tests' strata, a row of each of those, and the tests' offsets."""
    _, order, repeats = _sort_within_tests(offsets, _encode(strata, Notices())[0])
    numbers, firsts = np.empty(len(order), np.int64), np.flatnonzero(~repeats)
    numbers[order] = np.cumsum(~repeats) - 1
    return numbers, order[firsts], np.searchsorted(firsts, offsets)


def _sort_and_sum(
    tables: Tables, codes: Codes, describe: Callable[[int], str], notices: Notices
) -> Arranged:
    def in_this(order: Codes) -> Arranged:
        return replace(tables, cells=tables.cells.take(order, axis=0)), order.take

    if int(codes.max()) - int(low := codes.min()) < 64:  # then each code is a bit of a word
        within = np.empty(len(codes), np.uint32)
        if kernels.fill_order_within((codes - low).astype(np.uint8), tables.offsets, within):
            return in_this(within)
    places, order, repeats = _sort_within_tests(tables.offsets, codes)
    if not repeats.any():
        return in_this(order)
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
    texts = (as_text(x) if x.dtype == pl.Duration else x for x in strata)
    return pl.select(pl.concat_str(list(texts), separator=" / ")).to_series()


def describe_labels(frame: pl.DataFrame, row: int) -> list[str]:
    return [f"{column.name} {quote(column[row])}" for column in frame]
