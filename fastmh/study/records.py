"""Counting people by stratum, outcome and exposure."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.read import levels
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import Chunk, ReadOptions, Table, as_names
from fastmh.notices import Notices
from fastmh.stats.batch import CELLS
from fastmh.stats.counts import is_count, why_not_a_count

_MOST_EXPOSURE_LEVELS = 200
_COUNT_NAMES = ("count", "counts", "n", "freq", "frequency", "weight", "weights")
_OUTCOME, _EXPOSURE, _PEOPLE, _ROWS = "\0outcome", "\0exposure", "\0people", "\0rows"


def open_records(source: Any, reading: ReadOptions, columns: Sequence[str]) -> list[Table]:
    tables = open_tables(gather_inputs(source), reading, columns)
    for table in tables:
        table.positions(columns)
    return tables


@dataclass(frozen=True)
class Coding:
    """Which levels the user takes as exposed, unexposed, case and non-case; None to tell them."""

    exposed: Any = None
    unexposed: Any = None
    case: Any = None
    control: Any = None


@dataclass(frozen=True)
class Counted:
    """One exposure's strata with their cells, and how they were arrived at."""

    strata: pl.DataFrame  # the stratifying columns as text, then a, b, c, d
    exposed: list[str]
    unexposed: list[str]
    case: list[str]
    control: list[str]
    left_out: dict[str, int]  # rows, by reason


