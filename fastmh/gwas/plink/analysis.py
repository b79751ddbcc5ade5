"""PLINK's choice of A1 and its frequency filters, ahead of the reports."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits, repeating
from fastmh.engine.shuffled import Minima
from fastmh.gwas.analyses.by_variant import count_block, in_order
from fastmh.gwas.chromosomes import ChromosomeSet, Inheritance
from fastmh.gwas.counting.counts import ALLELES, CountRequest, Counts
from fastmh.gwas.filters import Limit, judged, requests_for
from fastmh.gwas.formats.base import Block
from fastmh.gwas.plink.limits import founder_alleles
from fastmh.gwas.plink.mperm import MaxT
from fastmh.gwas.plink.reports import Cmh, Report, with_a1_first
from fastmh.gwas.plink.variants import ForcedAlleles
from fastmh.gwas.samples.design import Design
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.kernels.arrays import Ints
from fastmh.stats.batch import Tables

RESULTS = -1
PASSED = "Variants", "passed the filters"  # an entry of the account

_SHUFFLES_PER_ROW = 32  # so that a partition still takes well under a second
_HETEROZYGOUS = (
    "{count} heterozygous call(s) of samples with one copy of the chromosome, as at {example}, "
    "were counted as missing. If there are many, check the species and the samples' sex."
)

_SCHEMA = pl.Schema(
    {
        "report": pl.Int32(),
        **dict.fromkeys(["line", "CHR", "id"], pl.String()),
        **dict.fromkeys(["chi2", "p", "neg_log10_p", "beaten"], pl.Float64()),
    }
)


@dataclass(frozen=True)
class PlinkAnalysis:
    everyone: Design  # whom the filters leave, with or without a phenotype
    reports: tuple[Report, ...]
    chromosomes: ChromosomeSet
    keep_allele_order: bool
    forced: ForcedAlleles | None
    limits: tuple[Limit, ...]  # on the counts of `everyone`
    paged: tuple[int, ...] = ()  # the reports whose tests are also given as results, for a page
    max_t: MaxT | None = None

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
        shuffles = sum(x.count for x in self.max_t.shuffles.values()) if self.max_t else 0
        return (
            sum(report.rows_per_variant for report in self.reports) + shuffles // _SHUFFLES_PER_ROW
        )

    def requests(self, inheritance: Inheritance) -> list[CountRequest]:
        # PLINK tests MT as haploid, but counts its frequency as diploid.
        is_mt = inheritance == Inheritance.HAPLOID and not self.chromosomes.haploid
        for_frequency = Inheritance.DIPLOID if is_mt else inheritance
        shared = CountRequest(self.everyone.grouping(for_frequency), ALLELES)
        tested = [CountRequest(x.design.grouping(inheritance), ALLELES) for x in self.reports]
        return [*requests_for(self.limits, shared, inheritance), *tested]

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame:
        batches = count_block(block, self.requests)
        frames = [self._lines(block.variants[places], counts, found) for places, counts in batches]
        if self.max_t:
            frames = [self.max_t.with_tallies(block, pl.concat(frames), found[Minima])]
        return in_order(frames, self.schema)

    def _lines(
        self, variants: pl.DataFrame, counts: Iterator[Counts], found: Collected
    ) -> pl.DataFrame:
        everyone, kept = judged(self.limits, counts, found.notices)
        found.notices.account.count(*PASSED, int(kept.sum()))
        if (odd := everyone.heterozygous_haploid).any():
            found.notices.add(
                _HETEROZYGOUS, int(odd.sum()), variants["id"][int((odd > 0).argmax())]
            )
        effect, other = founder_alleles(everyone)
        swapped = (effect > other) & (not self.keep_allele_order)
        if self.forced:
            variants, swapped = self.forced.apply(variants, swapped, kept, found.notices)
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
