"""From the sites that are tested to rows of results."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.hits import Hits, repeating
from fastmh.kernels.arrays import Ints
from fastmh.poolseq import adapted
from fastmh.poolseq.adapted import AdaptedTest
from fastmh.poolseq.design import PoolDesign
from fastmh.poolseq.kernels.parsing import BASES, POSITION, RUN
from fastmh.poolseq.kernels.rules import Indices
from fastmh.poolseq.parser import SiteBlock
from fastmh.poolseq.rules import Passed
from fastmh.stats.batch import Tables
from fastmh.stats.request import GroupRequest

Sifted = Iterable[tuple[SiteBlock, Passed]]

_KEYS = pl.Schema({"chromosome": str, "position": int, "effect_allele": str, "other_allele": str})


class PoolAnalysis(Protocol):
    """It can be pickled."""

    @property
    def design(self) -> PoolDesign: ...

    @property
    def schema(self) -> pl.Schema: ...

    def tabulate(self, sifted: Sifted, found: Collected) -> pl.DataFrame: ...


@dataclass(frozen=True)
class Statistics:
    design: PoolDesign
    request: GroupRequest
    adapted: AdaptedTest | None

    @property
    def schema(self) -> pl.Schema:
        added = {name: np.empty(0) for name in adapted.COLUMNS if self.adapted}
        numbers = pl.DataFrame(self.request.allocate(0) | added)
        return pl.Schema({**_KEYS, **numbers.schema})

    def tabulate(self, sifted: Sifted, found: Collected) -> pl.DataFrame:
        names: list[str] = []
        of_blocks = []
        for block, (sites, alleles, reads) in sifted:
            runs = np.add(sites[:, RUN], len(names), dtype=np.uint32, casting="unsafe")
            of_blocks.append((runs, sites[:, POSITION].copy(), *alleles, reads))
            names += block.chromosomes
        if not of_blocks:
            return pl.DataFrame(schema=self.schema)
        runs, positions, major, minor, reads = map(np.concatenate, zip(*of_blocks, strict=True))
        tables, bases = Tables.from_dense(tables_of(reads, self.design)), pl.Series(list(BASES))
        results = pl.DataFrame(
            {
                "chromosome": _chromosomes(names, runs),
                "position": positions,
                "effect_allele": bases.gather(major),
                "other_allele": bases.gather(minor),
                **self.request.compute(tables, found.notices),
                **(self.adapted.compute(reads, self.design) if self.adapted else {}),
            }
        )
        if hits := found.get(Hits):
            hits.offer(results, tables, repeating(self.design.labels))
        return results


def _chromosomes(names: list[str], runs: Indices) -> pl.Series:
    if len(set(names)) == 1:
        return pl.repeat(names[0], len(runs), eager=True)
    return pl.Series(names, dtype=pl.String).gather(runs)


def tables_of(reads: Ints, design: PoolDesign) -> Ints:
    """a and b are the first pool's reads of the major and the minor allele, c and d the last's."""
    replicates = len(design.replicates)
    return np.ascontiguousarray(reads[:, : 2 * replicates]).reshape(len(reads), replicates, 4)
