"""Setting up a scan of rows that are cells or people. Their levels are read ahead."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastmh.errors import InputError
from fastmh.io.checks.counted import refuse_counted_rows
from fastmh.io.read import levels
from fastmh.io.read.detect import open_tables
from fastmh.io.read.table import ReadOptions
from fastmh.notices import Notices
from fastmh.stats.general import LevelScores
from fastmh.stats.request import GroupRequest, Request
from fastmh.tables.axes import Axis, Labels, listed_levels
from fastmh.tables.crosstab import Crosstab
from fastmh.tables.layout import Layout, StackedTables

USUAL_COUNT = "count"


@dataclass(frozen=True)
class Ordering:
    """A side of an R x C table, as the user gave it."""

    column: str | None
    order: Any
    scores: LevelScores

    @property
    def is_given(self) -> bool:
        return any(x is not None for x in (self.column, self.order, self.scores))


@dataclass(frozen=True)
class TidyRows:
    rows: StackedTables
    layout: Layout
    columns: tuple[str, str]
    rules: levels.LabelRules
    notices: Notices

    @classmethod
    def open(
        cls,
        inputs: list[Any],
        reading: ReadOptions,
        layout: Layout,
        columns: tuple[str, str],
        count: str | None,
        rules: levels.LabelRules,
        counts_may_lack_levels: bool,
    ) -> TidyRows:
        """Without the usual column of counts, rows are people unless they look like counts."""
        labels, notices = [*layout.test, *layout.strata, *columns], Notices()
        tables = open_tables(inputs, reading, [*labels, *filter(None, [count])])
        in_use = [*labels, *layout.carry]
        if count == USUAL_COUNT and (count in in_use or not any(x.has(count) for x in tables)):
            count = None
            for table in tables:
                table.positions(in_use)
            refuse_counted_rows(tables[0], columns, [*layout.test, *layout.strata], notices)
        if count is None:
            notices.account.state("Rows", "each is one person")
        layout = replace(layout, cells=() if count is None else (count,))
        optional = [*layout.strata, *columns] if count is None or counts_may_lack_levels else []
        rows = StackedTables(tables, in_use, layout.cells, optional, layout.carry)
        return cls(rows, layout, columns, rules, notices)

    def as_general(
        self, sides: Sequence[Ordering], stats: str | Iterable[str] | None
    ) -> tuple[Crosstab, Request, dict[str, Any]]:
        """With the options to record."""
        found = self._labels(listed_levels(side.order) for side in sides)
        rows, cols = (
            Axis.of_levels(labels, side.order, side.scores, not self.layout.cells, self.notices)
            for labels, side in zip(found, sides, strict=True)
        )
        crosstab = Crosstab(rows, cols, self.rules.missing or ())
        request = crosstab.request(stats, self.notices)
        recorded = {
            "rows": request.rows,
            "cols": request.cols,
            "row_scores": request.row_scores,
            "col_scores": request.col_scores,
            "tests": request.tests,
            "levels": {axis.column: axis.levels for axis in (rows, cols)},
        }
        return crosstab, request, recorded

    def as_2x2(
        self, coding: levels.Coding, request: GroupRequest
    ) -> tuple[Crosstab, Request, dict[str, Any]]:
        exposure, outcome = self._labels([coding.exposures, coding.outcomes])
        table, notices = self.rows.tables[0].name, self.notices
        exposed, unexposed = coding.split_exposure(self.columns[0], exposure.levels, table, notices)
        case, control = coding.split_outcome(self.columns[1], outcome.levels, table, notices)
        levels.state_sides("Exposed", self.columns[0], exposed, unexposed, notices)
        levels.state_sides("Case", self.columns[1], case, control, notices)
        rows, cols = (
            Axis.of_sides(exposure, exposed, unexposed),
            Axis.of_sides(outcome, case, control),
        )
        recorded = {
            "exposure": rows.column,
            "outcome": cols.column,
            "exposed": exposed,
            "unexposed": unexposed,
            "case": case,
            "control": control,
            "stats": request.stats,
            "confidence": request.confidence,
        }
        return Crosstab(rows, cols, self.rules.missing or ()), request, recorded

    def _labels(self, named: Iterable[Sequence[Any]]) -> list[Labels]:
        by_column = dict(zip(self.columns, named, strict=True))
        return Labels.read(self.rows, by_column, self.rules, self.notices)


def two_columns(first: Any, second: Any, error: str) -> tuple[str, str]:
    if not (isinstance(first, str) and isinstance(second, str)):
        raise InputError(error)
    return first, second
