"""Results as a table for a terminal."""

import math

import polars as pl
from rich.cells import cell_len

from fastmh.errors import printable
from fastmh.stats.adjust import log_column

_GAP = "  "


def format_table(results: pl.DataFrame, width: int) -> str:
    """A column per test if that fits; else a row per test, in as many panels as it takes."""
    if results.is_empty():
        return "No tests."
    columns = [[printable(column.name), *_format_column(results, column)] for column in results]
    by_test = _lines([list(row) for row in zip(*columns, strict=True)], labels=1)
    if results.height < results.width and max(map(cell_len, by_test)) <= width:
        return "\n".join(by_test)
    keys = results.columns.index("n_strata") if "n_strata" in results.columns else 1
    return in_panels(columns, keys, width)


def in_panels(columns: list[list[str]], count: int, width: int) -> str:
    """Columns side by side, wrapped to `width`, with the first `count` starting each panel."""
    keys, panels = columns[:count], [[columns[count]]]
    for column in columns[count + 1 :]:
        if cell_len(_lines([*keys, *panels[-1], column], count)[0]) > width:
            panels.append([])
        panels[-1].append(column)
    return "\n\n".join("\n".join(_lines([*keys, *panel], count)) for panel in panels)


def _lines(columns: list[list[str]], labels: int) -> list[str]:
    padded = []
    for i, column in enumerate(columns):
        width = max(map(cell_len, column))
        pads = [" " * (width - cell_len(cell)) for cell in column]
        padded.append([c + p if i < labels else p + c for c, p in zip(column, pads, strict=True)])
    return [_GAP.join(row) for row in zip(*padded, strict=True)]


def _format_column(results: pl.DataFrame, column: pl.Series) -> list[str]:
    if not column.dtype.is_float():
        return ["" if value is None else printable(str(value)) for value in column]
    log_name = log_column(column.name)
    if log_name != column.name and log_name in results.columns:
        return list(map(format_p, column, results[log_name]))
    return list(map(format_number, column))


def format_number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "NaN"
    if 1000 <= abs(value) < 1e9 or (value.is_integer() and abs(value) < 1000):
        return f"{value:.0f}"
    return f"{value:#.4g}"


def format_p(p: float, neg_log10_p: float) -> str:
    """A p that is too small for a float is printed from its log."""
    if not 300 < neg_log10_p < 1e9:
        return format_number(p)
    exponent = math.ceil(neg_log10_p)
    return f"{10 ** (exponent - neg_log10_p):.3f}e-{exponent}"
