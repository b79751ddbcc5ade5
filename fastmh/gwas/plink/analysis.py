"""PLINK's choice of A1 and its frequency filters, ahead of the reports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.engine.hits import Hits
from fastmh.gwas.chromosomes import ChromosomeSet, Inheritance
from fastmh.gwas.counter import ALLELES, Counts, Request
from fastmh.gwas.design import Design
from fastmh.gwas.plink.reports import Report
from fastmh.notices import Notices

FOUNDERS, OTHERS = 0, 1  # the columns of `PlinkAnalysis.everyone`

_SCHEMA = pl.Schema(
    {
        "report": pl.Int32(),
        **dict.fromkeys(["line", "CHR", "id"], pl.String()),
        **dict.fromkeys(["chi2", "p", "neg_log10_p"], pl.Float64()),
    }
)


@dataclass(frozen=True)
class PlinkAnalysis:
    everyone: Design  # whom --keep and --remove leave, with or without a phenotype
    reports: tuple[Report, ...]
    chromosomes: ChromosomeSet
    keep_allele_order: bool
    min_maf: float
    max_missing: float

    @property
    def schema(self) -> pl.Schema:
        return _SCHEMA

    @property
    def rows_per_variant(self) -> int:
        return sum(report.rows_per_variant for report in self.reports)

    def requests(self, inheritance: Inheritance) -> list[Request]:
        # PLINK tests MT as haploid, but counts its frequency as diploid.
        for_frequency = Inheritance.DIPLOID if inheritance == Inheritance.HAPLOID else inheritance
        groupings = [report.design.grouping(inheritance) for report in self.reports]
        return [Request(g, ALLELES) for g in (self.everyone.grouping(for_frequency), *groupings)]

    def tabulate(
        self, variants: pl.DataFrame, counts: Iterator[Counts], notices: Notices, hits: Hits
    ) -> pl.DataFrame:
        everyone = next(counts)
        effect, other = everyone.alleles[:, FOUNDERS]
        uncalled = effect + other == 0
        effect, other = effect + uncalled, other + uncalled
        missing = everyone.expected - everyone.genotypes.sum(axis=(0, 1, 2))
        kept = np.minimum(effect, other) / (effect + other) >= self.min_maf
        kept &= missing / max(everyone.expected, 1) <= self.max_missing
        swapped = (effect > other) & (not self.keep_allele_order)
        numbers = {name: self.chromosomes.number(name) for name in variants["chromosome"].unique()}
        first, second = variants["effect_allele"], variants["other_allele"]
        variants = variants.with_columns(
            CHR=variants["chromosome"].replace(numbers),
            A1=second.zip_with(pl.Series(swapped), first),
            A2=first.zip_with(pl.Series(swapped), second),
            MAF=np.where(swapped, other, effect) / (effect + other),
            swapped=swapped,
        ).filter(kept)
        frames = [pl.DataFrame(schema={"row": pl.Int64, **_SCHEMA})]
        for i, (report, found) in enumerate(zip(self.reports, counts, strict=True)):
            if kept.any():
                rows = report.rows(
                    variants, found.tables if kept.all() else found.tables[kept], notices
                )
                frames.append(rows.with_columns(report=pl.lit(i, pl.Int32)))
        return pl.concat(frames, how="diagonal")
