"""From whole tests' rows of a long table to their results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits
from fastmh.errors import InputError
from fastmh.io.read import columnar
from fastmh.io.read.labels import names_a_total, warn_of_spellings
from fastmh.io.read.table import quote_some
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.general import GeneralRequest
from fastmh.stats.request import Request
from fastmh.tables.crosstab import Crosstab
from fastmh.tables.grouping import Runs
from fastmh.tables.layout import Layout
from fastmh.tables.long.cells import interleaved
from fastmh.tables.long.regrouping import Pile
from fastmh.tables.results import cell_names, result_frame
from fastmh.tables.strata import (
    MOST_LABELS_CHECKED,
    arrange_strata,
    describe_labels,
    stratum_names,
)


@dataclass(frozen=True)
class LongPartition:
    batch: Runs | Pile
    analysis: LongAnalysis
    of_all_rows: bool  # whether it comes from the whole input, and not from a part of it

    def run(self, found: Collected) -> pl.DataFrame:
        runs = self.batch
        if isinstance(runs, Pile):
            runs = runs.sorted(() if self.analysis.crosstab else self.analysis.layout.cells)
        # A batch is small only if there is no other.
        alone = runs.rows.height < columnar.CHUNK_ROWS // 2 or not self.analysis.layout.test
        return self.analysis.compute(runs, found, self.of_all_rows and alone)


@dataclass(frozen=True)
class LongAnalysis:
    layout: Layout
    request: Request
    crosstab: Crosstab | None

    def partitions(
        self, batches: Iterable[Runs | Pile], of_all_rows: bool = True
    ) -> Iterator[LongPartition]:
        return (LongPartition(batch, self, of_all_rows) for batch in batches)

    def compute(self, runs: Runs, found: Collected, whole: bool) -> pl.DataFrame:
        layout, notices = self.layout, found.notices
        if runs.keys.height <= MOST_LABELS_CHECKED:
            for column in runs.keys:
                if column.dtype == pl.String:
                    _warn_of_odd_keys(column.unique(maintain_order=True), notices)
        front = pl.DataFrame([*runs.keys, *(_carried(runs, name) for name in layout.carry)])
        if self.crosstab is None:
            cells = runs.cells
            if cells is None:
                cells = interleaved([runs.rows[name] for name in layout.cells])
            tables, strata = Tables.from_runs(cells, runs.offsets), runs.rows[list(layout.strata)]
        else:
            tables, strata = self.crosstab.gather(runs, layout, notices)
        offsets = tables.offsets

        def describe(row: int) -> str:
            test = int(np.searchsorted(offsets, row, "right")) - 1
            return ", ".join(describe_labels(runs.keys, test) + describe_labels(strata, row))

        tables, origin = arrange_strata(tables, strata, layout, describe, notices, whole)
        results = result_frame(front, self.request.compute(tables, notices))
        if (hits := found.get(Hits)) and not isinstance(self.request, GeneralRequest):
            names = cell_names(self.request)
            hits.offer(results, tables, lambda rows: stratum_names(strata[origin(rows)]), names)
        return results


def _carried(runs: Runs, name: str) -> pl.Series:
    """Each test's one value. Its other rows may leave the column empty."""
    column, offsets = runs.rows[name], runs.offsets
    if column.has_nulls():
        filled = np.flatnonzero(column.is_not_null().to_numpy())
        column, offsets = column[filled], np.searchsorted(filled, offsets)
    differs = np.append(False, column.slice(1).ne_missing(column.head(-1)).to_numpy())
    differs[offsets[offsets < len(differs)]] = False
    if differs.any():
        row = int(differs.argmax())
        test = describe_labels(runs.keys, int(np.searchsorted(offsets, row, "right")) - 1)
        raise InputError(
            f"The column {name!r} has both {quote_some(column[row - 1 : row + 1].to_list())} for "
            f"{', '.join(test) or 'the test'}, so it cannot be carried. If it tells tests apart, "
            "add it to --test (test= in Python)."
        )
    return column.gather(pl.Series(offsets[:-1]).set(pl.Series(np.diff(offsets) == 0), None))


def _warn_of_odd_keys(distinct: pl.Series, notices: Notices) -> None:
    warn_of_spellings(distinct, notices)
    if len(totals := distinct.filter(names_a_total(distinct))):
        notices.say(
            f"{totals[0]!r} in the column {distinct.name!r} was taken as a test. "
            "If its rows are totals, remove them."
        )
