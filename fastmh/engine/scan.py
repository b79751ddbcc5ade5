"""`Scan`: a job that is described but not yet run."""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import IO, Protocol, TypeVar

import polars as pl

from fastmh.engine.adjusting import adjusted
from fastmh.engine.hits import Hits
from fastmh.engine.running import run_partition
from fastmh.engine.source import Progress, Source, StartOver
from fastmh.io import output
from fastmh.io.atomic import atomic_file
from fastmh.io.files import PathLike
from fastmh.io.lazy import as_lazy
from fastmh.io.table import require_unforked
from fastmh.kernels.threads import map_in_order, thread_count
from fastmh.notices import Notices
from fastmh.stats.adjust import Adjustment

T = TypeVar("T")


class Watcher(Protocol):
    """Sees a scan's results go by."""

    def begin(self) -> None:
        """Forget all earlier batches."""

    def add(self, results: pl.DataFrame) -> None: ...


class Scan:
    """The results of a scan, a row per test, in the order of the input.

    The ``scan_*`` functions make one. Each method reads the input anew, a batch at a time.
    """

    def __init__(
        self, source: Source, threads: int | None = None, adjust: str | Iterable[str] | None = None
    ) -> None:
        self._source = source
        self._adjustment = Adjustment.parse(adjust, source.schema, None, source.families)
        self._threads = thread_count(threads)
        self._progress: Progress = lambda _: None
        self._watchers: list[Watcher] = []
        self._hits = Hits()
        self._notices: list[str] = []  # all of the last run's

    def __repr__(self) -> str:
        return f"<fastmh.Scan with the columns {', '.join(self.schema)}>"

    @property
    def schema(self) -> pl.Schema:
        """The names and types of the result columns."""
        return pl.Schema({**self._source.schema, **self._adjustment.columns})

    def collect(self) -> pl.DataFrame:
        """All the results, in memory."""
        empty = pl.DataFrame(schema=self.schema)
        return self._consume(lambda frames: pl.concat([empty, *frames]))

    def batches(self) -> Iterator[pl.DataFrame]:
        """The results a batch at a time. No test is split between batches, or comes twice."""
        require_unforked()
        self._source.settle()
        notices = Notices()
        yield from self._run(notices)
        notices.issue()

    def lazy(self) -> pl.LazyFrame:
        """The results as a polars query, which streams: filter it to keep only the hits."""
        return as_lazy(self.batches, self.schema)

    def write(self, path: PathLike) -> None:
        """Write the results as the extension says: .parquet, .arrow, .csv, .tsv or .xlsx.

        The file appears only when it is complete. Until then, an earlier one stays as it was.
        """
        kind = output.format_of(path)
        output.refuse_overwrite(path, self._source.files)
        with atomic_file(path) as file:
            self._write_to(file, kind)

    def _write_to(self, file: IO[bytes], kind: str) -> None:
        def write(frames: Iterator[pl.DataFrame]) -> None:
            file.seek(0)
            file.truncate()
            options = {**self._source.options, "adjust": self._adjustment.methods}
            output.write_frames(frames, self.schema, file, kind, options, lambda: self._notices)

        self._consume(write)

    def _consume(self, consumer: Callable[[Iterator[pl.DataFrame]], T]) -> T:
        """Run for a consumer that can begin again, which spares the source a pass ahead."""
        require_unforked()
        notices = Notices()
        frames = self._run(notices)
        try:
            result = consumer(frames)
        except StartOver:
            return self._consume(consumer)
        finally:
            frames.close()
        notices.issue()
        return result

    def _run(self, notices: Notices) -> Generator[pl.DataFrame, None, None]:
        for watcher in self._watchers:
            watcher.begin()
        frames = self._run_partitions(notices)
        frames = adjusted(frames, self._adjustment) if self._adjustment.methods else frames
        with contextlib.closing(frames):
            for frame in frames:
                for watcher in self._watchers:
                    watcher.add(frame)
                yield frame
        self._notices = [*self._source.findings, *notices.messages()]

    def _run_partitions(self, notices: Notices) -> Generator[pl.DataFrame, None, None]:
        partitions = self._source.partitions(notices, self._progress)
        run = partial(run_partition, most_hits=self._hits.most)
        from_partitions, self._hits.frame = Notices(), pl.DataFrame()
        for outcome in map_in_order(run, partitions, self._threads):
            from_partitions.merge(outcome.notices)
            self._hits.merge(outcome.hits.frame)
            yield from filter(len, outcome.frames)
        notices.merge(from_partitions)
