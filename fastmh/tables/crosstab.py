"""Long tables with a row for each cell of a table, or for each person."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.errors import InputError
from fastmh.io.checks.totals import level_of_totals
from fastmh.io.read.levels import as_text
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Flags, Floats, Longs
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.general import GeneralRequest, parse_tests
from fastmh.stats.request import split_names
from fastmh.tables.axes import MISSING, OTHER, Axis, no_order
from fastmh.tables.grouping import Runs
from fastmh.tables.layout import Layout
from fastmh.tables.strata import describe_labels, number_strata

_MOST_CELLS_IN_A_BATCH = 200_000_000
_NEEDS_ORDER = {"row": ("correlation", "col_means"), "col": ("correlation", "row_means")}


@dataclass(frozen=True)
class Crosstab:
    rows: Axis
    cols: Axis
    missing: tuple[str, ...] = ()  # labels of strata that the user declared missing

    def request(self, stats: str | Iterable[str] | None, notices: Notices) -> GeneralRequest:
        """By default, every test whose scores the levels' order allows."""
        tests = parse_tests(stats)
        for axis, (side, needing) in zip((self.rows, self.cols), _NEEDS_ORDER.items(), strict=True):
            if not set(needing) & set(tests):
                continue
            if not axis.ordered:
                if split_names(stats):
                    raise no_order(axis.column)
                notices.say(f"{' and '.join(needing)} were left out. {no_order(axis.column)}")
                tests = tuple(test for test in tests if test not in needing)
            elif axis.is_scored_unlike_its_values:
                notices.say(
                    f"The levels of {axis.column!r} ({quote_some(axis.levels)}) are unevenly "
                    "spaced, but were scored 1, 2, 3 and so on. To score them by their values, "
                    f"give --{side}-scores values ({side}_scores= in Python)."
                )
        shape = len(self.rows.levels), len(self.cols.levels)
        return GeneralRequest(*shape, self.rows.scores, self.cols.scores, tests)

    def gather(self, runs: Runs, layout: Layout, notices: Notices) -> tuple[Tables, pl.DataFrame]:
        """Each stratum's whole table as one row, and its labels."""
        strata, offsets = runs.rows[list(layout.strata)], runs.offsets
        if self.missing:
            declared = pl.DataFrame(as_text(x).is_in(self.missing) for x in strata)
            strata = pl.DataFrame(
                pl.select(pl.when(~declared[x.name]).then(x)).to_series() for x in strata
            )
        height, width = len(self.rows.levels), len(self.cols.levels)
        row, col = self.rows.position_of(runs.rows), self.cols.position_of(runs.rows)
        cell, values = row * width + col, np.ones(len(row))
        if layout.cells:
            values = runs.rows[layout.cells[0]].cast(pl.Float64).to_numpy()
        usable = self._usable(strata, row, col, notices)
        if not usable.all():
            strata, cell, values, offsets = _without_rows(usable, strata, cell, values, offsets)
        stratum, firsts, starts = number_strata(offsets, strata)
        if len(firsts) * height * width > _MOST_CELLS_IN_A_BATCH:
            raise InputError(
                f"{len(firsts):,} strata of {height * width:,} cells each are above the limit of "
                f"{_MOST_CELLS_IN_A_BATCH:,} cells at a time. Merge levels or strata."
            )
        cell += stratum * (height * width)
        if layout.cells and (repeats := np.bincount(cell)[cell] > 1).any():
            first = int(repeats.argmax())
            test = int(np.searchsorted(offsets, first, "right")) - 1
            notices.add(
                "Rows that share a cell were added up ({count}), such as in {example}.",
                0 if self._pools_levels else int(repeats.sum()),
                ", ".join(describe_labels(runs.keys, test) + describe_labels(strata, first)),
            )
            order = np.argsort(values)  # fractions add up differently in another order
            cell, values = cell[order], values[order]
        cells = np.bincount(cell, values, len(firsts) * height * width)
        if layout.totals is None:
            self._warn_of_margins(cells.reshape(-1, height, width), notices)
        return Tables.from_runs(cells.reshape(len(firsts), -1), starts), strata[firsts]

    @property
    def _pools_levels(self) -> bool:
        places = ([x for x in axis.positions.values() if x >= 0] for axis in (self.rows, self.cols))
        return any(len(set(own)) < len(own) for own in places)

    def _usable(self, strata: pl.DataFrame, row: Longs, col: Longs, notices: Notices) -> Flags:
        reasons = [(f"no {x.name}", x.is_null().to_numpy()) for x in strata if x.has_nulls()]
        for axis, places in ((self.rows, row), (self.cols, col)):
            reasons.append((f"no {axis.column}", places == MISSING))
            reasons.append((f"another level of {axis.column}", places == OTHER))
        usable = np.ones(len(row), np.bool_)
        for reason, applies in reasons:
            escaped = reason.replace("{", "{{").replace("}", "}}")
            lost = int(np.count_nonzero(usable & applies))
            notices.add(f"Rows with {escaped} were left out ({{count}}).", lost)
            usable &= ~applies
        return usable

    def _warn_of_margins(self, tables: NDArray[Any], notices: Notices) -> None:
        for place, axis in enumerate((self.rows, self.cols), 1):
            if len(axis.levels) > 2:
                counts = np.moveaxis(tables[:1000], place, 0).reshape(len(axis.levels), -1)
                if (level := level_of_totals(counts)) is not None:
                    notices.say(
                        f"{quote(axis.levels[level])} in the column {axis.column!r} is the sum of "
                        "the other levels, but was taken as a level. If it is their total, remove "
                        "its rows."
                    )


def _without_rows(
    usable: Flags, strata: pl.DataFrame, cell: Longs, values: Floats, offsets: Longs
) -> tuple[pl.DataFrame, Longs, Floats, Longs]:
    """A test that loses all its rows keeps an empty one, so that it has a result."""
    kept = usable.copy()
    kept[offsets[:-1][~np.logical_or.reduceat(usable, offsets[:-1])]] = True
    rows = np.flatnonzero(kept)
    strata = pl.DataFrame(
        x.is_null() if x.null_count() == len(x) else x.fill_null(x.drop_nulls().head(1))
        for x in strata[rows]
    )
    return strata, (cell * usable)[rows], (values * usable)[rows], np.searchsorted(rows, offsets)
