"""Rows of totals among a test's strata, told by their counts. A label is only a hint."""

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
from fastmh.kernels.arrays import Flags, Floats, Longs
from fastmh.notices import Notices
from fastmh.stats.batch import Tables

# In a scan of many tests some rows add up by chance, but not under one label nearly every time.
_LEAST_SHARE = 0.9
_LEAST_EVIDENCE = math.log(100)
_LEAST_PEOPLE = 10

_OPTION = "(totals= in Python)"
_LEFT_OUT = "Rows of totals were left out ({count}), such as {example}."
_UNLABELLED = (
    "Rows that are the sum of their test's other rows were left out as totals ({count}), such as "
    f"{{example}}. If they are strata, give --totals keep {_OPTION}."
)
_KEPT = (
    "Rows that are the sum of their test's other rows, perhaps by chance, were taken as strata "
    f"({{count}}), such as {{example}}. If they are totals, give --totals drop {_OPTION}."
)
_DOUBTFUL = (
    "Rows that are labelled like totals, but are not the sum of their test's other rows, "
    "were taken as strata ({count}), such as {example}. Remove them if they are totals."
)


def check_totals_option(totals: str | None) -> str | None:
    if totals not in (None, "keep", "drop"):
        raise InputError(f"totals must be 'keep' or 'drop', not {totals!r}.")
    return totals


@dataclass(frozen=True)
class Stratifier:
    """A stratifying column: a number for each row's label, and for text each number's label."""

    codes: NDArray[Any]  # one test's may stand for those of all
    texts: pl.Series | None = None

    @classmethod
    def of(cls, column: pl.Series) -> "Stratifier":
        texts = column.unique(maintain_order=True)
        return cls(column.cast(pl.Enum(texts)).to_physical().to_numpy(), texts)

    def rows_named(self, test: Callable[[pl.Series], pl.Series]) -> Flags:
        if self.texts is None or not (found := test(self.texts).to_numpy()).any():
            return np.zeros(len(self.codes), np.bool_)
        return found[self.codes]  # type: ignore[no-any-return]


def evidence(cells: NDArray[Any]) -> Floats:
    """Roughly, the log odds against a row's adding up by chance. A design may fix two cells."""
    return np.log1p(np.sort(cells, axis=1)[:, :-2], dtype=np.float64).sum(axis=1)  # type: ignore[no-any-return]


def is_convincing(cells: NDArray[Any]) -> bool:
    return bool(evidence(cells).sum() >= _LEAST_EVIDENCE)


def total_rows(
    tables: Tables,
    strata: Sequence[Stratifier],
    rule: str | None,
    describe: Callable[[int], str],
    notices: Notices,
    of_people: bool = False,
) -> Flags | None:
    """Which rows to leave out, if any. Each stratum has one row.

    With several columns, a row may be the total over one of them, as in a ROLLUP or CUBE. Counts
    that were made `of_people` are left out only if their label or the user says so.
    """
    if rule == "keep" or not strata or tables.most_strata < 2:
        return None
    hinted = np.any([x.rows_named(labels.may_name_a_total) for x in strata], axis=0)
    if len(strata) == 1 and not hinted.any():
        flat, width = tables.cells.reshape(-1), tables.cells.shape[1]
        if not kernels.count_suspects(flat, width, tables.offsets):
            return None
    search = _Search(tables, rule, of_people)
    for own, groups in _ways_to_sum(strata):
        search.drop_sums(own, groups)
    if hinted.any():
        named = np.any([x.rows_named(labels.names_a_total) for x in strata], axis=0)
        search.drop_labelled(search.for_each_row(hinted), search.for_each_row(named))
    dropped = search.marks == kernels.LEFT_OUT
    if not (dropped.any() or search.kept.any() or search.doubtful.any()):
        return None
    declared = search.for_each_row(hinted) | (rule == "drop")
    for found, message in (
        (dropped & declared, _LEFT_OUT),
        (dropped & ~declared, _UNLABELLED),
        (search.kept & ~dropped, _KEPT),
        (search.doubtful, _DOUBTFUL),
    ):
        if found.any():
            notices.add(message, int(found.sum()), describe(int(found.argmax())))
    return dropped if dropped.any() else None


def _ways_to_sum(strata: Sequence[Stratifier]) -> Iterator[tuple[Sequence[Stratifier], Longs]]:
    """The columns that are summed over, and the group of rows within which they are."""
    for i, column in enumerate(strata if len(strata) > 1 else ()):
        yield [column], _numbered([*strata[:i], *strata[i + 1 :]])
    yield strata, np.zeros(1, np.int64)


