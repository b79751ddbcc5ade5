"""Shares: the pieces of a scan that go to a worker or a cluster job, and become one part each."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from fastmh.engine.hits import Hits
from fastmh.notices import Notices

# A scan has about this many parts, or more once they reach their largest size.
USUAL_PARTS = 64
MOST_PARTITIONS = 16


class Partition(Protocol):
    """A batch of tests that needs nothing from the others, and can be pickled."""

    def run(self, notices: Notices, hits: Hits) -> pl.DataFrame: ...


class Part(Protocol):
    """Consecutive partitions, described in few bytes: whoever runs them reads the input."""

    def partitions(self, notices: Notices) -> Iterable[Partition]: ...


# Each part comes with the fraction of the input at which it ends, which identifies the cuts.
Plan = Iterator[tuple[Part, float]]


@dataclass(frozen=True)
class ListedPart:
    listed: tuple[Partition, ...]

    def partitions(self, notices: Notices) -> Iterable[Partition]:
        return self.listed


@dataclass(frozen=True)
class StreamedPart:
    """Input that can only be read in order. `read` must be fit to pickle."""

    read: Callable[[Notices], Iterable[Partition]]

    def partitions(self, notices: Notices) -> Iterable[Partition]:
        return self.read(notices)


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
        "{count} input file(s), such as {example}, cannot be split, so each is read whole by one "
        f"thread. {advice}",
        example=name,
    )
