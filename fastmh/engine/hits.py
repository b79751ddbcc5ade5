"""The strongest results with the tables behind them, gathered as a scan runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.stats.adjust import log_column, main_p
from fastmh.stats.batch import Tables

Rows = NDArray[np.int64]

MOST_STRATA = 20_000  # over all hits; the weaker ones give way


@dataclass
class Hits:
    """`frame` has the `most` strongest results, each with its `strata` and their cells."""

    most: int = 0
    frame: pl.DataFrame = field(default_factory=pl.DataFrame)

    def offer(
        self,
        results: pl.DataFrame,
        tables: Tables,
        labels_of: Callable[[Rows], pl.Series],
        cells: Sequence[str] = "abcd",
    ) -> None:
        """`tables` has a test for each result, and `labels_of` names rows of its cells."""
        if not self.most or "strata" in results:
            return
        strength = results[_strength(results)].to_numpy()
        bar = self.frame[_strength(results)][-1] if self.frame.height == self.most else -1
        tests = np.flatnonzero(strength > bar)
        if len(tests) > self.most:
            least = np.partition(strength[tests], -self.most)[-self.most]
            tests = tests[strength[tests] >= least]
        tests = tests[np.argsort(-strength[tests], kind="stable")[: self.most]]
        sizes = tables.offsets[tests + 1] - tables.offsets[tests]
        if not len(tests := tests[sizes.cumsum() <= MOST_STRATA]):
            return
        sizes = sizes[: len(tests)]
        hit = np.repeat(np.arange(len(tests)), sizes)
        rows = np.arange(len(hit)) + (tables.offsets[tests] - (sizes.cumsum() - sizes))[hit]
        counts = pl.DataFrame(tables.cells[rows].astype(np.float64), list(cells), orient="row")
        strata = counts.insert_column(0, labels_of(rows).cast(pl.String).alias("stratum"))
        listed = pl.DataFrame({"hit": hit, "strata": strata.to_struct()})
        lists = listed.group_by("hit", maintain_order=True).agg("strata")["strata"]
        self.merge(results[tests].with_columns(lists))

    def merge(self, later: pl.DataFrame) -> None:
        if self.most and later.height:
            both = pl.concat([self.frame, later]) if self.frame.height else later
            best = both.sort(_strength(both), descending=True, maintain_order=True).head(self.most)
            self.frame = best.filter(pl.col("strata").list.len().cum_sum() <= MOST_STRATA)


def repeating(labels: Sequence[object]) -> Callable[[Rows], pl.Series]:
    """For `Hits.offer`, where every test has the same strata."""
    return lambda rows: pl.Series(labels).gather(rows % len(labels))


def _strength(results: pl.DataFrame) -> str:
    return log_column(main_p(results.columns))
