"""Rows of totals among a test's strata, told by their counts. A label is only a hint.

A row that adds up is left out if its label suggests a total, which each test settles for itself.
Under any other label it may add up by chance, so the label is judged over many tests. That leaves
rows out only if all tests are seen at once; otherwise the result would depend on the batches.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.errors import InputError
from fastmh.io.checks import kernels
from fastmh.io.read import labels
from fastmh.io.read.levels import as_list, as_text
from fastmh.kernels.arrays import Flags, Floats, Longs
from fastmh.notices import Notices
from fastmh.stats.batch import Tables

# In a scan of many tests some rows add up by chance, but not under one label nearly every time.
_LEAST_SHARE = 0.9
_LEAST_EVIDENCE = math.log(100)
_LEAST_PEOPLE = 10
_FEW_TESTS = 100

_NAME_THEM = "name their label with --totals (totals= in Python)"
_KEEP_THEM = "give --totals '' (totals=[] in Python)"
_LEFT_OUT = "Rows of totals were left out ({count}), such as {example}."
_UNLABELLED = (
    "Rows that are the sum of their test's other rows were left out as totals ({count}), such as "
    f"{{example}}. If they are strata, {_KEEP_THEM}."
)
_KEPT = (
    "Rows that are the sum of their test's other rows, perhaps by chance, were taken as strata "
    f"({{count}}), such as {{example}}. If they are totals, {_NAME_THEM}."
)
_DOUBTFUL = (
    "Rows that are labelled like totals, but are not the sum of their test's other rows, "
    f"were taken as strata ({{count}}), such as {{example}}. If they are totals, {_NAME_THEM}."
)

TotalLabels = tuple[str, ...] | None  # None to tell them from the counts


def parse_totals(given: Any) -> TotalLabels:
    if given is None:
        return None
    return tuple(filter(None, (str(label).strip() for label in as_list(given))))


@dataclass(frozen=True)
class _Column:
    """A number for each row's label, and for each row what the label suggests."""

    codes: Longs
    hinted: Flags
    named: Flags

    @classmethod
    def of(cls, column: pl.Series, repeats: int) -> _Column:
        codes = column.rank("dense").to_numpy().astype(np.int64) - 1
        hinted = named = np.zeros(len(codes), np.bool_)
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            rows = np.zeros(int(codes.max()) + 1, np.int64)
            rows[codes] = np.arange(len(codes))
            texts = column[rows].cast(pl.String)
            if (found := labels.may_name_a_total(texts).to_numpy()).any():
                hinted, named = found[codes], labels.names_a_total(texts).to_numpy()[codes]
        return cls(np.tile(codes, repeats), np.tile(hinted, repeats), np.tile(named, repeats))


def total_rows(
    tables: Tables,
    strata: pl.DataFrame,
    given: TotalLabels,
    describe: Callable[[int], str],
    notices: Notices,
    whole: bool = True,
    of_people: bool = False,
) -> Flags:
    """Which rows to leave out. Each stratum has one row; one test's labels may stand for all.

    With several columns, a row may be the total over one of them, as in a ROLLUP or CUBE. `whole`
    says that there are no other tests. Counts that were made `of_people` need a label's hint.
    """
    repeats = len(tables.cells) // max(strata.height, 1)
    if given == () or not strata.width:
        return np.zeros(len(tables.cells), np.bool_)
    if given:
        found = [as_text(x).str.strip_chars().is_in(given).to_numpy() for x in strata]
        listed: Flags = np.tile(np.any(found, axis=0), repeats)
        notices.account.count("Left out", "rows of totals", int(listed.sum()))
        return listed
    if tables.most_strata < 2:
        return np.zeros(len(tables.cells), np.bool_)
    columns = [_Column.of(column, repeats) for column in strata]
    search = _Search(tables, whole and not of_people)
    for own, groups in _ways_to_sum(columns):
        search.drop_sums(own, groups)
    hinted, named = _hints(columns)
    search.drop_labelled(hinted, named)
    dropped: Flags = search.marks == kernels.LEFT_OUT
    if not (whole or of_people) and (unsettled := search.convincing & ~dropped).any():
        raise InputError(
            f"The row of {describe(int(unsettled.argmax()))} is the sum of its test's other rows. "
            f"If such rows are totals, {_NAME_THEM}; if they are strata, {_KEEP_THEM}."
        )
    for rows, message in (
        (dropped & hinted, _LEFT_OUT),
        (dropped & ~hinted, _UNLABELLED),
        (search.consistent & ~dropped, _KEPT),
        (search.doubtful, _DOUBTFUL),
    ):
        if rows.any():
            notices.add(message, int(rows.sum()), describe(int(rows.argmax())))
    return dropped


def has_sums(tables: Tables) -> bool:
    """Whether any row is the sum of two or more others, which are the rest of its test."""
    marks, sums = np.zeros(len(tables.cells), np.int8), np.zeros((1, tables.cells.shape[1] + 1))
    kernels.mark_sums(tables.cells, tables.offsets, np.zeros(len(marks), np.int64), sums, marks)
    return bool((marks == kernels.SUMS_SEVERAL).any())


def level_of_totals(counts: NDArray[Any]) -> int | None:
    """The first level that is the sum of two or more others throughout. `counts` has a row each."""
    whole = counts.sum(axis=0)
    if np.count_nonzero(counts.any(axis=1)) < 3:
        return None
    level = int(counts.sum(axis=1).argmax())
    adds_up = np.allclose(2 * counts[level], whole, rtol=1e-9, atol=0)
    # A design may fix the size of each group in each table, but not how its people fare.
    return level if adds_up and _evidence(counts[level][None])[0] >= _LEAST_EVIDENCE / 2 else None


