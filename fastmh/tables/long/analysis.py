"""From whole tests' rows of a long table to their results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits
from fastmh.engine.source import StartOver
from fastmh.io.read.labels import names_a_total, warn_of_spellings
from fastmh.notices import Notices
from fastmh.stats.batch import Tables, kernel_dtype
from fastmh.stats.request import Request
from fastmh.tables import kernels
from fastmh.tables.crosstab import Crosstab
from fastmh.tables.grouping import Runs
from fastmh.tables.layout import Layout
from fastmh.tables.results import cell_names, result_frame
from fastmh.tables.strata import (
    MOST_LABELS_CHECKED,
    arrange_strata,
    describe_labels,
    stratum_names,
)


@dataclass(frozen=True)
class LongPartition:
    runs: Runs
    analysis: LongAnalysis

    def run(self, found: Collected) -> pl.DataFrame:
        return self.analysis.compute(self.runs, found)


@dataclass(frozen=True)
class LongAnalysis:
    layout: Layout
    request: Request
    crosstab: Crosstab | None

    def compute(self, runs: Runs, found: Collected) -> pl.DataFrame:
        (keys, rows, offsets), notices = runs, found.notices
        strata = rows[list(self.layout.strata)]
        if keys.height <= MOST_LABELS_CHECKED:
            for column in keys:
                if column.dtype == pl.String:
                    _warn_of_odd_keys(column.unique(maintain_order=True), notices)

        def describe(row: int) -> str:
            test = int(np.searchsorted(offsets, row, "right")) - 1
            return ", ".join(describe_labels(keys, test) + describe_labels(strata, row))

        cells = [rows[name] for name in self.layout.cells]
        if self.crosstab is not None:
            counts = Tables.from_runs(cells[0].to_numpy().reshape(-1, 1), offsets)
            tables, firsts = self.crosstab.gather(rows, counts, strata, describe, notices)
            tables, _ = arrange_strata(
                tables, strata[firsts], lambda k: describe(int(firsts[k])), notices
            )
            return result_frame(keys, self.request.compute(tables, notices))
        tables = Tables.from_runs(_interleaved(cells), offsets)
        tables, origin = arrange_strata(tables, strata, describe, notices)
        results = result_frame(keys, self.request.compute(tables, notices))
        if hits := found.get(Hits):
            names = cell_names(self.request)
            hits.offer(results, tables, lambda rows: stratum_names(strata[origin(rows)]), names)
        return results


def _warn_of_odd_keys(distinct: pl.Series, notices: Notices) -> None:
    warn_of_spellings(distinct, notices)
    if len(totals := distinct.filter(names_a_total(distinct))):
        notices.say(
            f"{totals[0]!r} in the column {distinct.name!r} was taken as a test. "
            "If its rows are totals, remove them."
        )


def _interleaved(columns: list[pl.Series]) -> NDArray[Any]:
    """Read piece by piece as polars holds them, since joining the pieces would be one more copy."""
    if any(column.chunk_lengths() != columns[0].chunk_lengths() for column in columns):
        columns = [column.rechunk() for column in columns]
    pieces = [[piece.to_numpy() for piece in column.get_chunks()] for column in columns]
    dtype = kernel_dtype(np.result_type(*(column[0] for column in pieces)))
    cells, row = np.empty((len(columns[0]), 4), dtype), 0
    for piece in zip(*pieces, strict=True):
        a, b, c, d = (np.asarray(cell, dtype) for cell in piece)
        if kernels.interleave(a, b, c, d, cells[row:].reshape(-1)):
            raise StartOver  # for the source to find the negative count's row
        row += len(a)
    return cells
