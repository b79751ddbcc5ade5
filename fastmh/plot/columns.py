"""Which columns of a table of results play which part in a picture."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.io.read.table import quote_some
from fastmh.stats.adjust import is_adjusted, is_of_genes, log_column, main_p

RATIOS = ("odds_ratio", "rate_ratio", "hazard_ratio")
SIGNED = ("z", "correlation_z")

_VARIANT = ("phenotype", "id", "chromosome", "position", "effect_allele", "other_allele")
_GENE = ("phenotype", "test", "chromosome", "position", "gene", "mask", "limit")
_OF_SAMPLES = "(frequency|n|maf)(_|$)|info$"
_OF_TESTS = "^(p|chi2)$|neg_log10_p|(odds|risk|rate|hazard)_ratio"
_NO_ID = (None, "", ".")


@dataclass(frozen=True)
class Roles:
    p: str  # ranks the tests
    keys: tuple[str, ...]  # tell them apart
    placed: bool  # whether they lie on chromosomes
    effect: str | None
    plain_p: str | None  # what `p` improves on
    of_genes: bool = False
    ranks: bool = True  # whether `p` is the one by which the scan ranked them

    @classmethod
    def of(cls, columns: Sequence[str], source: str, p: str | None = None) -> Roles:
        chosen = p or main_p(columns)
        if not {chosen, log_column(chosen)} & set(columns) or not is_p(chosen):
            counts = {"a", "c"} <= set(columns)
            raise InputError(
                f"{source} has no column of p-values named {chosen!r}. Its columns are "
                f"{quote_some(columns, 30)}."
                + (" It holds counts, which `fastmh tables` turns into results." if counts else "")
            )
        placed = {"chromosome", "position"} <= set(columns)
        keys = keys_of(columns)
        effect = next((x for x in (*RATIOS, *SIGNED) if x in columns and x not in keys), None)
        improved = chosen in ("p_calibrated", "p_adapted") and "p" in columns
        return cls(
            chosen,
            keys,
            placed,
            effect,
            "p" if improved else None,
            is_of_genes(columns),
            chosen == main_p(columns),
        )

    @property
    def of_variants(self) -> bool:
        return self.placed and not self.of_genes

    @property
    def strength(self) -> str:
        return log_column(self.p)

    @property
    def is_adjusted(self) -> bool:
        return is_adjusted(self.p)

    @property
    def tails(self) -> list[str]:
        return [name for name in (self.plain_p, self.p) if name]

    def with_logs(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With each of `tails` and its -log10 as floats, worked out where one is lacking."""
        for name in self.tails:
            p, log = pl.col(name).cast(pl.Float64), pl.col(log_column(name)).cast(pl.Float64)
            if name not in frame:
                p = 10.0**-log
            elif log_column(name) not in frame:
                log = p.log10().abs()
            else:
                log = log.fill_null(p.log10().abs())
            both = {name: p, log_column(name): log}
            frame = frame.with_columns(**{k: x.fill_null(float("nan")) for k, x in both.items()})
        return frame

    def name(self, row: Mapping[str, Any]) -> str:
        """What a test is called in a picture."""
        if self.of_genes:
            return str(row.get("test", row["gene"]))
        if not self.placed:
            return ", ".join(str(row[key]) for key in self.keys) or "the test"
        if row.get("id") not in _NO_ID:
            return str(row["id"])
        return f"{row['chromosome']}:{row['position']}"


def is_p(name: str) -> bool:
    return "p" in name.split("_") and "neg_log10" not in name and "p_dif" not in name


def keys_of(columns: Sequence[str]) -> tuple[str, ...]:
    """The columns that tell the tests apart. A scan's come before `n_strata`."""
    if "ets_class" in columns:
        return tuple(name for name in ("item", "focal") if name in columns)
    if is_of_genes(columns):
        return tuple(name for name in _GENE if name in columns)
    if "n_events" in columns and "group" in columns:
        return ("group",)
    leading = columns[: list(columns).index("n_strata")] if "n_strata" in columns else None
    if leading and any(re.search(_OF_TESTS, name) for name in leading):
        leading = None  # someone has moved the columns
    if not {"chromosome", "position"} <= set(columns):
        return tuple([x for x in ("test", "id") if x in columns] if leading is None else leading)
    known = [name for name in _VARIANT if name in columns]
    others = [x for x in leading or () if x not in known and not re.match(_OF_SAMPLES, x)]
    return (*known, *others)
