"""Running partitions, and gathering what they find besides their results."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from fastmh.engine.hits import Hits
from fastmh.engine.plan import ListedPart, Part, Partition
from fastmh.notices import Notices


class Outcome(NamedTuple):
    frames: list[pl.DataFrame]
    notices: Notices
    hits: pl.DataFrame


def run_partition(partition: Partition, most_hits: int = 0) -> Outcome:
    return run_share(ListedPart((partition,)), most_hits)


def run_share(share: Part, most_hits: int) -> Outcome:
    notices, hits = Notices(), Hits(most_hits)
    return Outcome(list(results_of(share, notices, hits)), notices, hits.frame)


def results_of(share: Part, notices: Notices, hits: Hits) -> Iterator[pl.DataFrame]:
    for partition in share.partitions(notices):
        if (frame := partition.run(notices, hits)).height:
            yield frame
