"""PLINK's reports, each from the allele counts of one phenotype."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.gwas.plink.layout import LineLayout, printed
from fastmh.gwas.samples.design import Design
from fastmh.kernels.arrays import Floats, Ints
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.general import GeneralRequest
from fastmh.stats.groups import upper_tail
from fastmh.stats.request import GroupRequest, NamedColumns


@dataclass(frozen=True)
class Report(ABC):
    path: str
    design: Design
    id_width: int

    @property
    @abstractmethod
    def layout(self) -> LineLayout: ...

    @property
    def rows_per_variant(self) -> int:
        return 1

    @abstractmethod
    def rows(self, variants: pl.DataFrame, tables: Ints, notices: Notices) -> pl.DataFrame:
        """Each `line`, with its variant's `row`. `tables` are never swapped to put A1 first."""

    @abstractmethod
    def statistics(self, tables: Ints) -> NamedColumns:
        """The main test under fastmh's own names, from `tables` that have A1 first."""


@dataclass(frozen=True)
class Cmh(Report):
    """--mh and --bd."""

    confidence: float
    breslow_day: bool

    @property
    def layout(self) -> LineLayout:
        level = int(self.confidence * 100 + 1e-9)
        numbers = ["CHISQ", "P", "OR", "SE", f"L{level}", f"U{level}"]
        numbers += ["CHISQ_BD", "P_BD"] * self.breslow_day
        keys = {"CHR": 4, "SNP": self.id_width, "BP": 10, "A1": 4, "MAF": 8, "A2": 4}
        return LineLayout(keys | dict.fromkeys(numbers, 10), end=" ")

    def statistics(self, tables: Ints) -> NamedColumns:
        request = GroupRequest.parse(["homogeneity"] * self.breslow_day, self.confidence)
        return request.compute(Tables.from_dense(tables), Notices())

    def rows(self, variants: pl.DataFrame, tables: Ints, notices: Notices) -> pl.DataFrame:
        found = self.statistics(tables)
        swapped = variants["swapped"].to_numpy()

        def for_a1(column: str, mirror: str) -> pl.Series:
            with np.errstate(divide="ignore"):
                return printed(np.where(swapped, 1 / found[mirror], found[column]))

        columns = [
            *variants["CHR", "id", "position", "A1"],
            printed(variants["MAF"].to_numpy()),
            variants["A2"],
            printed(found["chi2"]),
            printed(found["p"], found["neg_log10_p"]),
            for_a1("odds_ratio", "odds_ratio"),
            printed(found["log_odds_ratio_se"]),
            for_a1("odds_ratio_low", "odds_ratio_high"),
            for_a1("odds_ratio_high", "odds_ratio_low"),
        ]
        if self.breslow_day:
            p = printed(found["breslow_day_p"], found["breslow_day_neg_log10_p"])
            columns += [printed(found["breslow_day"]), p]
        tests = {name: found[name] for name in ("chi2", "p", "neg_log10_p")}
        return variants["row", "CHR", "id"].with_columns(line=self.layout.lines(columns), **tests)


@dataclass(frozen=True)
class Cmh2(Report):
    """--mh2: allele by cluster, with the phenotype as the strata."""

    @property
    def layout(self) -> LineLayout:
        return LineLayout(dict.fromkeys(["CHR", "SNP", "CHISQ", "DF", "P"], 0), "\t")

    def statistics(self, tables: Ints) -> NamedColumns:
        request = GeneralRequest(2, tables.shape[1], tests=("general",))
        found = request.compute(Tables.from_dense(tables.transpose(0, 3, 2, 1)), Notices())
        clusters = np.count_nonzero(tables.any(axis=(2, 3)), axis=1)
        phenotypes = np.count_nonzero(tables.any(axis=(1, 2)), axis=1)
        trivial = (clusters == 1) | (phenotypes == 1)
        full_rank = (found["general_df"] == clusters - 1) & ~trivial

        def where_defined(name: str, if_trivial: float) -> Floats:
            return np.where(
                full_rank, found[f"general_{name}"], np.where(trivial, if_trivial, np.nan)
            )

        if_trivial = {"chi2": 0, "df": 0, "p": np.nan, "neg_log10_p": np.nan}
        return {name: where_defined(name, value) for name, value in if_trivial.items()}

    def rows(self, variants: pl.DataFrame, tables: Ints, notices: Notices) -> pl.DataFrame:
        found = self.statistics(tables)
        p = printed(found["p"], found["neg_log10_p"], 6)
        numbers = [printed(found[name], digits=6) for name in ("chi2", "df")]
        line = self.layout.lines([*variants["CHR", "id"], *numbers, p])
        return variants.select("row", line=line)


