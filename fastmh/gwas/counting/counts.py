"""What is asked of the counter, and what it gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastmh.gwas.counting.grouping import Grouping
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.kernels.counting import TOTALS
from fastmh.kernels.arrays import Ints, Longs
from fastmh.stats.batch import Tables

# What a sample with two, one and no copies adds to each row of a table: first if it is diploid,
# then if it is haploid. A haploid call is stored as a homozygote, so one copy is no valid call.
ALLELES = np.array([[[2, 1, 0], [0, 1, 2]], [[1, 0, 0], [0, 0, 1]]], np.int32)
CARRIERS = np.array([[[1, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1]]], np.int32)
HOMOZYGOTES = np.array([[[1, 0, 0], [0, 1, 1]], [[1, 0, 0], [0, 0, 1]]], np.int32)
GENOTYPES = np.array([np.eye(3), np.diag([1, 0, 1])], np.int32)
DIPLOID_GENOTYPES = np.array([np.eye(3), np.zeros((3, 3))], np.int32)
# The rows of the totals: both alleles, the valid calls, and the heterozygous haploid ones.
TOTAL_ROWS = np.hstack([ALLELES, [[[1, 1, 1], [0, 0, 0]], [[1, 0, 1], [0, 1, 0]]]], dtype=np.int32)


class CountRequest(NamedTuple):
    grouping: Grouping
    weights: Ints
    with_totals: bool = True

    @property
    def cells(self) -> int:
        """For each variant."""
        return self.grouping.slots * len(self.weights[0]) * 2

    @property
    def totals(self) -> int:
        return self.grouping.phenotypes * TOTALS * self.with_totals

    def memory(self, variants: int, turn: int = 0) -> tuple[Ints, Ints]:
        """Flat room for the tables, with two spare cells, and for the totals."""
        tables = scratch(f"tables {turn}", (variants * self.cells + 2,), np.int32)
        return tables, scratch(f"totals {turn}", (variants * self.totals,), np.int32)

    def counts(self, tables: Ints, totals: Ints) -> Counts:
        shape = self.grouping.slots, len(self.weights[0]), 2
        return Counts(tables[:-2].reshape(-1, *shape), totals.reshape(-1, 4, 2), self.grouping)


@dataclass(frozen=True)
class Counts:
    """A test for each variant and, within it, each phenotype. Valid until the next count."""

    tables: Ints  # (variants, slots, rows, 2 columns)
    totals: Ints  # (tests, `TOTAL_ROWS`, 2 columns), over all strata
    grouping: Grouping

    def __len__(self) -> int:
        return len(self.tables) * self.grouping.phenotypes

    @property
    def alleles(self) -> Ints:
        """(effect or other allele, 2 columns, tests)"""
        return self.totals[:, :2].transpose(1, 2, 0)

    @property
    def called(self) -> Ints:
        """(2 columns, tests): the samples with a valid call."""
        return self.totals[:, 2].T

    @property
    def heterozygous_haploid(self) -> Ints:
        return self.totals[:, 3, 0] + self.totals[:, 3, 1]

    @property
    def expected(self) -> Longs:
        """The number of samples that should have a call."""
        return np.tile(self.grouping.tested, len(self.tables))

    def as_tables(self) -> Tables:
        firsts, slots = self.grouping.firsts, self.grouping.slots
        starts = np.arange(len(self.tables) + 1)[:, None] * slots + firsts[:-1]
        cells = self.tables.reshape(len(self.tables) * slots, -1)
        return Tables(cells, starts.ravel()[: len(self) + 1], int(np.diff(firsts).max()))
