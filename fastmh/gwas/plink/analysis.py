"""PLINK's choice of A1 and its frequency filters, ahead of the reports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits, repeating
from fastmh.gwas.analyses.by_variant import count_block, in_order
from fastmh.gwas.chromosomes import ChromosomeSet, Inheritance
from fastmh.gwas.counting.counts import ALLELES, CountRequest, Counts
from fastmh.gwas.filters import Limit, MaxMissing, MinFrequency, passing
from fastmh.gwas.formats.base import Block
from fastmh.gwas.plink.reports import Cmh, Report, with_a1_first
from fastmh.gwas.samples.design import Design
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.kernels.arrays import Flags, Ints
from fastmh.stats.batch import Tables

FOUNDERS, OTHERS = 0, 1  # the columns of `PlinkAnalysis.everyone`
RESULTS = -1

_SCHEMA = pl.Schema(
    {
        "report": pl.Int32(),
        **dict.fromkeys(["line", "CHR", "id"], pl.String()),
        **dict.fromkeys(["chi2", "p", "neg_log10_p"], pl.Float64()),
    }
)


class FounderFrequency(MinFrequency):
    def keep(self, variants: Counts) -> Flags:
        effect, other = _founder_alleles(variants)
        return np.asarray(np.minimum(effect, other) / (effect + other) >= self.value)


class AbsentCalls(MaxMissing):
    """To PLINK's --geno, a heterozygous haploid call is not missing."""

    def keep(self, variants: Counts) -> Flags:
        missing = variants.expected - variants.called.sum(axis=0) - variants.heterozygous_haploid
        return np.asarray(missing / np.maximum(variants.expected, 1) <= self.value)


def _founder_alleles(counts: Counts) -> tuple[Ints, Ints]:
    """Without any call, the frequency is a half."""
    effect, other = counts.alleles[:, FOUNDERS]
    uncalled = effect + other == 0
    return effect + uncalled, other + uncalled


@dataclass(frozen=True)
class PlinkAnalysis:
    everyone: Design  # whom --keep and --remove leave, with or without a phenotype
    reports: tuple[Report, ...]
    chromosomes: ChromosomeSet
    keep_allele_order: bool
    limits: tuple[Limit, ...]  # on the counts of `everyone`
    paged: tuple[int, ...] = ()  # the reports whose tests are also given as results, for a page

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({**_SCHEMA, **self.result_schema})

    @cached_property
    def result_schema(self) -> pl.Schema:
        """The columns of the rows whose `report` is `RESULTS`."""
        if not self.paged:
            return pl.Schema()
        report = self.reports[self.paged[0]]
        none = np.empty((0, len(report.design.labels), 2, 2), np.int32)
        named = {"phenotype": pl.String()} if len(self.paged) > 1 else {}
        keys = {**VARIANT_COLUMNS, "maf": pl.Float64()}
        return pl.Schema({**named, **keys, **pl.DataFrame(report.statistics(none)).schema})

    @property
    def rows_per_variant(self) -> int:
        return sum(report.rows_per_variant for report in self.reports)

    def requests(self, inheritance: Inheritance) -> list[CountRequest]:
        # PLINK tests MT as haploid, but counts its frequency as diploid.
        for_frequency = Inheritance.DIPLOID if inheritance == Inheritance.HAPLOID else inheritance
        groupings = [report.design.grouping(inheritance) for report in self.reports]
        return [
            CountRequest(g, ALLELES) for g in (self.everyone.grouping(for_frequency), *groupings)
        ]

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame:
        batches = count_block(block, self.requests)
        frames = [self._lines(block.variants[places], counts, found) for places, counts in batches]
        return in_order(frames, self.schema)

    def _lines(
        self, variants: pl.DataFrame, counts: Iterator[Counts], found: Collected
    ) -> pl.DataFrame:
        everyone = next(counts)
        effect, other = _founder_alleles(everyone)
        kept = passing(self.limits, everyone, np.ones(variants.height, np.bool_), found.notices)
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
        frames = [pl.DataFrame(schema={"row": pl.Int64, **self.schema})]
        for i, (report, counted) in enumerate(zip(self.reports, counts, strict=True)):
            if kept.any():
                tables = counted.tables if kept.all() else counted.tables[kept]
                rows = report.rows(variants, tables, found.notices)
                frames.append(rows.with_columns(report=pl.lit(i, pl.Int32)))
                if i in self.paged:
                    frames.append(self._results(report, variants, tables, found))
        return pl.concat(frames, how="diagonal")

    def _results(
        self, report: Report, variants: pl.DataFrame, tables: Ints, found: Collected
    ) -> pl.DataFrame:
        tables = with_a1_first(variants, tables)
        results = variants.with_columns(
            phenotype=pl.lit(report.design.name),
            effect_allele="A1",
            other_allele="A2",
            maf="MAF",
            **report.statistics(tables),
        )[self.result_schema.names()]
        if (hits := found.get(Hits)) and isinstance(report, Cmh):
            hits.offer(results, Tables.from_dense(tables), repeating(report.design.labels))
        return results.with_columns(variants["row"], report=pl.lit(RESULTS, pl.Int32))
