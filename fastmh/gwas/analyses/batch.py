"""Tests of variants and phenotypes, on their way from the counter to rows of results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastmh.gwas.counting.counts import Counts
from fastmh.kernels.arrays import Ints, Longs
from fastmh.stats.batch import Tables


@dataclass(frozen=True)
class GenotypeTests:
    places: Longs  # of each test's variant in its block
    phenotypes: Ints
    tables: Tables
    totals: Ints  # as in `Counts`

    @classmethod
    def of(cls, places: Longs, counts: Counts) -> GenotypeTests:
        each = counts.grouping.phenotypes
        phenotypes = np.tile(np.arange(each, dtype=np.int32), len(places))
        return cls(np.repeat(places, each), phenotypes, counts.as_tables(), counts.totals)

    @classmethod
    def joined(cls, batches: Sequence[GenotypeTests]) -> GenotypeTests:
        each = [
            (x.places, x.phenotypes, x.tables.cells, np.diff(x.tables.offsets), x.totals)
            for x in batches
        ]
        places, phenotypes, cells, sizes, totals = map(np.concatenate, zip(*each, strict=True))
        return cls(
            places, phenotypes, Tables.from_runs(cells, np.append(0, sizes.cumsum())), totals
        )

    def __len__(self) -> int:
        return len(self.places)

    def take(self, tests: Longs) -> GenotypeTests:
        """A copy, which outlasts the counter's memory."""
        tables = self.tables.take(tests)
        return GenotypeTests(self.places[tests], self.phenotypes[tests], tables, self.totals[tests])
