"""The table of results on a page: its cells, their order, its download, and each row's detail."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fastmh.engine.hits import MOST_HITS
from fastmh.io.files.input import natural_order
from fastmh.io.write.spreadsheets import without_formulas
from fastmh.io.write.terminal import format_number, format_p
from fastmh.notices import Notices
from fastmh.plot.canvas import shortened
from fastmh.stats.adjust import log_column
from fastmh.study.breakdown import Ratio

Detail = dict[str, Any]

MOST_ROWS = 1_000
_FIRST_ROWS_PRINTED = 50

# These keep the page under 5 MB, however wide the results and however many their strata.
_ROW_BYTES = 1_200_000
_DETAIL_BYTES = 1_500_000
_MARKUP_BYTES = 300  # of a row


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    keys: Sequence[Any]  # what the cells are sorted by; None comes last
    kind: str = "number"  # or "text", or "badge"


def text_column(
    heading: str,
    values: Iterable[object],
    kind: str = "text",
    order: Callable[[str], Any] = lambda text: natural_order(text.casefold()),
) -> Column:
    texts = ["" if value is None else str(value) for value in values]
    keys = [order(text) if text else None for text in texts]
    return Column(heading, [shortened(text, 48) for text in texts], keys, kind)


def number_column(
    heading: str, values: Iterable[Any], show: Callable[[Any], str] = format_number
) -> Column:
    keys = [None if value is None or math.isnan(value) else value for value in values]
    return Column(heading, ["" if key is None else show(key) for key in keys], keys)


def count_column(heading: str, values: Iterable[Any]) -> Column:
    return number_column(heading, values, format_count)


def p_column(heading: str, rows: pl.DataFrame, name: str) -> Column:
    if log_column(name) not in rows:
        return number_column(heading, rows[name], lambda p: format_number(float(p)))
    tails = rows.select(name, log_column(name)).cast(pl.Float64).fill_null(math.nan).rows()
    cells = ["" if math.isnan(p) else format_p(p, log) for p, log in tails]
    return Column(heading, cells, [None if math.isnan(log) else -log for _, log in tails])


def ratio_column(heading: str, rows: pl.DataFrame, name: str) -> Column:
    parts = (
        pl.col(x) if x in rows else pl.lit(None) for x in (name, f"{name}_low", f"{name}_high")
    )
    values = rows.select(x.cast(pl.Float64).alias(str(i)) for i, x in enumerate(parts))
    ratios = [Ratio(*row) for row in values.fill_null(math.nan).rows()]
    keys = [None if math.isnan(ratio.estimate) else ratio.estimate for ratio in ratios]
    cells = ["" if key is None else str(ratio) for ratio, key in zip(ratios, keys, strict=True)]
    return Column(heading, cells, keys)


def format_count(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 or value >= 1000 else format_number(value)


def rows_that_fit(rows: pl.DataFrame) -> int:
    """How many of the first rows the page has room for."""
    sizes = _csv_fields(rows.head(2 * MOST_ROWS)).select(
        pl.sum_horizontal(3 * pl.all().str.len_bytes().fill_null(0) // 2 + 3) + _MARKUP_BYTES
    )
    return max(int((sizes.to_series().cum_sum() <= _ROW_BYTES).sum()), 1)


def details_that_fit(
    candidates: Iterable[int], make: Callable[[int], Detail | None]
) -> dict[int, Detail]:
    """The details of the rows that have one, in order of priority, while there is room."""
    found: dict[int, Detail] = {}
    used = 0
    for row in dict.fromkeys(candidates):
        if (detail := make(row)) is None:
            continue
        used += len(json.dumps(detail, separators=(",", ":")))
        if len(found) == MOST_HITS or (found and used > _DETAIL_BYTES):
            break
        found[row] = detail
    return found


@dataclass(frozen=True)
class Listing:
    title: str
    caption: str
    rows: pl.DataFrame  # with every column, for the download
    columns: Sequence[Column]  # the first names the rows
    names: Sequence[str] = ()  # the heading of each row's detail; none if rows cannot be chosen
    details: dict[int, Detail] = field(default_factory=dict)
    no_detail: str = ""  # why a row has none, and how to get it
    subset: tuple[str, Sequence[int]] | None = None  # a filter's label, and its rows
    curves_printed: Sequence[int] = ()  # rows whose curves are printed, in place of the chosen row

    @property
    def printed(self) -> set[int]:
        """The rows that paper has: the first, and all of the subset."""
        first = range(min(self.rows.height, _FIRST_ROWS_PRINTED))
        return {*first, *(self.subset[1] if self.subset else ())}

    def for_script(self) -> dict[str, Any]:
        fields = _csv_fields(self.rows)
        header = without_formulas(pl.DataFrame({"": fields.columns}), Notices()).to_series()
        return {
            "ranks": [_ranks(column.keys) for column in self.columns],
            "header": header.to_list(),
            "fields": fields.rows(),
            "labels": [i for i, kind in enumerate(self.rows.dtypes) if not kind.is_float()],
            "names": [shortened(name, 120) for name in self.names],
            "details": self.details,
            "noDetail": self.no_detail,
            "subset": list(self.subset[1]) if self.subset else [],
            "curvesPrinted": list(self.curves_printed),
        }


def _csv_fields(rows: pl.DataFrame) -> pl.DataFrame:
    """At full precision, and with no label that a spreadsheet would run."""

    def text(column: pl.Series) -> pl.Series:
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            return pl.Series(column.name, list(map(str, column.to_list())), pl.String)
        return column

    return without_formulas(pl.DataFrame(list(map(text, rows))), Notices()).cast(pl.String)


def _ranks(keys: Sequence[Any]) -> list[int | None]:
    """Sorting is done here, where chromosomes and underflowed p-values are understood."""
    ranks: list[int | None] = [None] * len(keys)
    order = sorted((i for i, key in enumerate(keys) if key is not None), key=keys.__getitem__)
    for place, row in enumerate(order):
        ranks[row] = (
            ranks[order[place - 1]] if place and keys[row] == keys[order[place - 1]] else place
        )
    return ranks
