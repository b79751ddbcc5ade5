"""Running partitions, and gathering what they find besides their results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from fastmh.engine.hits import Hits
from fastmh.engine.shares import Partition, Share
from fastmh.notices import Notices


@dataclass
class Outcome:
    frames: list[pl.DataFrame]
    hits: Hits
    notices: Notices = field(default_factory=Notices)


def run_partition(partition: Partition, most_hits: int = 0) -> Outcome:
    outcome = Outcome([], Hits(most_hits))
    outcome.frames.append(partition.run(outcome.notices, outcome.hits))
    return outcome


def run_share(share: Share, most_hits: int) -> Outcome:
    outcome = Outcome([], Hits(most_hits))
    outcome.frames.extend(results_of(share, outcome.notices, outcome.hits))
    return outcome


def results_of(share: Share, notices: Notices, hits: Hits) -> Iterator[pl.DataFrame]:
    for partition in share.partitions(notices):
        if (frame := partition.run(notices, hits)).height:
            yield frame
