"""Labels that are probably not what their writer meant: variant spellings and totals."""

from collections.abc import Callable

import numpy as np
import polars as pl

from fastmh.io.read.table import quote_some
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices
from fastmh.stats.batch import Tables

_TOTAL = (
    r"^(grand |sub-?)?(totals?|sum|overall|all( strata| sites| groups)?|combined|pooled|crude"
    r"|gesamt|summe|insgesamt|totale|totaal|totalt|suma|合計|合计|итого|всего):?$"
)


def fold(labels: pl.Series) -> pl.Series:
    """Text without the differences of case and spacing that a reader would overlook."""
    if len(labels) <= 100 and all(x and x.isascii() and x.isalnum() for x in labels):
        return labels.str.to_lowercase()  # compiling the patterns would take most of the time
    spaced = labels.str.normalize("NFKC").str.replace_all(r"\s+", " ")
    return spaced.str.strip_chars().str.to_lowercase().str.replace(r"(\pL)\.$", "$1")


def warn_of_spellings(distinct: pl.Series, notices: Notices) -> None:
    folded = fold(distinct)
    if folded.n_unique() < len(folded):
        first = folded.filter(folded.is_duplicated())[0]
        found = quote_some(distinct.filter(folded == first).to_list())
        notices.add(
            "Labels that differ only in letter case or spaces were kept apart: {example}. "
            "If they mean the same, spell them alike and run again.",
            example=f"{found} in the column {distinct.name!r}",
        )


def names_nothing(labels: pl.Series) -> pl.Series:
    """Which labels are spellings of a missing value. "none" and "-" are ordinary labels."""
    return fold(labels).is_in(["", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"])


def names_a_total(labels: pl.Series) -> pl.Series:
    return fold(labels).str.contains(_TOTAL)


def without_totals(
    tables: Tables, is_total: Flags, describe: Callable[[int], str], notices: Notices
) -> Tables:
    """Empties each row that is labelled as a total and equals the sum of its test's other rows."""
    rows = np.flatnonzero(is_total)
    cells = tables.cells.astype(np.float64)
    cells[rows] = 0
    others = np.add.reduceat(cells, tables.offsets[:-1])
    others = others[np.searchsorted(tables.offsets, rows, "right") - 1]
    adds_up = np.isclose(tables.cells[rows], others, rtol=1e-9, atol=0).all(axis=1)
    kept = rows[~adds_up]
    cells[kept] = tables.cells[kept]
    doubtful = rows[~adds_up & others.any(axis=1)]
    for found, message in (
        (rows[adds_up], "Rows of totals were left out ({count}), such as {example}."),
        (
            doubtful,
            "Rows that are labelled like totals, but are not the sum of their test's other rows, "
            "were taken as strata ({count}), such as {example}. Remove them if they are totals.",
        ),
    ):
        if len(found):
            notices.add(message, len(found), describe(int(found[0])))
    return Tables(cells, tables.offsets, tables.most_strata)
