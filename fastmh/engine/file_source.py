"""Files that are scanned one after another, each cut into partitions of its own."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.plan import MOST_PARTITIONS, Partition, Plan, in_parts, say_unsplit
from fastmh.engine.source import Progress, Source
from fastmh.io.files.input import InputFile, fractions_of
from fastmh.notices import Notices

B = TypeVar("B")

# Gives one partition's input in blocks, each as much as is decoded at once. It can be pickled.
Reader = Callable[[Notices], Iterator[B]]
Analyse = Callable[[Iterator[B], Collected], pl.DataFrame]


@dataclass(frozen=True)
class FilePartition(Generic[B]):
    read: Reader[B]
    analyse: Analyse[B]

    def run(self, found: Collected) -> pl.DataFrame:
        return self.analyse(self.read(found.notices), found)


@dataclass(frozen=True)
class FileJob(Generic[B]):
    """A file and what is made of it. Where the file cannot be split, this is its only part."""

    file: InputFile
    # In order, each with the fraction of the file that it completes.
    readers: Callable[[Notices], Iterable[tuple[Reader[B], float]]]
    analyse: Analyse[B]
    unsplit_advice: str | None  # None if the readers are ranges of the file, and hold no data
    most_partitions: int = MOST_PARTITIONS  # in a part

    def partitions(self, notices: Notices) -> Iterator[Partition]:
        return (partition for partition, _ in self.placed(0, 1, notices))

    def placed(
        self, start: float, end: float, notices: Notices
    ) -> Iterator[tuple[Partition, float]]:
        for read, done in self.readers(notices):
            yield FilePartition(read, self.analyse), start + float(done) * (end - start)


class FileSource(Source):
    @abstractmethod
    def jobs(self, notices: Notices, in_parts: bool) -> Sequence[FileJob[Any]]:
        """Only the cuts of a run `in_parts` are stored, so those of another may change."""

    def partitions(self, notices: Notices, progress: Progress) -> Iterator[Partition]:
        for job, span in _with_spans(self.jobs(notices, in_parts=False)):
            for partition, end in job.placed(*span, notices):
                yield partition
                progress(end)

    def plan(self, notices: Notices) -> Plan:
        for job, (start, end) in _with_spans(self.jobs(notices, in_parts=True)):
            if job.unsplit_advice is None:
                yield from in_parts(job.placed(start, end, notices), start, job.most_partitions)
            else:
                say_unsplit(job.file.name, job.unsplit_advice, notices)
                yield job, end


def _with_spans(jobs: Sequence[FileJob[B]]) -> Iterator[tuple[FileJob[B], tuple[float, float]]]:
    return zip(jobs, fractions_of(job.file.size for job in jobs), strict=True)
