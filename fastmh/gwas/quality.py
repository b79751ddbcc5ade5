"""Filters on what a file says of a site's or a call's quality."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.filters import VariantFilter
from fastmh.kernels.arrays import Flags
from fastmh.notices import Notices

IMPUTATION_KEYS = ("R2", "DR2", "INFO", "INFO_SCORE", "IMPINFO", "MACH_R2")


def info_value(key: str) -> pl.Expr:
    """From the `info` of a block's variants."""
    return pl.col("info").str.extract(f"(?:^|;){re.escape(key)}=([^;]*)")


def bounded(given: Mapping[str, Any], name: str, most: float) -> float:
    if (value := given.get(name)) is None:
        return 0.0
    if not (isinstance(value, Real) and 0 <= float(value) <= most):
        raise InputError(f"{name} must be a number from 0 to {most:,g}, not {value!r}.")
    return float(value)


class PassOnly(VariantFilter[pl.DataFrame]):
    name = "pass_only"

    def keep(self, variants: pl.DataFrame) -> Flags:
        return variants["filter"].is_in(["PASS", "."]).to_numpy()

    def describe(self) -> str:
        return "a FILTER of PASS"


@dataclass(frozen=True)
class MinInfo(VariantFilter[pl.DataFrame]):
    """A variant without the value was genotyped, not imputed, and so passes."""

    name = "min_info"
    value: float

    def keep(self, variants: pl.DataFrame) -> Flags:
        values = pl.coalesce(map(info_value, IMPUTATION_KEYS)).str.split(",")
        own = values.list.get(pl.min_horizontal(pl.col("allele"), values.list.len()) - 1)
        passes = own.cast(pl.Float64, strict=False) >= self.value
        return variants.select(passes.fill_null(True)).to_series().to_numpy()

    def describe(self) -> str:
        return f"an imputation quality of at least {self.value:g}"


def site_filters(given: Mapping[str, Any]) -> list[VariantFilter[pl.DataFrame]]:
    info = bounded(given, "min_info", 1)
    return [*([PassOnly()] if given.get("pass_only") else []), *([MinInfo(info)] if info else [])]


@dataclass(frozen=True)
class CallQuality:
    """A call that falls short becomes missing. One without the value stays. Zero is no limit."""

    min_depth: float = 0.0
    min_genotype_quality: float = 0.0
    min_allele_balance: float = 0.0

    KEYS = ("DP", "GQ", "AD")

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> CallQuality:
        limits = zip(fields(cls), (100_000, 100_000, 0.5), strict=True)
        return cls(*(bounded(given, limit.name, most) for limit, most in limits))

    @property
    def limits(self) -> tuple[float, float, float]:
        return self.min_depth, self.min_genotype_quality, self.min_allele_balance

    def describe(self) -> list[str]:
        """For each limit, what falls short of it; or nothing if it is not set."""
        words = "a depth", "a genotype quality", "an allele balance"
        return [
            (f"{x} below {limit:g}" if limit else "")
            for x, limit in zip(words, self.limits, strict=True)
        ]

    def account_for(self, removed: list[int], lacking: list[int], notices: Notices) -> None:
        """For each limit: the calls that it was the first to remove; the sites without its key."""
        for what, key, calls, sites in zip(
            self.describe(), self.KEYS, removed, lacking, strict=True
        ):
            if what:
                notices.account.count("Calls made missing", f"with {what}", calls)
                notices.add(f"{{count}} site(s) have no {key} in FORMAT to filter by.", sites)
