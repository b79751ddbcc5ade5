"""What the analyses of single variants share: counting a block, and putting its rows in order."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.counter import count
from fastmh.gwas.counting.counts import CountRequest, Counts
from fastmh.gwas.formats.base import Block
from fastmh.kernels.arrays import Flags, Longs


def by_inheritance(
    block: Block, wanted: Flags | bool = True
) -> Iterator[tuple[Inheritance, Longs, Longs]]:
    """The places of each kind's variants in the block, and their rows in its calls."""
    kinds, rows = (block.variants[name].to_numpy() for name in ("inheritance", "row"))
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        if len(places := np.flatnonzero((kinds == kind) & wanted)):
            yield Inheritance(kind), places, rows[places]


def count_block(
    block: Block, requests_for: Callable[[Inheritance], Sequence[CountRequest]]
) -> Iterator[tuple[Longs, Iterator[Counts]]]:
    """As `count`, with places in the block's variants."""
    for kind, alike, rows in by_inheritance(block):
        for places, counts in count(block.calls, rows, requests_for(kind)):
            yield alike[places], counts


def in_order(frames: Sequence[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """By their variants' `row`."""
    if not frames:
        return pl.DataFrame(schema=schema)
    results = pl.concat(frames, rechunk=True)
    rows, results = results["row"], results[schema.names()]
    return results if rows.is_sorted() else results[np.argsort(rows.to_numpy(), kind="stable")]
