"""Sending a scan's results to a file, a pipe or a terminal."""

from __future__ import annotations

import contextlib
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import click
import polars as pl

from fastmh.cli.messages import ending_quietly_on_a_closed_pipe, noticed, say, without_notices
from fastmh.cli.pages import run_with_page
from fastmh.cli.progress import progress_bar
from fastmh.cli.summary import say_summary
from fastmh.engine import dask
from fastmh.engine.collectors import Collected, Collector
from fastmh.engine.execute import Sink, ToFolder, Watcher, execute
from fastmh.engine.hits import strength_column
from fastmh.engine.scan import Scan
from fastmh.engine.sinks import to_open_file, to_path
from fastmh.engine.summary import Summary
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import find_files
from fastmh.io.read.detect import TABLE_SUFFIXES
from fastmh.io.write import output
from fastmh.io.write.terminal import format_table
from fastmh.stats.streaming import strongest

_MOST_ROWS_SHOWN = 50
_TOP_ROWS = 20


@dataclass(frozen=True)
class Delivery:
    """Where a scan runs, and where its results go."""

    out: str | None
    report: str | None = None
    resume: bool = False
    shard: tuple[int, int] | None = None
    scheduler: str | None = None
    workers: int | None = None

    @classmethod
    def take(cls, given: dict[str, Any]) -> Delivery:
        """Removes its options from a command's."""
        return cls(**{option.name: given.pop(option.name) for option in fields(cls)})

    def __post_init__(self) -> None:
        if self.scheduler is not None and self.workers is not None:
            raise click.UsageError("--scheduler and --workers exclude each other.")
        if (self.shard or self.resume) and not self.in_parts:
            raise click.UsageError("--shard and --resume need a folder, such as --out parts/.")
        if self.shard and self.report is not None:
            raise click.UsageError("A report needs all the shards: give --report to fastmh merge.")

    @property
    def in_parts(self) -> bool:
        return self.out is not None and output.names_a_folder(
            self.out, bool(self.shard or self.resume)
        )

    @property
    def on_screen(self) -> bool:
        return self.out is None and sys.stdout.isatty()

    def require_apart(self, others: Mapping[str, str | None]) -> None:
        """`others` are the further files that options ask for."""
        named = {os.path.realpath(self.out): "--out"} if self.out else {}
        for flag, path in others.items():
            if path and (self.shard or self.resume):
                raise click.UsageError(
                    f"{flag} writes one file, so it cannot be sharded or resumed."
                )
            if path and (earlier := named.setdefault(os.path.realpath(path), flag)) != flag:
                raise click.UsageError(f"{earlier} and {flag} name the same file.")

    def deliver(
        self, scan: Scan, summarize: bool = False, also: Sequence[tuple[Scan, str]] = ()
    ) -> None:
        """`also` are further scans and their files, which are checked before any of them runs."""
        # A shard sees too little of the scan to sum it up.
        summarize &= not self.shard and "neg_log10_p" in scan.source.schema
        summaries = [Summary("phenotype" in scan.source.info.families)] if summarize else []
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(atomic_file(x, scan.source.info.paths)) for _, x in also]
            sinks = [
                to_open_file(x, file, path) for (x, path), file in zip(also, files, strict=True)
            ]
            executor = stack.enter_context(self._executor(scan))
            with self._destination(scan) as sink:
                self.run(scan, sink, executor, summaries)
            for (other, path), own in zip(also, sinks, strict=True):
                with without_notices():  # the first run has given them
                    Delivery(path).run(other, own, executor)
        for _, path in also:
            say(f"Wrote {path}.")
        for summary in summaries:
            say_summary(summary, scan, not self.on_screen)

    def run(
        self,
        scan: Scan,
        sink: Sink | ToFolder,
        executor: Any = None,
        watchers: Sequence[Watcher] = (),
    ) -> Collected:
        def run(more: Sequence[Watcher], collectors: Sequence[Collector]) -> Collected:
            with progress_bar() as progress:
                return execute(scan, sink, executor, progress, [*watchers, *more], collectors)

        return run_with_page(scan, run, self.report)

    def _executor(self, scan: Scan) -> contextlib.AbstractContextManager[Any]:
        if self.scheduler is not None:
            return dask.running_cluster(self.scheduler)
        if self.workers is not None:
            return dask.local_cluster(self.workers, max(scan.threads // self.workers, 1))
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def _destination(self, scan: Scan) -> Iterator[Sink | ToFolder]:
        if self.out is None:
            yield from _screen() if self.on_screen else _pipe(scan)
            return
        yield to_path(scan, self.out, self.shard, self.resume)
        if not self.in_parts:
            beside = scan.format.companion(self.out)
            say(f"Wrote {self.out}{f' and {beside.path}' if beside else ''}.")
            return
        done = "Once all shards have run, this" if self.shard else f"Wrote {self.out}. This"
        adjusts = " and adjusts their p-values" if scan.is_adjusted else ""
        say(f"{done} joins the parts{adjusts}: fastmh merge {shlex.quote(self.out)} --out FILE")


def _screen() -> Iterator[Sink]:
    """All rows if they fit a screen, else those with the smallest p."""
    kept, total = pl.DataFrame(), 0

    def keep(frames: Iterator[pl.DataFrame], _: Collected) -> None:
        nonlocal kept, total
        kept, total = pl.DataFrame(), 0
        for frame in frames:
            kept = pl.concat([kept, frame]) if total else frame
            total += frame.height
            if total > _MOST_ROWS_SHOWN:
                strength = kept[strength_column(kept.columns)].fill_nan(-1).to_numpy()
                kept = kept[strongest(strength, _TOP_ROWS)]

    yield keep
    print(format_table(kept, shutil.get_terminal_size().columns))
    if total > kept.height:
        say(f"These have the smallest p of {total:,} tests. --out FILE saves them all.")


def _pipe(scan: Scan) -> Iterator[Sink]:
    """Nothing is sent until all is done: a reader could take part of a scan for the whole."""
    with tempfile.TemporaryFile(prefix="fastmh-") as spool:
        yield to_open_file(scan, spool, None)
        spool.seek(0)
        with ending_quietly_on_a_closed_pipe():
            shutil.copyfileobj(spool, sys.stdout.buffer)


def open_parts(folder: str, adjust: list[str], threads: int | None) -> Scan:
    """The stored results, in the format that their scan asked for."""
    from fastmh.engine.parts.merge import PartsSource
    from fastmh.gwas.analyses.ssf import SsfFormat
    from fastmh.poolseq.popoolation import PopoolationFormat

    source = PartsSource(folder, threads)
    if (layout := source.info.options.get("format")) is None:
        return Scan(source, threads, adjust or source.info.options["adjust"])
    if adjust:
        raise click.UsageError(f"The format {layout} has no place for adjusted p-values.")
    formats = {"gwas-ssf": SsfFormat, "popoolation2": PopoolationFormat}
    return Scan(source, threads, None, formats[layout]())


def deliver_frame(
    compute: Callable[[], pl.DataFrame],
    out: str | None,
    inputs: Iterable[str],
    options: Mapping[str, Any],
    show: Callable[[pl.DataFrame, int], str] = format_table,
) -> None:
    """For results that are one frame. A bad `out` is found before `compute` runs."""
    if out is not None:
        kind = output.format_of(out)
        stored = [name for name in inputs if _can_be_reread(name)]
        paths = [file.path for file in find_files(stored, TABLE_SUFFIXES)]
        with atomic_file(out, paths) as file, progress_bar("Working"):
            frame = compute()
            output.write_frames(iter([frame]), frame.schema, file, kind, options, noticed.record)
        say(f"Wrote {out}.")
        return
    with progress_bar("Working"):
        frame = compute()
    with ending_quietly_on_a_closed_pipe():
        if sys.stdout.isatty():
            print(show(frame, shutil.get_terminal_size().columns))
        else:
            output.write_frames(iter([frame]), frame.schema, sys.stdout.buffer, "tsv", options)


def _can_be_reread(name: str) -> bool:
    return name != "-" and (os.path.isfile(name) or os.path.isdir(name) or not os.path.exists(name))
