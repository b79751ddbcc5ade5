"""The rows of a scan of genes: each test's carriers and statistics, or the variants behind it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.shuffled import MaskTails
from fastmh.gwas.analyses.association import Association
from fastmh.gwas.analyses.batch import GenotypeTests
from fastmh.gwas.analyses.permutation import ShuffledTests
from fastmh.gwas.formats.base import Block
from fastmh.gwas.genes.collapsing import MaskCalls
from fastmh.gwas.samples.cohort import Cohort
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.notices import Notices
from fastmh.stats.request import NamedColumns

_NAMES = dict.fromkeys(["test", "gene", "mask", "limit"], pl.String())
_CARRIERS = dict.fromkeys(["carriers_cases", "carriers_controls"], pl.Int32())
_PEOPLE = {**_CARRIERS, **dict.fromkeys(["n_cases", "n_controls"], pl.Int32())}
_OF_VARIANT = {"category": pl.String(), "frequency": pl.Float64(), "count": pl.Int64()}
_MOST_VARIANTS_OF_HIT = 100


class GeneAssociation(Association):
    @property
    def leading_columns(self) -> dict[str, pl.DataType]:
        place = {name: VARIANT_COLUMNS[name] for name in ("chromosome", "position")}
        return {**_NAMES, **place, "n_variants": pl.Int32(), **_PEOPLE}

    def sample_columns(self, tests: GenotypeTests) -> NamedColumns:
        cells = np.add.reduceat(tests.tables.cells, tests.tables.offsets[:-1], dtype=np.int32)
        a, b, c, d = cells.T.copy()
        return dict(zip(_PEOPLE, (a, b, a + c, b + d), strict=True))

    def tests_of(self, block: Block, found: Collected) -> Iterator[GenotypeTests]:
        masks = block.variants["mask_number"].to_numpy()
        for tests in self.passing_tests(block, Notices()):  # its variants have given the notices
            logs = self.model.ranking_p(tests.tables)[1]
            found[MaskTails].add(
                self.cohort.families, tests.phenotypes, masks[tests.places], -1, logs
            )
            yield tests

    def take_shuffled(self, block: Block, tests: ShuffledTests, found: Collected) -> None:
        masks = block.variants["mask_number"].to_numpy()[tests.places]
        found[MaskTails].add(
            self.cohort.families, tests.phenotype, masks, tests.shuffles, tests.logs
        )

    def as_hits(self, block: Block, tests: GenotypeTests, results: pl.DataFrame) -> pl.DataFrame:
        calls, rows = cast(MaskCalls, block.calls), block.variants["row"].to_numpy()[tests.places]
        each = []
        for phenotype in np.unique(tests.phenotypes):
            own = np.flatnonzero(tests.phenotypes == phenotype)
            variants = calls.variants_of(rows[own], self.cohort.designs[phenotype].status)
            each.append(variants.with_columns(place=own[variants["place"]]))
        most_cases = pl.struct(*VARIANT_COLUMNS, *_OF_VARIANT, *_CARRIERS).sort_by(
            "carriers_cases", "site", descending=[True, False]
        )
        lists = (
            pl.concat(each).group_by("place").agg(variants=most_cases.head(_MOST_VARIANTS_OF_HIT))
        )
        return results.with_columns(lists.sort("place")["variants"])


@dataclass(frozen=True)
class VariantsBehind:
    """A row for each test and variant. Cases are told from controls if there is one phenotype."""

    everyone: Cohort
    has_cases: bool
    rows_per_variant = 1

    @cached_property
    def schema(self) -> pl.Schema:
        carriers = {"carriers": pl.Int32(), **(_CARRIERS if self.has_cases else {})}
        return pl.Schema({**_NAMES, **VARIANT_COLUMNS, **_OF_VARIANT, **carriers})

    def analyse(self, block: Block, found: Collected) -> pl.DataFrame:
        calls, status = cast(MaskCalls, block.calls), self.everyone.designs[0].status
        variants = calls.variants_of(block.variants["row"].to_numpy(), status)
        variants = variants.with_columns(
            *block.variants[list(_NAMES)][variants["place"]], carriers=pl.sum_horizontal(*_CARRIERS)
        )
        return variants[self.schema.names()]
