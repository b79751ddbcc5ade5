"""The rows of a scan: each variant's frequencies and statistics, or its tables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits
from fastmh.engine.omitted import Omitted
from fastmh.engine.shuffled import Minima
from fastmh.gwas.analyses.batch import GenotypeTests
from fastmh.gwas.analyses.by_variant import count_block, in_order
from fastmh.gwas.analyses.models import Model
from fastmh.gwas.analyses.permutation import Permutation, ShuffledTests
from fastmh.gwas.analyses.ploidy import PloidyWatch
from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counts import CountRequest
from fastmh.gwas.filters import Limit, judged, requests_for
from fastmh.gwas.formats.base import Block
from fastmh.gwas.kernels.grouping import CASE, CONTROL
from fastmh.gwas.samples.cohort import Cohort
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices
from fastmh.stats.adjust import log_column
from fastmh.stats.request import TESTS_PER_CALL, NamedColumns

_SAMPLE_COLUMNS = {
    **dict.fromkeys(["frequency", "frequency_cases", "frequency_controls"], np.float64),
    **dict.fromkeys(["n", "n_cases", "n_controls"], np.int32),
}
_LEAST_SHARE_WRITTEN = 1 / 64  # so that a partition under --max-p still takes about a second


@dataclass(frozen=True)
class Association:
    cohort: Cohort
    model: Model
    limits: tuple[Limit, ...]
    max_p: float | None = None
    permutation: Permutation | None = None

    @cached_property
    def schema(self) -> pl.Schema:
        numbers = pl.DataFrame({x: np.empty(0, kind) for x, kind in self.model.columns.items()})
        named = {"phenotype": pl.String()} if self.cohort.asked > 1 else {}
        return pl.Schema({**named, **self.leading_columns, **numbers.schema})

    @property
    def leading_columns(self) -> dict[str, pl.DataType]:
        """Those of the block's variants, and of `sample_columns`."""
        samples = pl.DataFrame({x: np.empty(0, kind) for x, kind in _SAMPLE_COLUMNS.items()})
        return {**VARIANT_COLUMNS, **samples.schema}

    @property
    def rows_per_variant(self) -> int:
        share = max(self.max_p or 1, _LEAST_SHARE_WRITTEN)
        share += self.permutation.count * _LEAST_SHARE_WRITTEN / 2 if self.permutation else 0
        return max(int(len(self.cohort.designs) * share), 1)

    def sample_columns(self, tests: GenotypeTests) -> NamedColumns:
        effect, other, called = tests.totals[:, :3].transpose(1, 2, 0).copy()
        with np.errstate(invalid="ignore"):
            overall = effect.sum(axis=0) / (effect + other).sum(axis=0)
            frequencies = [overall, *(effect / (effect + other))]
        numbers = [called[CASE] + called[CONTROL], called[CASE], called[CONTROL]]
        return dict(zip(_SAMPLE_COLUMNS, frequencies + numbers, strict=True))

    def requests(self, inheritance: Inheritance) -> list[CountRequest]:
        shared = CountRequest(self.cohort.grouping(inheritance), self.model.weights)
        return requests_for(self.limits, shared, inheritance)

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame:
        batches = self.tests_of(block, found)
        if self.permutation:
            batches = self._then_shuffled(self.permutation, block, batches, found)
        batches = self._below(self.max_p, batches, found) if self.max_p else batches
        each = [self._numbers(block, tests, found) for tests in batches]
        if not each:
            return pl.DataFrame(schema=self.schema)
        numbers = {name: np.concatenate([x[name] for x in each]) for name in each[0]}
        if (np.diff(numbers["place"]) < 0).any():
            order = np.argsort(numbers["place"], kind="stable")
            numbers = {name: x.take(order) for name, x in numbers.items()}
        return self._rows(block, numbers)

    def tests_of(self, block: Block, found: Collected) -> Iterator[GenotypeTests]:
        return self.passing_tests(block, found.notices)

    def passing_tests(self, block: Block, notices: Notices) -> Iterator[GenotypeTests]:
        """Each batch is valid until the next."""
        ploidy = PloidyWatch(block, self.cohort, self.model.name == "allelic")
        what = "Tests" if self.cohort.asked > 1 else "Variants"
        for places, counted in count_block(block, self.requests):
            counts, kept = judged(self.limits, counted, notices, what)
            tests = GenotypeTests.of(places, counts)
            ploidy.add(places, counts)
            if self.limits:
                tests = tests.take(np.flatnonzero(kept))
            yield tests
        ploidy.report(notices)

    def _numbers(self, block: Block, tests: GenotypeTests, found: Collected) -> NamedColumns:
        numbers: NamedColumns = {"place": tests.places, "phenotype": tests.phenotypes}
        numbers |= self.sample_columns(tests) | self.model.compute(tests.tables, found.notices)
        hits = found.get(Hits) if self.model.is_two_by_two else None
        if hits and len(chosen := hits.contenders(numbers[log_column(self.model.p)])):
            best, own = tests.take(chosen), {name: x[chosen] for name, x in numbers.items()}
            results = self.as_hits(block, best, self._rows(block, own))
            hits.offer(results, best.tables, lambda rows: self._labels_of(best, rows))
        return numbers

    def as_hits(self, block: Block, tests: GenotypeTests, results: pl.DataFrame) -> pl.DataFrame:
        """With whatever else a report shows of them."""
        return results

    def _rows(self, block: Block, numbers: NamedColumns) -> pl.DataFrame:
        places, variants = numbers["place"], block.variants
        if not np.array_equal(places, np.arange(variants.height)):
            variants = variants[places]
        names = [self._names.gather(numbers["phenotype"])] if self.cohort.asked > 1 else []
        columns = {x.name: x for x in (*names, *variants)}
        return pl.DataFrame(
            [columns[x] if x in columns else pl.Series(x, numbers[x]) for x in self.schema]
        )

    def _then_shuffled(
        self, by: Permutation, block: Block, batches: Iterator[GenotypeTests], found: Collected
    ) -> Iterator[GenotypeTests]:
        passed = np.zeros((len(self.cohort.designs), block.variants.height), np.bool_)
        for tests in batches:
            passed[tests.phenotypes, tests.places] = True
            yield tests
        for shuffled in by.tests(self.cohort, self.model, block, passed, found[Minima]):
            self.take_shuffled(block, shuffled, found)

    def take_shuffled(self, block: Block, tests: ShuffledTests, found: Collected) -> None:
        """For an analysis that needs more of the shuffles than their minima."""

    def _below(
        self, max_p: float, batches: Iterator[GenotypeTests], found: Collected
    ) -> Iterator[GenotypeTests]:
        """Of the other tests, only the ranking p-value is worked out."""
        held: list[GenotypeTests] = []
        for tests in batches:
            p, logs = self.model.ranking_p(tests.tables)
            logs[small := np.flatnonzero(p <= max_p)] = np.nan
            found[Omitted].add(self._cases, tests.phenotypes, logs, len(logs) - len(small))
            held.append(tests.take(small))
            if sum(map(len, held)) > TESTS_PER_CALL:
                yield GenotypeTests.joined(held)
                held = []
        if held:
            yield GenotypeTests.joined(held)

    def _labels_of(self, tests: GenotypeTests, rows: Longs) -> pl.Series:
        """The strata of these rows of the tests' cells."""
        labels, firsts = self._labels
        test = np.searchsorted(tests.tables.offsets, rows, "right") - 1
        return labels.gather(firsts[tests.phenotypes[test]] + rows - tests.tables.offsets[test])

    @cached_property
    def _names(self) -> pl.Series:
        return pl.Series("phenotype", self.cohort.names)

    @cached_property
    def _cases(self) -> dict[str, int]:
        cases = (int(design.sizes[:, CASE].sum()) for design in self.cohort.designs)
        return dict(zip(self.cohort.families, cases, strict=True))

    @cached_property
    def _labels(self) -> tuple[pl.Series, Longs]:
        """Those of all phenotypes' strata, and where each phenotype's begin."""
        kept = np.array([design.kept for design in self.cohort.designs])
        labels = pl.Series(self.cohort.population.strata.labels).gather(np.nonzero(kept)[1])
        return labels, np.append(0, np.cumsum(kept.sum(axis=1)))


