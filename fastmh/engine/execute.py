"""Running a scan. All the state of a run is here, so one scan can be run many times at once."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import polars as pl

from fastmh.engine.adjusting import adjusted
from fastmh.engine.collectors import Collected, Collector
from fastmh.engine.executors import check_executor, run_jobs
from fastmh.engine.formats import OutputFormat
from fastmh.engine.plan import ListedPart, Part, results_of
from fastmh.engine.shuffled import FAMILYWISE, Minima
from fastmh.engine.source import Progress, Source, StartOver, no_progress
from fastmh.io.files.input import PathLike
from fastmh.notices import Notices
from fastmh.stats.adjust import Adjustment

Frames = Generator[pl.DataFrame, None, None]
# Takes the results, after which the collectors are complete. It may be called again, to start over.
Sink = Callable[[Iterator[pl.DataFrame], Collected], None]


class Watcher(Protocol):
    """Sees a scan's results go by, in fastmh's own columns."""

    def begin(self) -> None:
        """Forget all earlier batches."""

    def add(self, results: pl.DataFrame) -> None: ...

    def finish(self, found: Collected) -> None: ...


@dataclass(frozen=True)
class ToFolder:
    """In place of a sink: each part is written by whoever runs it."""

    path: PathLike
    shard: tuple[int, int] | None = None
    resume: bool = False


@dataclass(frozen=True, eq=False)
class ScanSpec:
    source: Source
    threads: int
    adjustment: Adjustment
    format: OutputFormat

    @property
    def own_schema(self) -> pl.Schema:
        """The columns before `format` converts them."""
        added = self.adjustment.columns
        if Collected(self.source.info.collectors).get(Minima):
            added[FAMILYWISE] = pl.Float64()
        return pl.Schema({**self.source.schema, **added})

    @property
    def is_adjusted(self) -> bool:
        """Whether some columns need the whole scan."""
        return self.own_schema != self.source.schema

    @property
    def schema(self) -> pl.Schema:
        """The names and types of the result columns."""
        return self.format.convert(pl.DataFrame(schema=self.own_schema), Notices()).schema

    @property
    def options(self) -> dict[str, Any]:
        """As they are recorded with the results."""
        return {**self.source.info.options, "adjust": self.adjustment.methods}


def all_notices(scan: ScanSpec, found: Collected) -> Notices:
    """Those from opening the input, and those of a run."""
    notices = Notices()
    notices.merge(scan.source.info.notices)
    notices.merge(found.notices)
    return notices


def execute(
    scan: ScanSpec,
    sink: Sink | ToFolder,
    executor: Any = None,
    progress: Progress = no_progress,
    watchers: Sequence[Watcher] = (),
    collectors: Sequence[Collector] = (),
) -> Collected:
    """Gives the run's notices, which it has issued, and filled copies of the `collectors`."""
    check_executor(executor)
    found = Collected([*scan.source.info.collectors, *collectors]).empty()
    if isinstance(sink, ToFolder):
        return _fill_folder(scan, sink, executor, progress, watchers, found)
    while True:  # a sink can begin again, which spares the source a pass ahead
        try:
            with contextlib.closing(_frames(scan, found, executor, progress, watchers)) as frames:
                sink(frames, found)
        except StartOver:
            found = found.empty()
        else:
            found.notices.issue()
            return found


def stream(scan: ScanSpec, executor: Any = None) -> Generator[pl.DataFrame, None, Collected]:
    """For a consumer that cannot give results back."""
    check_executor(executor)
    if executor is None:
        scan.source.settle()
    found = Collected(scan.source.info.collectors).empty()
    yield from _frames(scan, found, executor)
    found.notices.issue()
    return found


def discard(frames: Iterator[pl.DataFrame], _: Collected) -> None:
    """The sink of a run that is only watched."""
    deque(frames, 0)


def _fill_folder(
    scan: ScanSpec,
    target: ToFolder,
    executor: Any,
    progress: Progress,
    watchers: Sequence[Watcher],
    found: Collected,
) -> Collected:
    from fastmh.engine.parts.folder import Folder  # 20 ms that other scans are spared
    from fastmh.engine.parts.merge import PartsSource

    folder = Folder.claim(target.path, scan.source, scan.options, target.shard, target.resume)
    notices = folder.fill(executor, scan.threads, progress)
    if watchers and target.shard is None:
        stored = ScanSpec(PartsSource(target.path), scan.threads, scan.adjustment, OutputFormat())
        discard(_frames(stored, found, watchers=watchers), found)
    notices.issue()
    return found


def _frames(
    scan: ScanSpec,
    found: Collected,
    executor: Any = None,
    progress: Progress = no_progress,
    watchers: Sequence[Watcher] = (),
) -> Frames:
    for watcher in watchers:
        watcher.begin()
    frames = _results(scan, found, executor, progress)
    frames = adjusted(frames, scan.adjustment, found) if scan.is_adjusted else frames
    with contextlib.closing(frames):
        for frame in frames:
            for watcher in watchers:
                watcher.add(frame)
            yield scan.format.convert(frame, found.notices)
    for watcher in watchers:
        watcher.finish(found)


def _results(scan: ScanSpec, found: Collected, executor: Any, progress: Progress) -> Frames:
    def parts() -> Iterator[Part]:
        if executor is None:
            for partition in scan.source.partitions(found.notices, progress):
                yield ListedPart((partition,))
            return
        for part, end in scan.source.plan(found.notices):
            yield part
            progress(end)

    # Planning runs ahead by as many jobs as there are threads, so its notices are kept apart.
    of_jobs = found.empty()
    jobs = (partial(_run_part, part, found.empty()) for part in parts())
    with contextlib.closing(run_jobs(jobs, scan.source.common, executor, scan.threads)) as outcomes:
        for frames, of_job in outcomes:
            of_jobs.merge(of_job)
            yield from frames
    found.merge(of_jobs)


def _run_part(part: Part, found: Collected) -> tuple[list[pl.DataFrame], Collected]:
    return list(results_of(part, found)), found