@dataclass
class Records:
    tables: list[Table]
    exposures: tuple[str, ...]
    outcome: str
    strata: tuple[str, ...]
    count: str | None
    cuts: Mapping[str, Sequence[float]]

    @classmethod
    def open(
        cls,
        source: Any,
        reading: ReadOptions,
        exposures: tuple[str, ...],
        outcome: str,
        strata: tuple[str, ...],
        count: str | None,
        cuts: Mapping[str, Sequence[float]] | None,
    ) -> Records:
        tables = open_records(source, reading, [*exposures, outcome, *strata, *as_names(count)])
        return cls(tables, exposures, outcome, strata, count, cuts or {})

    def __post_init__(self) -> None:
        for name, points in self.cuts.items():
            if name not in self.strata:
                raise InputError(
                    f"There are cut points for {name!r}, which is not among the strata."
                )
            if not (len(points) and np.isfinite(points).all() and (np.diff(points) > 0).all()):
                raise InputError(
                    f"The cut points for {name!r} must be numbers that rise: {points}."
                )
        if clash := set(self.strata) & set(CELLS):
            raise InputError(
                f"The stratifying column {clash.pop()!r} has a cell's name. Rename it."
            )

    def counted(self, coding: Coding, notices: Notices) -> Iterator[Counted]:
        """Each exposure's counts, from one pass over the records."""
        numbers = [*self.cuts, *([self.count] if self.count else [])]
        labels = [n for n in (*self.exposures, self.outcome, *self.strata) if n not in self.cuts]
        parts = [
            self._tally(chunk)
            for table in self.tables
            for chunk in table.read(labels, numbers, notices)
        ]
        if not parts:
            raise InputError(f"{self.tables[0].name} has columns, but no rows.")
        for exposure, tallies in zip(self.exposures, zip(*parts, strict=True), strict=True):
            yield self._resolve(
                exposure, pl.concat(tallies, how="vertical_relaxed"), coding, notices
            )

    def _tally(self, chunk: Chunk) -> list[pl.DataFrame]:
        frame = chunk.frame
        people = frame[self.count].cast(pl.Float64).to_numpy() if self.count else None
        if self.count and people is not None and not (good := is_count(people)).all():
            row = int(good.argmin())
            raise chunk.fault(row, self.count, why_not_a_count(frame[self.count][row]))
        strata = [_bin(frame[n], self.cuts[n]) if n in self.cuts else frame[n] for n in self.strata]
        keys = pl.DataFrame([*strata, frame[self.outcome].alias(_OUTCOME)])
        groups = keys.unique(maintain_order=True)
        found = keys.join(
            groups.with_row_index(_ROWS), keys.columns, nulls_equal=True, maintain_order="left"
        )
        group = found[_ROWS].to_numpy().astype(np.int64)
        tallies = []
        for name in self.exposures:
            column = frame[name]
            distinct = column.unique()
            if len(distinct) > _MOST_EXPOSURE_LEVELS:
                raise InputError(
                    f"{chunk.table}, column {name!r}: {len(distinct):,} levels are too many."
                )
            cell = group * len(distinct)
            for code in range(1, len(distinct)):
                cell += code * column.eq_missing(distinct.slice(code, 1)).to_numpy()
            rows = np.bincount(cell)
            used = np.flatnonzero(rows)
            weights = rows if people is None else np.bincount(cell, people)
            tally = {
                _EXPOSURE: distinct[used % len(distinct)],
                _PEOPLE: weights[used],
                _ROWS: rows[used],
            }
            tallies.append(groups[used // len(distinct)].hstack(pl.DataFrame(tally)))
        return tallies

    def _resolve(
        self, exposure: str, tally: pl.DataFrame, coding: Coding, notices: Notices
    ) -> Counted:
        self._refuse_uncounted_cells(tally)
        names = {_EXPOSURE: exposure, _OUTCOME: self.outcome, **{n: n for n in self.strata}}
        types, left_out = tally.schema, {}
        tally = tally.with_columns(
            levels.as_levels(tally[key].alias(name), notices).alias(key)
            for key, name in names.items()
        )

        def split(
            key: str, yes: Any, no: Any, options: tuple[str, str]
        ) -> tuple[list[str], list[str]]:
            found = levels.in_order(tally[key].drop_nulls().unique(), types[key])
            where = f"{self.tables[0].name}: the column {names[key]!r}"
            return levels.split_in_two(found, yes, no, where, options)

        exposed, unexposed = split(
            _EXPOSURE, coding.exposed, coding.unexposed, ("exposed", "unexposed")
        )
        case, control = split(_OUTCOME, coding.case, coding.control, ("case", "control"))
        reasons = [(f"no {name}", tally[key].is_null()) for key, name in names.items()]
        for key, used in ((_EXPOSURE, exposed + unexposed), (_OUTCOME, case + control)):
            reasons.append(
                (f"another level of {names[key]}", ~tally[key].is_in(used).fill_null(True))
            )
        kept = pl.repeat(True, tally.height, eager=True)
        for reason, applies in reasons:
            if rows := int(tally[_ROWS].filter(kept & applies).sum()):
                left_out[reason] = rows
            kept &= ~applies
        cells = self._cells(tally.filter(kept), exposed, case, types)
        return Counted(cells, exposed, unexposed, case, control, left_out)

    def _cells(
        self, tally: pl.DataFrame, exposed: list[str], case: list[str], types: pl.Schema
    ) -> pl.DataFrame:
        """A row for each stratum, in the order of its labels."""
        ranks = []
        for name in self.strata:
            order = levels.in_order(tally[name].unique(), types[name])
            ranks.append(tally[name].cast(pl.Enum(order)).to_physical().to_numpy())
        ranked = np.stack(ranks, axis=1) if ranks else np.zeros((tally.height, 1), np.int64)
        _, firsts, stratum = np.unique(ranked, axis=0, return_index=True, return_inverse=True)
        cell = (
            2 * ~tally[_EXPOSURE].is_in(exposed).to_numpy()
            + ~tally[_OUTCOME].is_in(case).to_numpy()
        )
        cells = np.bincount(4 * stratum.ravel() + cell, tally[_PEOPLE].to_numpy(), 4 * len(firsts))
        columns = cells.reshape(-1, 4).T.astype(np.float64 if self.count else np.int64)
        labels = [tally[name].gather(firsts) for name in self.strata]
        return pl.DataFrame([*labels, *map(pl.Series, CELLS, columns)])

    def _refuse_uncounted_cells(self, tally: pl.DataFrame) -> None:
        """A table with a row per cell, read as a row per person, would give plausible nonsense."""
        if self.count or tally[_ROWS].max() != 1:
            return
        table, used = self.tables[0], (*self.exposures, self.outcome, *self.strata)
        one_each = tally.height >= 4 and tally.height > 3 * max(
            tally.n_unique(self.strata) if self.strata else 1, 1
        )
        for name in table.columns:
            if one_each and name.casefold() in _COUNT_NAMES and name not in used:
                raise InputError(
                    f"{table.name} has a row for each cell and a column {name!r}. If that holds "
                    f"the counts, give --count {name} (count= in Python); if not, rename it."
                )


def _bin(values: pl.Series, points: Sequence[float]) -> pl.Series:
    """Each band includes its lower cut point."""
    marks = [f"{point:.15g}" for point in points]
    names = [
        f"<{marks[0]}",
        *(f"{low} to <{high}" for low, high in pairwise(marks)),
        f">={marks[-1]}",
    ]
    numbers = values.cast(pl.Float64).to_numpy()
    bands = pl.Series(values.name, names, pl.Enum(names)).gather(
        np.searchsorted(points, numbers, "right")
    )
    return bands.scatter(np.flatnonzero(np.isnan(numbers)), None)
