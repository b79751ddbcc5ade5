"""The counts behind each item's result: how both groups did in each stratum."""

import numpy as np
import polars as pl

from fastmh.dif.count.comparison import Comparison
from fastmh.dif.count.matching import ItemStrata, Matcher
from fastmh.dif.read.sample import Sample
from fastmh.dif.settings import Matching
from fastmh.kernels.arrays import Flags


def count_by_score(
    matcher: Matcher, matching: Matching, sample: Sample, focal: int, anchors: Flags
) -> pl.Series:
    """For each item, a list of the strata that hold both groups, as its statistics used them."""
    level = "bin" if matching.is_binned else "score" if sample.match_is_ordered else "stratum"

    def of_run(strata: ItemStrata) -> pl.Series:
        with np.errstate(divide="ignore", invalid="ignore"):
            pair = Comparison.of(strata, [0, focal], np.ones(len(strata.tops), np.bool_))
        starts = np.searchsorted(pair.items, np.arange(len(pair) + 1))
        numbers = np.arange(1.0, len(pair.items) + 1) - starts[pair.items]
        sizes = pair.cells.sum(axis=1)
        sums = (pair.cells * np.arange(pair.cells.shape[1])[:, np.newaxis]).sum(axis=1)
        sums *= np.where(strata.tops > 1, strata.step, 1)[pair.items]
        table = pl.DataFrame({level: pair.levels if sample.match_is_ordered else numbers})
        if sample.forms is not None and sample.match is None:
            table = table.with_columns(booklet=pl.Series(sample.form_names).gather(pair.booklets))
        table = table.with_columns(
            n_reference=sizes[0], sum_reference=sums[0], n_focal=sizes[1], sum_focal=sums[1]
        )
        rows = table.to_struct()
        lists = [
            rows.slice(start, size) for start, size in zip(starts, np.diff(starts), strict=False)
        ]
        return pl.Series(lists, dtype=pl.List(rows.dtype))

    return pl.concat(matcher.map(anchors, of_run))
