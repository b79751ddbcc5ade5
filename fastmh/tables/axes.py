"""The two columns of levels in a table with a row for each cell, or for each person."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.read import levels
from fastmh.io.read.labels import names_a_total
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices
from fastmh.stats.general import MOST_CELLS, LevelScores
from fastmh.tables.layout import StackedTables

MISSING, OTHER = -1, -2  # in place of a position

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")


@dataclass(frozen=True)
class Labels:
    """A column's distinct labels, as they are stored and as levels."""

    stored: pl.Series
    text: pl.Series

    @classmethod
    def read(
        cls,
        rows: StackedTables,
        named: dict[str, Sequence[Any]],
        rules: levels.LabelRules,
        notices: Notices,
    ) -> list[Labels]:
        """Of each column in `named`, which has the levels that the user named, in one pass."""
        found = [pl.Series(name, dtype=rows.label_types[name]) for name in named]
        for chunk in rows.read(list(named), [], Notices()):
            found = [x.append(chunk.frame[x.name].unique()).unique() for x in found]
            if len(most := max(found, key=len)) > MOST_CELLS // 2:
                raise InputError(
                    f"The column {most.name!r} has more than {MOST_CELLS // 2:,} levels."
                )
        return [
            cls(x, levels.as_levels(x, notices, rules, named[x.name]))
            for x in (column.drop_nulls().sort() for column in found)
        ]

    @property
    def levels(self) -> list[str]:
        return levels.in_order(self.text.drop_nulls().unique(), self.stored.dtype)

    def positions(self, places: dict[str, int]) -> dict[str, int]:
        pairs = zip(levels.as_text(self.stored), self.text, strict=True)
        return {
            label: MISSING if level is None else places.get(level, OTHER)
            for label, level in pairs
            if label is not None
        }


@dataclass(frozen=True)
class Axis:
    column: str
    levels: tuple[str, ...]
    positions: dict[str, int]  # of each label as it is stored
    scores: LevelScores = None
    ordered: bool = True

    @classmethod
    def of_sides(cls, labels: Labels, yes: list[str], no: list[str]) -> Axis:
        places = dict.fromkeys(yes, 0) | dict.fromkeys(no, 1)
        sides = (", ".join(yes), ", ".join(no))
        return cls(labels.stored.name, sides, labels.positions(places))

    @classmethod
    def of_levels(
        cls, labels: Labels, order: Any, scores: LevelScores, may_lack: bool, notices: Notices
    ) -> Axis:
        """If rows `may_lack` a level they are left out; otherwise that is an error."""
        stored, text, found = labels.stored, labels.text, labels.levels
        column, name = stored.name, f"The column {stored.name!r}"
        order = listed_levels(order, found)
        totals = names_a_total(text) & ~text.is_in(order)
        if len(odd := stored.filter(totals.fill_null(not may_lack))):
            raise InputError(
                f"{name} holds {quote(odd[0])}, a total or a missing value. Remove those rows."
            )
        ordered = (
            bool(order) or levels.are_numbers(found) or stored.dtype == pl.Enum or len(found) < 3
        )
        if order:
            given = [levels.find_level(found, level) or level for level in order]
            if len(set(given)) < len(given) or not set(found) <= set(given):
                raise InputError(
                    f"{name} needs each of its levels listed once: {quote_some(found)}."
                )
            found = given
        elif len(found) == 2 and not (levels.are_numbers(found) or stored.dtype == pl.Enum):
            notices.say(f"The levels of {column!r} were taken in the order {quote_some(found)}.")
        if len(found) < 2:
            held = f"only the level {quote(found[0])}" if found else "no level"
            raise InputError(f"{name} has {held}, but a test needs two rows and two columns.")
        if isinstance(scores, str) and scores == "values":
            if not levels.are_numbers(found):
                raise InputError(f"{name} cannot give the scores: it holds {quote_some(found)}.")
            scores = [float(level) for level in found]
        if scores is not None and not ordered:
            raise no_order(column)
        places = {level: i for i, level in enumerate(found)}
        return cls(column, tuple(found), labels.positions(places), scores, ordered)

    @property
    def is_scored_unlike_its_values(self) -> bool:
        if self.scores is not None or len(self.levels) < 3 or not levels.are_numbers(self.levels):
            return False
        steps = np.diff([float(level) for level in self.levels])
        return not np.allclose(steps, steps[0], rtol=1e-6, atol=0)

    def position_of(self, frame: pl.DataFrame) -> Longs:
        """There are few labels, so only those are turned into text."""
        column = frame[self.column]
        distinct = column.unique().drop_nulls()
        places = [self.positions.get(label, MISSING) for label in levels.as_text(distinct)]
        if not places:
            return np.full(len(column), MISSING, np.int64)
        found = column.replace_strict(distinct, places, default=MISSING, return_dtype=pl.Int64)
        return found.to_numpy()


def listed_levels(given: Any, known: Sequence[str] = ()) -> list[str]:
    """Levels from a list whose entries may hold several, with commas. A level may hold one too."""
    listed: list[str] = []
    for entry in levels.as_list(given):
        parts = _COMMA_OUTSIDE_BRACKETS.split(str(entry))
        while parts:
            joined = (n for n in range(len(parts), 1, -1) if ",".join(parts[:n]).strip() in known)
            taken = next(joined, 1)
            listed.append(",".join(parts[:taken]).strip())
            parts = parts[taken:]
    return list(filter(None, listed))


def no_order(column: str) -> InputError:
    return InputError(
        f"The levels of {column!r} have no known order. List them with --row-levels or "
        "--col-levels (row_levels= or col_levels= in Python)."
    )
