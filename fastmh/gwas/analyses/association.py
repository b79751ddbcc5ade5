"""The rows of a scan: each variant's frequencies and statistics, or its tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits, strength_column
from fastmh.gwas.analyses.by_variant import ByVariant
from fastmh.gwas.analyses.models import Model
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counter import CountRequest, Counts
from fastmh.gwas.filters import Limit, passing
from fastmh.gwas.samples.cohort import Cohort
from fastmh.gwas.samples.design import CASE, CONTROL, Design
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.kernels.arrays import Ints, Longs
from fastmh.notices import Notices
from fastmh.stats.batch import Tables
from fastmh.stats.request import NamedColumns

HETEROZYGOUS_HAPLOID = (
    "{count} variant(s), such as {example}, have heterozygous calls where a sample has one copy of "
    "the chromosome. Those calls were counted as missing. If there are many, check the samples' "
    "sex, that pseudo-autosomal variants are named XY, and the number of autosomes."
)
_WITHOUT_SEX = (
    " sample(s) have no known sex, so at the {count} variant(s) on X and Y they were counted as "
    "females are: twice on X, and not on Y. Give their sex with --sex (sex= in Python)."
)
_SAMPLE_COLUMNS = {
    **dict.fromkeys(["frequency", "frequency_cases", "frequency_controls"], np.float64),
    **dict.fromkeys(["n", "n_cases", "n_controls"], np.int32),
}


@dataclass(frozen=True)
class Association(ByVariant):
    cohort: Cohort
    model: Model
    limits: tuple[Limit, ...]

    @cached_property
    def schema(self) -> pl.Schema:
        numbers = {**_SAMPLE_COLUMNS, **self.model.columns}
        found = pl.DataFrame({name: np.empty(0, dtype) for name, dtype in numbers.items()}).schema
        named = {"phenotype": pl.String()} if len(self.cohort.designs) > 1 else {}
        return pl.Schema({**named, **VARIANT_COLUMNS, **found})

    @property
    def rows_per_variant(self) -> int:
        return len(self.cohort.designs)

    def requests(self, inheritance: Inheritance) -> list[CountRequest]:
        return [
            CountRequest(d.grouping(inheritance), self.model.weights) for d in self.cohort.designs
        ]

    def tabulate(
        self, variants: pl.DataFrame, counts: Iterator[Counts], found: Collected
    ) -> pl.DataFrame:
        notices, hits = found.notices, found.get(Hits)
        parts, contenders = [], []
        for i, (counted, kept) in enumerate(self._passing(variants, counts, notices)):
            tables = _tables(counted, kept)
            parts.append(
                {"design": np.full(len(kept), i), "kept": kept}
                | {name: column[kept] for name, column in _sample_columns(counted).items()}
                | self.model.compute(Tables.from_dense(tables), notices)
            )
            if hits and self.model.is_two_by_two:  # the next phenotype may reuse `tables`
                chosen = hits.contenders(parts[-1][strength_column(parts[-1])])
                contenders.append(
                    (chosen + sum(len(p["kept"]) for p in parts[:-1]), tables[chosen])
                )
        columns, order = parts[0], np.arange(len(parts[0]["kept"]))
        if len(parts) > 1:
            order = np.argsort(np.concatenate([part["kept"] for part in parts]), kind="stable")
            columns = {name: np.concatenate([p[name] for p in parts])[order] for name in columns}
        names = pl.Series("phenotype", [design.name for design in self.cohort.designs])
        keys = [names.gather(columns.pop("design")), *variants[columns.pop("kept")]]
        results = pl.DataFrame([*keys, *(pl.Series(name, x) for name, x in columns.items())])
        if hits and contenders:
            rows, tables_of_designs = zip(*contenders, strict=True)
            self._offer(results[np.argsort(order)[np.concatenate(rows)]], tables_of_designs, hits)
        return results

    def _offer(self, results: pl.DataFrame, tables: Sequence[Ints], hits: Hits) -> None:
        """`tables` has those of the `results`, phenotype by phenotype."""
        labels, first = self._labels
        sizes = np.concatenate([np.full(len(own), own.shape[1]) for own in tables])
        cells = np.concatenate([own.reshape(-1, 4) for own in tables])
        codes = np.concatenate(
            [np.tile(first[i] + np.arange(t.shape[1]), len(t)) for i, t in enumerate(tables)]
        )
        runs = Tables.from_runs(cells, np.append(0, sizes.cumsum()))
        hits.offer(results[self.schema.names()], runs, lambda rows: labels.gather(codes[rows]))

    @cached_property
    def _labels(self) -> tuple[pl.Series, Longs]:
        """Those of all phenotypes' strata, and where each phenotype's begin."""
        each = [design.strata.labels for design in self.cohort.designs]
        return pl.Series(list(chain(*each))), np.cumsum([0, *map(len, each)])

    def _passing(
        self, variants: pl.DataFrame, counts: Iterator[Counts], notices: Notices
    ) -> Iterator[tuple[Counts, Longs]]:
        if variants["inheritance"][0] in (Inheritance.X, Inheritance.Y) and self.cohort.without_sex:
            notices.add(f"{self.cohort.without_sex:,}{_WITHOUT_SEX}", variants.height)
        heterozygous = np.zeros(variants.height, np.bool_)
        everyone = np.ones(variants.height, np.bool_)
        for counted in counts:
            heterozygous |= counted.has_heterozygous_haploid
            yield counted, np.flatnonzero(passing(self.limits, counted, everyone, notices))
        if heterozygous.any():
            example = "{}:{}".format(*variants.row(int(heterozygous.argmax()))[:2])
            notices.add(HETEROZYGOUS_HAPLOID, int(heterozygous.sum()), example)


@dataclass(frozen=True)
class Tabulation(Association):
    """The tables themselves, a row per variant and stratum, as `scan_tables` reads them."""

    prefix: str  # of the strata's labels

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema(
            {"test": pl.String, "stratum": pl.String, **dict.fromkeys("abcd", pl.Int32)}
        )

    @property
    def rows_per_variant(self) -> int:
        return sum(len(design.strata.labels) for design in self.cohort.designs)

    def tabulate(
        self, variants: pl.DataFrame, counts: Iterator[Counts], found: Collected
    ) -> pl.DataFrame:
        each = self._passing(variants, counts, Notices())  # the scan has reported these
        return pl.concat(
            self._rows(variants[kept], _tables(counted, kept), design)
            for (counted, kept), design in zip(each, self.cohort.designs, strict=True)
        )

    def _rows(self, variants: pl.DataFrame, tables: Ints, design: Design) -> pl.DataFrame:
        parts = [*map(pl.col, ("chromosome", "position", "other_allele", "effect_allele"))]
        parts += [pl.lit(design.name)] * (len(self.cohort.designs) > 1)
        keys = variants.select("row", test=pl.concat_str(parts, separator=":"))
        variant, stratum = np.indices(tables.shape[:2]).reshape(2, -1)
        labels = pl.Series([self.prefix + label for label in design.strata.labels])
        cells = {
            name: column.copy()
            for name, column in zip("abcd", tables.reshape(-1, 4).T, strict=True)
        }
        return keys[variant].with_columns(stratum=labels.gather(stratum), **cells)


def _tables(counts: Counts, kept: Longs) -> Ints:
    return counts.tables if len(kept) == len(counts.tables) else counts.tables[kept]


def _sample_columns(counts: Counts) -> NamedColumns:
    effect, total, called = counts.alleles[0], counts.alleles.sum(axis=0), counts.called
    with np.errstate(invalid="ignore"):
        frequencies = [effect.sum(axis=0) / total.sum(axis=0), *(effect / total)]
    numbers = [called[CASE] + called[CONTROL], called[CASE], called[CONTROL]]
    return dict(zip(_SAMPLE_COLUMNS, frequencies + numbers, strict=True))
