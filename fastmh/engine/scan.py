"""`Scan`: a job that is described but not yet run."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import IO, Any, Protocol, TypeVar

import polars as pl

from fastmh.engine.adjusting import adjusted
from fastmh.engine.execute import Outcome, run_partition, run_share
from fastmh.engine.executors import check_executor, run_jobs
from fastmh.engine.hits import Hits
from fastmh.engine.source import Progress, Source, StartOver
from fastmh.errors import InputError
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import PathLike
from fastmh.io.lazy import as_lazy
from fastmh.io.read.table import require_unforked
from fastmh.io.write import output
from fastmh.kernels.threads import thread_count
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

    The ``scan_*`` functions make one. Each method reads the input anew, a batch at a time, on
    this process's threads; or, given a Dask client or a ``concurrent.futures.Executor`` as
    ``executor``, on its workers, which read the files themselves. The results are the same.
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

    def collect(self, *, executor: Any = None) -> pl.DataFrame:
        """All the results, in memory."""
        empty = pl.DataFrame(schema=self.schema)
        return self._consume(lambda frames: pl.concat([empty, *frames]), executor)

    def batches(self, *, executor: Any = None) -> Iterator[pl.DataFrame]:
        """The results a batch at a time. No test is split between batches, or comes twice."""
        _require_runnable(executor)
        if executor is None:
            self._source.settle()
        notices = Notices()
        yield from self._run(notices, executor)
        notices.issue()

    def lazy(self, *, executor: Any = None) -> pl.LazyFrame:
        """The results as a polars query, which streams: filter it to keep only the hits."""
        return as_lazy(partial(self.batches, executor=executor), self.schema)

    def write(
        self,
        path: PathLike,
        *,
        executor: Any = None,
        shard: tuple[int, int] | None = None,
        resume: bool = False,
    ) -> None:
        """Write the results as the extension says: .parquet, .arrow, .csv, .tsv or .xlsx.

        The file appears only when it is complete. Until then, an earlier one stays as it was.

        A path that ends with a slash is a folder, which gets a Parquet file for each part of the
        scan; ``fastmh merge`` joins them and adjusts their p-values. With ``shard=(i, n)`` only
        share i of n is done, counting from 1; with ``resume``, only what the folder lacks.
        """
        if output.names_a_folder(path, shard is not None or resume):
            self._write_parts(path, executor, shard, resume)
            return
        if shard is not None or resume:
            raise InputError(f"Shards and resuming write to a folder, such as parts/, not {path}.")
        kind = self._format_of(path)
        output.refuse_overwrite(path, self._source.files)
        with atomic_file(path) as file:
            self._write_to(file, kind, executor)

    def _format_of(self, path: PathLike) -> str:
        return output.format_of(path)

    def _write_to(self, file: IO[bytes], kind: str, executor: Any = None) -> None:
        def write(frames: Iterator[pl.DataFrame]) -> None:
            if file.tell():  # ext4 would flush a truncated file as it is closed, even a new one
                file.seek(0)
                file.truncate()
            options = {**self._source.options, "adjust": self._adjustment.methods}
            output.write_frames(frames, self.schema, file, kind, options, lambda: self._notices)

        self._consume(write, executor)

    def _write_parts(
        self, path: PathLike, executor: Any, pair: tuple[int, int] | None, resume: bool
    ) -> None:
        from fastmh.engine.parts.folder import (
            Folder,  # 20 ms that other scans are spared
            Shard,  # 20 ms that other scans are spared
        )
        from fastmh.engine.parts.merge import PartsSource

        _require_runnable(executor)
        source, shard = self._source, None if pair is None else Shard.parse(pair)
        if (shard or resume) and (source.in_memory or any(file.is_pipe for file in source.files)):
            raise InputError("Shards and resuming need the input in files, to know it again.")
        folder = Folder.claim(path, source, self._adjustment.methods, shard)
        notices = folder.fill(shard, resume, executor, self._threads, self._progress)
        if self._watchers and shard is None:
            stored = Scan(PartsSource(path), self._threads, self._adjustment.methods)
            stored._watchers, stored._hits = self._watchers, self._hits
            deque(stored._run(Notices(), None), 0)
            self._notices = stored._notices
        notices.issue()

    def _consume(self, consumer: Callable[[Iterator[pl.DataFrame]], T], executor: Any = None) -> T:
        """Run for a consumer that can begin again, which spares the source a pass ahead."""
        _require_runnable(executor)
        notices = Notices()
        frames = self._run(notices, executor)
        try:
            result = consumer(frames)
        except StartOver:
            return self._consume(consumer, executor)
        finally:
            frames.close()
        notices.issue()
        return result

    def _run(self, notices: Notices, executor: Any) -> Generator[pl.DataFrame, None, None]:
        for watcher in self._watchers:
            watcher.begin()
        frames = self._results(notices, executor)
        frames = adjusted(frames, self._adjustment) if self._adjustment.methods else frames
        with contextlib.closing(frames):
            for frame in frames:
                for watcher in self._watchers:
                    watcher.add(frame)
                yield frame
        self._notices = [*self._source.findings, *notices.messages()]

    def _results(self, notices: Notices, executor: Any) -> Generator[pl.DataFrame, None, None]:
        jobs = self._jobs(notices) if executor is None else self._remote_jobs(notices)
        outcomes = run_jobs(jobs, self._source.common, executor, self._threads)
        from_jobs = Notices()
        self._hits.clear()
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                from_jobs.merge(outcome.notices)
                self._hits.merge(outcome.hits)
                yield from outcome.frames
        notices.merge(from_jobs)

    def _jobs(self, notices: Notices) -> Iterator[Callable[[], Outcome]]:
        for partition in self._source.partitions(notices, self._progress):
            yield partial(run_partition, partition, self._hits.most)

    def _remote_jobs(self, notices: Notices) -> Iterator[Callable[[], Outcome]]:
        for share, end in self._source.plan(notices):
            yield partial(run_share, share, self._hits.most)
            self._progress(end)


def _require_runnable(executor: Any) -> None:
    require_unforked()
    check_executor(executor)