@dataclass(frozen=True)
class Homog(Report):
    """--homog: Woolf's partition of chi-square, with 0.5 added to every cell."""

    @property
    def layout(self) -> LineLayout:
        keys = {"CHR": 4, "SNP": self.id_width, "A1": 4, "A2": 4}
        keys |= dict.fromkeys(["F_A", "F_U", "N_A", "N_U"], 8)
        numbers = {"CHISQ": 10, "DF": 4, "P": 10, "OR": 10}
        header = LineLayout(keys | {"TEST": 8} | numbers).header
        return LineLayout(keys | {"TEST": 6} | numbers, own_header=header)

    @property
    def rows_per_variant(self) -> int:
        return 3 + len(self.design.labels)

    def statistics(self, tables: Ints) -> NamedColumns:
        """Those of the row ASSOC."""
        _, cells, varies = _padded(tables)
        chi2 = np.where(varies[:, 0], _woolf(cells, Notices())["chi2"], np.nan)
        p, logs = upper_tail(chi2, np.ones(len(chi2)))
        return {"chi2": chi2, "p": p, "neg_log10_p": logs}

    def rows(self, variants: pl.DataFrame, tables: Ints, notices: Notices) -> pl.DataFrame:
        tables = with_a1_first(variants, tables)
        alleles = tables.sum(axis=2)
        called, cells, varies = _padded(tables)
        pooled, each = _woolf(cells, notices), _woolf(cells.reshape(-1, 1, 2, 2), notices)
        count, nothing = called.sum(axis=1), np.full(len(tables), np.nan)
        between = np.where(count > 1, pooled["cochran_q"], 0)

        def stack(summary: Sequence[NDArray[Any]], by_cluster: NDArray[Any]) -> Floats:
            return np.column_stack([*summary, by_cluster.reshape(called.shape)])

        shown = stack([np.ones(len(tables))] * 3, called) > 0
        chi2 = stack([pooled["chi2"] + between, pooled["chi2"], between], each["chi2"])
        df = stack([count, np.ones(len(tables)), count - 1], called)
        ratio = stack([nothing] * 3, each["woolf_odds_ratio"])
        chi2, df, ratio = (np.where(varies, x, np.nan)[shown] for x in (chi2, df, ratio))
        p, logs = upper_tail(chi2, np.nan_to_num(df))
        frequencies = (tables[:, :, 0] + 0.5) / (alleles + 1)
        sides = [*np.moveaxis(frequencies, 2, 0), *np.moveaxis(alleles, 2, 0)]
        variant, test = np.nonzero(shown)
        keys = variants["row", "CHR", "id", "A1", "A2"][variant]
        columns = [
            *keys.drop("row"),
            *(printed(stack([nothing] * 3, side)[shown]) for side in sides),
            pl.Series(["TOTAL", "ASSOC", "HOMOG", *self.design.labels]).gather(test),
            *(printed(chi2), printed(df, digits=9), printed(p, logs), printed(ratio)),
        ]
        return keys.select("row", line=self.layout.lines(columns))


def with_a1_first(variants: pl.DataFrame, tables: Ints) -> Ints:
    swapped = variants["swapped"].to_numpy()[:, None, None, None]
    return np.where(swapped, tables[:, :, ::-1], tables)


def _padded(tables: Ints) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The clusters with cases and controls, their cells plus 0.5, and if both alleles occur."""
    called = tables.sum(axis=2).all(axis=2)
    cells = (tables + 0.5) * called[..., None, None]
    return called, cells, (cells > 0.5).any(axis=(1, 3)).all(axis=1)[:, None]


def _woolf(cells: NDArray[Any], notices: Notices) -> NamedColumns:
    found = GroupRequest.parse("meta", 0.95).compute(Tables.from_dense(cells), notices)
    z = np.log(found["woolf_odds_ratio"]) / found["log_woolf_odds_ratio_se"]
    return found | {"chi2": z * z}
