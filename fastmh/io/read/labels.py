"""Labels that are probably not what their writer meant: variant spellings and totals."""

import polars as pl

from fastmh.io.read.table import quote_some
from fastmh.notices import Notices

_TOTAL = (
    r"^(grand |sub-?)?(totals?|sum|overall|all( strata| sites| groups)?|combined|pooled|crude"
    r"|gesamt|summe|insgesamt|totale|totaal|totalt|suma|合計|合计|итого|всего):?$"
)
_TOTAL_WORD = (
    r"\b((sub)?total\w?|sum|overall|all|both|any|combined|pooled|persons|everyone"
    r"|alle|beide|zusammen|(ins)?gesamt|ensemble|tous|toutes|ambos|tod[oa]s|tutti|ogółem)\b"
)


def fold(labels: pl.Series, keep_case: bool = False) -> pl.Series:
    """Text without the differences of case and spacing that a reader would overlook."""
    # For a few plain labels, compiling the patterns would take most of the time.
    if len(labels) > 100 or not all(x and x.isascii() and x.isalnum() for x in labels):
        spaced = labels.str.normalize("NFKC").str.replace_all(r"\s+", " ")
        labels = spaced.str.strip_chars().str.replace(r"(\pL)\.$", "$1")
    return labels if keep_case else labels.str.to_lowercase()


def warn_of_spellings(distinct: pl.Series, notices: Notices) -> None:
    folded = fold(distinct)
    if folded.n_unique() < len(folded):
        first = folded.filter(folded.is_duplicated())[0]
        found = quote_some(distinct.filter(folded == first).to_list())
        notices.add(
            "Labels that differ only in letter case, spacing or typography were kept apart: "
            "{example}. If they mean the same, spell them alike and run again.",
            example=f"{found} in the column {distinct.name!r}",
        )


def names_nothing(labels: pl.Series) -> pl.Series:
    """Which labels are spellings of a missing value. "none" and "-" are ordinary labels."""
    return fold(labels).is_in(["", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"])


def names_a_total(labels: pl.Series) -> pl.Series:
    return fold(labels).str.contains(_TOTAL)


def may_name_a_total(labels: pl.Series) -> pl.Series:
    """Such as "Both sexes" or "Total (95% CI)"; but also "All Saints", so only the counts tell."""
    return fold(labels).str.contains(_TOTAL_WORD) | names_a_total(labels)