@dataclass(frozen=True)
class Tabulation(Association):
    """The tables themselves, a row per test and stratum, as `scan_tables` reads them."""

    prefix: str = ""  # of the strata's labels
    keys: tuple[str, ...] = ("chromosome", "position", "other_allele", "effect_allele")

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema(
            {"test": pl.String, "stratum": pl.String, **dict.fromkeys("abcd", pl.Int32)}
        )

    @property
    def rows_per_variant(self) -> int:
        return sum(len(design.sizes) for design in self.cohort.designs)

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame:
        batches = self.passing_tests(block, Notices())  # the scan has reported its notices
        name = pl.concat_str(self.keys, separator=":")
        if "id" in block.variants:  # which tells apart those that would share a name
            doubtful = (pl.col("position") == 0) | ~name.is_first_distinct()
            name = pl.when(doubtful).then(name + ":" + pl.col("id")).otherwise(name)
        names = block.variants.select("row", test=name)
        return in_order([self._cells(names, tests) for tests in batches], self.schema)

    def _cells(self, names: pl.DataFrame, tests: GenotypeTests) -> pl.DataFrame:
        keys = names[tests.places]
        if self.cohort.asked > 1:
            keys = keys.with_columns(pl.col("test") + ":" + self._names.gather(tests.phenotypes))
        sizes, cells = np.diff(tests.tables.offsets), tests.tables.cells.T.copy()
        return keys[np.repeat(np.arange(len(tests)), sizes)].with_columns(
            stratum=self.prefix + self._labels_of(tests, np.arange(sizes.sum())),
            **dict(zip("abcd", cells, strict=True)),
        )
