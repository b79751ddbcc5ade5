"""Long tables with a row for each cell of an R x C table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.read import levels
from fastmh.io.read.labels import names_a_total
from fastmh.io.read.table import quote, quote_some
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.general import MOST_CELLS, GeneralRequest, LevelScores, parse_tests
from fastmh.stats.request import split_names
from fastmh.tables.layout import StackedTables
from fastmh.tables.strata import number_strata

_MOST_CELLS_IN_A_BATCH = 200_000_000
_NEEDS_ORDER = {"row": ("correlation", "col_means"), "col": ("correlation", "row_means")}


@dataclass(frozen=True)
class Axis:
    column: str
    levels: tuple[str, ...]
    positions: dict[str, int]  # of each label as it is stored
    scores: LevelScores
    ordered: bool

    @classmethod
    def read(
        cls,
        rows: StackedTables,
        column: str,
        order: Sequence[object] | None,
        scores: LevelScores,
        notices: Notices,
    ) -> Axis:
        stored = pl.Series(column, dtype=rows.label_types[column])
        name = f"The column {column!r}"
        for chunk in rows.read([column], [], Notices()):
            stored = stored.append(chunk.frame[column].unique()).unique()
            if len(stored) > MOST_CELLS // 2:
                raise InputError(f"{name} has more than {MOST_CELLS // 2:,} levels.")
        text = levels.as_levels(stored, notices)
        if len(odd := stored.filter(text.is_null() | names_a_total(text))):
            raise InputError(
                f"{name} holds {quote(odd[0])}, a total or a missing value. Remove those rows."
            )
        found = levels.in_order(text.unique(), stored.dtype)
        ordered = (
            bool(order) or levels.are_numbers(found) or stored.dtype == pl.Enum or len(found) < 3
        )
        if order:
            given = [levels.find_level(found, level) or str(level) for level in order]
            if len(set(given)) < len(given) or not set(found) <= set(given):
                raise InputError(
                    f"{name} needs each of its levels listed once: {quote_some(found)}."
                )
            found = given
        elif len(found) == 2 and not levels.are_numbers(found):
            notices.say(f"The levels of {column!r} were taken in the order {quote_some(found)}.")
        if isinstance(scores, str) and scores == "values":
            if not levels.are_numbers(found):
                raise InputError(f"{name} cannot give the scores: it holds {quote_some(found)}.")
            scores = [float(level) for level in found]
        if scores is not None and not ordered:
            raise _no_order(column)
        places = {level: i for i, level in enumerate(found)}
        positions = {
            label: places[level] for label, level in zip(stored.cast(pl.String), text, strict=True)
        }
        return cls(column, tuple(found), positions, scores, ordered)

    def position_of(self, frame: pl.DataFrame) -> np.ndarray:
        labels = frame[self.column].cast(pl.String)
        return labels.replace_strict(self.positions, return_dtype=pl.Int64).to_numpy()


@dataclass(frozen=True)
class Crosstab:
    rows: Axis
    cols: Axis

    def request(self, stats: str | Iterable[str] | None, notices: Notices) -> GeneralRequest:
        """By default, every test whose scores the levels' order allows."""
        tests = parse_tests(stats)
        for axis, needing in ((self.rows, _NEEDS_ORDER["row"]), (self.cols, _NEEDS_ORDER["col"])):
            if not axis.ordered and set(needing) & set(tests):
                if split_names(stats):
                    raise _no_order(axis.column)
                notices.say(f"{' and '.join(needing)} were left out. {_no_order(axis.column)}")
                tests = tuple(test for test in tests if test not in needing)
        shape = len(self.rows.levels), len(self.cols.levels)
        return GeneralRequest(*shape, self.rows.scores, self.cols.scores, tests)

    def gather(
        self,
        frame: pl.DataFrame,
        counts: Tables,
        strata: pl.DataFrame,
        describe: Callable[[int], str],
        notices: Notices,
    ) -> tuple[Tables, np.ndarray]:
        """Each stratum's whole table as one row, and a row of `frame` that belongs to it."""
        stratum, firsts, offsets = number_strata(counts, strata)
        width = len(self.rows.levels) * len(self.cols.levels)
        if len(firsts) * width > _MOST_CELLS_IN_A_BATCH:
            raise InputError(
                f"{len(firsts):,} strata of {width:,} cells each are above the limit of "
                f"{_MOST_CELLS_IN_A_BATCH:,} cells at a time. Merge levels or strata."
            )
        cell = self.rows.position_of(frame) * len(self.cols.levels) + self.cols.position_of(frame)
        cell, values = stratum * width + cell, counts.cells[:, 0]
        if (repeats := np.bincount(cell)[cell] > 1).any():
            notices.add(
                "Rows that part a cell were added up ({count}), such as in {example}.",
                int(repeats.sum()),
                describe(int(repeats.argmax())),
            )
            order = np.argsort(values)  # fractions add up differently in another order
            cell, values = cell[order], values[order]
        cells = np.bincount(cell, values, len(firsts) * width).reshape(-1, width)
        return Tables.from_runs(cells, offsets), firsts


def _no_order(column: str) -> InputError:
    return InputError(
        f"The levels of {column!r} have no known order. List them with --row-levels or "
        "--col-levels (row_levels= or col_levels= in Python)."
    )