def _numbered(columns: Sequence[Stratifier]) -> Longs:
    """A number for each combination of labels, below the number of rows."""
    numbers = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        codes = _dense(column.codes)
        numbers = _dense(numbers * (int(codes.max()) + 1) + codes)
    return numbers


def _dense(codes: NDArray[Any]) -> Longs:
    if codes.min() < 0 or codes.max() >= len(codes):
        codes = np.unique(codes, return_inverse=True)[1]
    return codes.astype(np.int64, copy=False)


class _Search:
    def __init__(self, tables: Tables, rule: str | None, of_people: bool) -> None:
        self._tables, self._rule, self._of_people = tables, rule, of_people
        self.marks = np.zeros(len(tables.cells), np.int8)
        self.kept, self.doubtful = np.zeros((2, len(tables.cells)), np.bool_)

    def for_each_row(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.tile(values, len(self.marks) // len(values))

    def drop_sums(self, columns: Sequence[Stratifier], groups: Longs) -> None:
        cells, marks = self._tables.cells, self.marks
        sums = np.zeros((int(groups.max()) + 1, cells.shape[1] + 1))
        kernels.mark_sums(cells, self._tables.offsets, self.for_each_row(groups), sums, marks)
        if not (marks > kernels.PLAIN).any():
            return
        several, single = marks == kernels.SUMS_SEVERAL, marks == kernels.EQUALS_ONE
        hinted, named = (
            self.for_each_row(np.any([x.rows_named(test) for x in columns], axis=0))
            for test in (labels.may_name_a_total, labels.names_a_total)
        )
        drop = several if self._rule == "drop" else several & hinted
        label = self.for_each_row(_numbered(columns))
        if (several & ~drop).any():
            consistent, convincing = self._judge(label, several, single)
            if not self._of_people:
                drop = drop | (several & convincing)
            self.kept |= several & consistent & ~drop
        # A row that equals the only other one is a total if its label is one.
        marks[drop | (single & (named | np.isin(label, label[drop])))] = kernels.LEFT_OUT
        self._keep_a_row_of_each_test()

    def _judge(self, label: Longs, several: Flags, single: Flags) -> tuple[Flags, Flags]:
        """The rows whose label adds up nearly always, and those where that cannot be chance."""
        cells, offsets = self._tables.cells, self._tables.offsets
        rows = np.flatnonzero(several)
        rows = rows[_are_telling(cells[rows])]
        if not len(rows):
            return np.zeros_like(several), np.zeros_like(several)
        weight, size = evidence(cells[rows]), int(label.max()) + 1
        rivals = np.flatnonzero(np.isin(label, label[rows]) & ~single)
        rivals = rivals[_are_telling(cells[rivals]) & (self.marks[rivals] != kernels.LEFT_OUT)]
        hits = np.bincount(label[rows], minlength=size)
        share = hits / np.maximum(np.bincount(label[rivals], minlength=size), 1)
        # Or nearly every test has one, as when it is numbered on after the last stratum.
        tests = len(np.unique(np.searchsorted(offsets, rows, "right")))
        if len(self._tables) > 1 and tests >= _LEAST_SHARE * len(self._tables):
            share[label[rows]] = 1
        consistent = share >= _LEAST_SHARE
        convincing = consistent & (np.bincount(label[rows], weight, size) >= _LEAST_EVIDENCE)
        return consistent[label], convincing[label]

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
            trusted & np.isclose(cells[rows], others, rtol=tolerance, atol=0).all(axis=1)
            for tolerance in (1e-9, 0.05)
        )
        self.marks[rows[exact]] = kernels.LEFT_OUT
        self.doubtful[rows[~exact & (named[rows] | near) & others.any(axis=1)]] = True
        self._keep_a_row_of_each_test()

    def _keep_a_row_of_each_test(self) -> None:
        offsets = self._tables.offsets
        emptied = np.logical_and.reduceat(self.marks == kernels.LEFT_OUT, offsets[:-1])
        self.marks[offsets[:-1][emptied]] = kernels.PLAIN


def _are_telling(cells: NDArray[Any]) -> Flags:
    """Rows that are small, or mostly zeros, add up too easily to say anything."""
    return (np.count_nonzero(cells, axis=1) > 2) & (cells.sum(axis=1) >= _LEAST_PEOPLE)  # type: ignore[no-any-return]
