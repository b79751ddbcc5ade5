"""Counting people by stratum, outcome and exposure."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.checks.counted import refuse_counted_rows
from fastmh.io.checks.totals import TotalLabels, parse_totals, total_rows
from fastmh.io.read import levels
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.levels import Coding, LabelRules
from fastmh.io.read.table import Chunk, ReadOptions, Table, as_names, common_type, quote
from fastmh.kernels.arrays import Floats
from fastmh.notices import Notices
from fastmh.stats.batch import CELLS, Tables
from fastmh.stats.counts import is_count, why_not_a_count

_MOST_EXPOSURE_LEVELS = 200
_OUTCOME, _EXPOSURE, _PEOPLE, _ROWS = "\0outcome", "\0exposure", "\0people", "\0rows"


@dataclass(frozen=True)
class RowOptions:
    """What the user states about the rows of a study."""

    count: str | None
    per_person: bool
    totals: TotalLabels
    rules: LabelRules

    @classmethod
    def parse(
        cls, count: str | None, per_person: bool, totals: Any, missing: Any, letter_case: str | None
    ) -> RowOptions:
        if not isinstance(count, str | None):
            raise InputError(f"count must be the name of one column, not {count!r}.")
        if count and per_person:
            raise InputError("count and per_person exclude each other.")
        return cls(count, per_person, parse_totals(totals), LabelRules.parse(missing, letter_case))

    def check_for_counts(
        self, table: Table, compared: Sequence[str], others: Sequence[str], notices: Notices
    ) -> None:
        if not (self.count or self.per_person):
            refuse_counted_rows(table, compared, others, notices)

    def people(self, chunk: Chunk) -> Floats | None:
        """How many each row stands for, if there are counts."""
        if not self.count:
            return None
        column = chunk.frame[self.count]
        if not (good := is_count(people := column.cast(pl.Float64).to_numpy())).all():
            row = int(good.argmin())
            raise chunk.fault(row, self.count, why_not_a_count(column[row]))
        return people


def open_records(source: Any, reading: ReadOptions, columns: Sequence[str]) -> list[Table]:
    tables = open_tables(gather_inputs(source), reading, as_names(columns))
    for table in tables:
        table.positions(columns)
    return tables


def stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Frames of several tables, end to end. Labels of types that do not agree become text."""
    for name in frames[0].columns:
        if len(set(types := [frame[name].dtype for frame in frames])) > 1:
            numbers = all(dtype.is_numeric() for dtype in types)
            common = common_type(types) or (pl.Float64() if numbers else None)
            frames = [
                x.with_columns(x[name].cast(common) if common else levels.as_text(x[name]))
                for x in frames
            ]
    return pl.concat(frames)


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
    options: RowOptions
    cuts: Mapping[str, Sequence[float]]

    @classmethod
    def open(
        cls,
        source: Any,
        reading: ReadOptions,
        exposures: tuple[str, ...],
        outcome: str,
        strata: tuple[str, ...],
        options: RowOptions,
        cuts: Mapping[str, Sequence[float]] | None,
    ) -> Records:
        if not isinstance(cuts, Mapping | None):
            raise InputError("cuts needs points for each column, as in {'age': [40, 60]}.")
        columns = [*exposures, outcome, *strata, *as_names(options.count)]
        tables = open_records(source, reading, columns)
        return cls(tables, exposures, outcome, strata, options, cuts or {})

    def __post_init__(self) -> None:
        for name, points in self.cuts.items():
            if name not in self.strata:
                raise InputError(
                    f"There are cut points for {name!r}, which is not among the strata."
                )
            numbers = np.array([levels.as_number(str(x)) for x in levels.as_list(points)], float)
            usable = np.shape(points) == numbers.shape and np.asarray(points).dtype.kind in "iuf"
            if not (
                usable
                and len(points)
                and np.isfinite(numbers).all()
                and (np.diff(numbers) > 0).all()
            ):
                raise InputError(
                    f"The cut points for {name!r} must be numbers that rise: {points}."
                )
        if clash := set(self.strata) & set(CELLS):
            raise InputError(
                f"The stratifying column {clash.pop()!r} has a cell's name. Rename it."
            )

    def counted(self, coding: Coding, notices: Notices) -> Iterator[Counted]:
        """Each exposure's counts, from one pass over the records."""
        numbers = [*self.cuts, *as_names(self.options.count)]
        labels = [n for n in (*self.exposures, self.outcome, *self.strata) if n not in self.cuts]
        names = [name for name in self.strata if name not in self.cuts]
        others = [*self.strata, *self.exposures[1:]]
        self.options.check_for_counts(
            self.tables[0], [self.exposures[0], self.outcome], others, notices
        )
        for table in self.tables:
            table.require_flat(numbers)
            for name in labels:
                levels.as_text(pl.Series(name, dtype=table.dtype(name)))  # refuses what has none
        parts = [
            self._tally(chunk)
            for table in self.tables
            for chunk in levels.read_declared(table, labels, numbers, names, notices)
        ]
        if not parts:
            raise InputError(f"{self.tables[0].name} has columns, but no rows.")
        tallies = [stacked(own) for own in zip(*parts, strict=True)]
        found = [
            self._as_levels(tally, exposure, coding, notices)
            for exposure, tally in zip(self.exposures, tallies, strict=True)
        ]
        seen = {level for tally in found for level in tally[_EXPOSURE].drop_nulls().unique()}
        for exposure, tally, stored in zip(self.exposures, found, tallies, strict=True):
            yield self._resolve(exposure, tally, stored.schema, coding, sorted(seen), notices)

    def _tally(self, chunk: Chunk) -> list[pl.DataFrame]:
        frame, people = chunk.frame, self.options.people(chunk)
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

    def _as_levels(
        self, tally: pl.DataFrame, exposure: str, coding: Coding, notices: Notices
    ) -> pl.DataFrame:
        roles = [(_EXPOSURE, exposure, coding.exposures), (_OUTCOME, self.outcome, coding.outcomes)]
        return tally.with_columns(
            levels.as_levels(
                tally[key].alias(name), notices, self.options.rules, named, key in self.strata
            ).alias(key)
            for key, name, named in [*roles, *((name, name, []) for name in self.strata)]
        )

    def _resolve(
        self,
        exposure: str,
        tally: pl.DataFrame,
        types: pl.Schema,
        coding: Coding,
        seen: Sequence[str],
        notices: Notices,
    ) -> Counted:
        """A level that is named need only be among those `seen` in any exposure."""
        names = {_EXPOSURE: exposure, _OUTCOME: self.outcome, **{n: n for n in self.strata}}
        table, left_out = self.tables[0].name, {}
        own, outcomes = (
            levels.in_order(tally[key].drop_nulls().unique(), types[key])
            for key in (_EXPOSURE, _OUTCOME)
        )
        lacking = (x for x in coding.exposures if levels.find_level(own, x) is None)
        own += filter(None, dict.fromkeys(levels.find_level(seen, x) for x in lacking))
        exposed, unexposed = coding.split_exposure(exposure, own, table, notices)
        case, control = coding.split_outcome(self.outcome, outcomes, table, notices)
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
        cells = self._without_totals(cells, notices)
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
        columns = cells.reshape(-1, 4).T.astype(np.float64 if self.options.count else np.int64)
        labels = [tally[name].gather(firsts) for name in self.strata]
        return pl.DataFrame([*labels, *map(pl.Series, CELLS, columns)])

    def _without_totals(self, counts: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        if not (self.strata and counts.height):
            return counts
        tables = Tables.from_dense(counts.select(CELLS).to_numpy()[np.newaxis].astype(np.float64))
        strata, options = counts[list(self.strata)], self.options
        describe = partial(describe_stratum, strata)
        return counts.filter(
            ~total_rows(tables, strata, options.totals, describe, notices, True, not options.count)
        )


def describe_stratum(strata: pl.DataFrame, row: int) -> str:
    return ", ".join(f"{column.name} {quote(column[row])}" for column in strata)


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
