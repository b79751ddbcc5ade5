"""The units of a scan's work.

A partition is the tests that one thread counts and computes in one go. A part is a run of
partitions: it goes to a worker or a cluster job, and is one file of a scan's folder.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.notices import Notices

# A scan has about this many parts, or more once they reach their largest size.
USUAL_PARTS = 64
MOST_PARTITIONS = 16


class Partition(Protocol):
    """It needs nothing from the others, and can be pickled."""

    def run(self, found: Collected) -> pl.DataFrame: ...


class Part(Protocol):
    """It is described in few bytes: whoever runs it reads the input."""

    def partitions(self, notices: Notices) -> Iterable[Partition]: ...


# Each part comes with the fraction of the input at which it ends, which identifies the cuts.
Plan = Iterator[tuple[Part, float]]


@dataclass(frozen=True)
class ListedPart:
    listed: tuple[Partition, ...]

    def partitions(self, notices: Notices) -> Iterable[Partition]:
        return self.listed


def results_of(part: Part, found: Collected) -> Iterator[pl.DataFrame]:
    for partition in part.partitions(found.notices):
        if (frame := partition.run(found)).height:
            yield frame


def in_parts(
    partitions: Iterable[tuple[Partition, float]], start: float = 0.0, most: int = MOST_PARTITIONS
) -> Plan:
    """Partitions, each with the fraction of the input at its end, in parts worth sending."""
    held: list[Partition] = []
    for partition, end in partitions:
        held.append(partition)
        if len(held) == most or end - start >= 1 / USUAL_PARTS:
            yield ListedPart(tuple(held)), end
            held, start = [], end
    if held:
        yield ListedPart(tuple(held)), end


def say_unsplit(name: str, advice: str, notices: Notices) -> None:
    notices.add(
        "An input file that cannot be split is read whole by one thread. This scan has {count}, "
        f"such as {{example}}. {advice}",
        example=name,
    )
