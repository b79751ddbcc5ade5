"""--mperm: empirical p-values of the CMH test, from shuffles of case status within the clusters."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.engine.shuffled import Minima
from fastmh.errors import InputError
from fastmh.gwas.analyses.by_variant import by_inheritance
from fastmh.gwas.analyses.permutation import Permutation
from fastmh.gwas.counting.counts import ALLELES
from fastmh.gwas.counting.shuffles import Shuffles
from fastmh.gwas.formats.base import Block
from fastmh.gwas.kernels.empirical import tally_shuffles
from fastmh.gwas.plink.flags import PlinkFlags
from fastmh.gwas.plink.layout import LineLayout, printed
from fastmh.gwas.samples.design import Design
from fastmh.kernels.arrays import Ints
from fastmh.stats.association import sum_association
from fastmh.stats.batch import Tables
from fastmh.stats.groups import upper_tail


def permutation_of(flags: PlinkFlags) -> Permutation | None:
    seeds = flags.given.get("seed", [])
    if not all(re.fullmatch("[0-9]{1,10}", word) for word in seeds):
        raise InputError(f"--seed needs whole numbers from 0, not {' '.join(seeds)!r}.")
    if "mperm" not in flags:
        return None
    if not re.fullmatch("[0-9]{1,10}", count := flags.given["mperm"][0]):
        raise InputError(f"--mperm needs a whole number, not {count!r}.")
    seed = functools.reduce(lambda x, word: (x * 4294967311 + int(word)) % (1 << 63), seeds, 0)
    return Permutation.parse({"permutations": int(count), "seed": seed if seeds else None})


@dataclass(frozen=True)
class MaxT:
    shuffles: Mapping[int, Shuffles]  # by report, whose number as text is its family in `Minima`
    id_width: int
    as_counts: bool

    @classmethod
    def of(
        cls,
        permutation: Permutation,
        designs: Mapping[int, Design],
        by_id: Ints,
        id_width: int,
        flags: PlinkFlags,
    ) -> MaxT:
        each = Shuffles.of_each(designs.values(), by_id, permutation.count, permutation.seed)
        shuffles = dict(zip(designs, each, strict=True))
        return cls(shuffles, id_width, any(flags.has(x, "perm-count") for x in ("mh", "bd")))

    @property
    def layout(self) -> LineLayout:
        return LineLayout({"CHR": 4, "SNP": self.id_width, "EMP1": 12, "EMP2": 12}, end=" ")

    def with_tallies(self, block: Block, rows: pl.DataFrame, minima: Minima) -> pl.DataFrame:
        """Fills `minima`, and the `beaten` of these reports' rows: by how many shuffles."""
        beaten, reports = np.zeros(rows.height), rows["report"].to_numpy()
        for i, shuffles in self.shuffles.items():
            own = np.flatnonzero(reports == i)
            places = block.variants["row"].to_numpy().searchsorted(rows["row"].to_numpy()[own])
            among = np.full(block.variants.height, -1)
            among[places], highest = own, np.zeros(shuffles.count)
            for kind, alike, numbers in by_inheritance(block, among >= 0):
                observed = rows["chi2"].to_numpy()[among[alike]]
                halves = np.zeros(len(alike), np.int64)
                for *tests, tables in shuffles.tables(block.calls, numbers, kind, ALLELES):
                    sums = sum_association(Tables.from_dense(tables))
                    given = (sums.deviation, sums.variance), (tests[0], tests[1]), observed
                    tally_shuffles(*given, halves, highest)
                beaten[among[alike]] = np.where(np.isnan(observed), np.nan, halves / 2)
            strongest = minima.of(str(i))
            np.maximum(strongest, upper_tail(highest, np.ones(len(highest)))[1], out=strongest)
        return rows.with_columns(beaten=beaten)

    def lines(self, i: int, tests: pl.DataFrame, minima: Minima, most_p: float | None) -> pl.Series:
        draws, beaten = minima.shuffles + 1, tests["beaten"].to_numpy()
        family = pl.repeat(str(i), tests.height, eager=True)
        pointwise = (beaten + 1) / draws
        familywise = minima.familywise(tests["neg_log10_p"], family).to_numpy()
        columns = [printed(pointwise), printed(familywise)]
        if self.as_counts:
            columns = [printed(x, digits=9) for x in (beaten, np.round(familywise * draws) - 1)]
        lines = self.layout.lines([*tests["CHR", "id"], *columns])
        return lines if most_p is None else lines.filter(pointwise <= most_p)