def _evidence(cells: NDArray[Any]) -> Floats:
    """Roughly, the log odds against a row's adding up by chance. A design may fix half of it."""
    free = np.sort(cells, axis=1)[:, : -min(2, cells.shape[1] - 1) or None]
    return np.log1p(free, dtype=np.float64).sum(axis=1)  # type: ignore[no-any-return]


def _hints(columns: Sequence[_Column]) -> tuple[Flags, Flags]:
    either = np.logical_or.reduce
    return either([x.hinted for x in columns]), either([x.named for x in columns])


def _ways_to_sum(columns: Sequence[_Column]) -> Iterator[tuple[Sequence[_Column], Longs]]:
    """The columns that are summed over, and the group of rows within which they are."""
    for i, column in enumerate(columns if len(columns) > 1 else ()):
        yield [column], _numbered([*columns[:i], *columns[i + 1 :]])
    yield columns, np.zeros_like(columns[0].codes)


def _numbered(columns: Sequence[_Column]) -> Longs:
    """A number for each combination of labels, below the number of rows."""
    numbers = columns[0].codes
    for column in columns[1:]:
        numbers = numbers * (int(column.codes.max()) + 1) + column.codes
        if numbers.max() >= len(numbers):
            numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers


class _Search:
    def __init__(self, tables: Tables, by_counts_alone: bool) -> None:
        self._tables, self._by_counts_alone = tables, by_counts_alone
        self.marks = np.zeros(len(tables.cells), np.int8)
        self.consistent, self.convincing, self.doubtful = np.zeros((3, len(self.marks)), np.bool_)

    def drop_sums(self, columns: Sequence[_Column], groups: Longs) -> None:
        cells, marks = self._tables.cells, self.marks
        sums = np.zeros((int(groups.max()) + 1, cells.shape[1] + 1))
        kernels.mark_sums(cells, self._tables.offsets, groups, sums, marks)
        if not (marks > kernels.PLAIN).any():
            return
        several, single = marks == kernels.SUMS_SEVERAL, marks == kernels.EQUALS_ONE
        trusted = _hints(columns)[0]
        if (several & ~trusted).any():
            consistent, convincing = self._judge(_numbered(columns), several, single)
            self.consistent |= several & consistent
            self.convincing |= several & convincing
            trusted = trusted | (convincing & self._by_counts_alone)
        # Of two equal rows, one is a total only if its label alone is that of one.
        rivals = np.flatnonzero(single & trusted)
        if len(rivals):
            pair = (
                np.searchsorted(self._tables.offsets, rivals, "right") * len(sums) + groups[rivals]
            )
            _, firsts, sizes = np.unique(pair, return_index=True, return_counts=True)
            marks[rivals[firsts[sizes == 1]]] = kernels.LEFT_OUT
        marks[several & trusted] = kernels.LEFT_OUT

    def _judge(self, label: Longs, several: Flags, single: Flags) -> tuple[Flags, Flags]:
        """The rows whose label adds up nearly always, and those where that cannot be chance."""
        cells, offsets, size = self._tables.cells, self._tables.offsets, int(label.max()) + 1
        rows = np.flatnonzero(several)
        rows = rows[_are_telling(cells[rows])]
        hits = np.bincount(label[rows], minlength=size)
        rivals = np.flatnonzero((hits > 0)[label] & ~single & (self.marks != kernels.LEFT_OUT))
        tries = np.bincount(label[rivals[_are_telling(cells[rivals])]], minlength=size)
        least = 1 if len(self._tables) <= _FEW_TESTS else 3
        consistent = (hits >= least) & (hits >= _LEAST_SHARE * tries)
        # Or nearly every test has one, as when it is numbered on after the last stratum.
        tests = len(np.unique(np.searchsorted(offsets, rows, "right")))
        if len(self._tables) > 1 and tests >= _LEAST_SHARE * len(self._tables):
            consistent = hits > 0
        strong = np.bincount(label[rows], _evidence(cells[rows]), size) >= _LEAST_EVIDENCE
        return consistent[label], (consistent & strong)[label]

    def drop_labelled(self, hinted: Flags, named: Flags) -> None:
        """Each against the rows without such a label, which finds a total that is given twice."""
        cells, offsets = self._tables.cells, self._tables.offsets
        left = self.marks != kernels.LEFT_OUT
        if not len(rows := np.flatnonzero(hinted & left)):
            return
        plain, test = left & ~hinted, np.searchsorted(offsets, rows, "right") - 1
        others = np.add.reduceat(cells * plain[:, None], offsets[:-1], dtype=np.float64)[test]
        trusted = named[rows] | (np.add.reduceat(plain, offsets[:-1], dtype=np.int64)[test] > 1)
        exact, near = (
            trusted
            & others.any(axis=1)
            & np.isclose(cells[rows], others, rtol=tolerance, atol=0).all(axis=1)
            for tolerance in (1e-9, 0.05)
        )
        self.marks[rows[exact]] = kernels.LEFT_OUT
        self.doubtful[rows[~exact & (named[rows] | near) & others.any(axis=1)]] = True


def _are_telling(cells: NDArray[Any]) -> Flags:
    """Rows that are small, or mostly zeros, add up too easily to say anything."""
    return (np.count_nonzero(cells, axis=1) > 2) & (cells.sum(axis=1) >= _LEAST_PEOPLE)  # type: ignore[no-any-return]
