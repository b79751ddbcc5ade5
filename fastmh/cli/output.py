"""Sending a scan's results to a file, a pipe or a terminal."""

from __future__ import annotations

import contextlib
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import click
import polars as pl

from fastmh.cli.messages import ending_quietly_on_a_closed_pipe, noticed, say
from fastmh.cli.progress import progress_bar
from fastmh.engine import dask
from fastmh.engine.scan import Scan
from fastmh.io.files.atomic import atomic_file
from fastmh.io.files.input import find_files
from fastmh.io.read.detect import TABLE_SUFFIXES
from fastmh.io.write import output
from fastmh.io.write.terminal import format_table
from fastmh.stats.adjust import log_column, main_p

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

    def executor(self, scan: Scan) -> contextlib.AbstractContextManager[Any]:
        if self.scheduler is not None:
            return dask.running_cluster(self.scheduler)
        if self.workers is not None:
            return dask.local_cluster(self.workers, max(scan._threads // self.workers, 1))
        return contextlib.nullcontext()

    def deliver(self, scan: Scan) -> None:
        with self.executor(scan) as executor:
            self.deliver_on(executor, scan)

    def deliver_on(self, executor: Any, scan: Scan) -> None:
        with contextlib.ExitStack() as stack:
            if self.report is not None:
                from fastmh.cli.commands.report import reporting_on

                stack.enter_context(reporting_on(scan, self.report))
            if self.out is not None:
                self._write(scan, self.out, executor)
            elif self.on_screen:
                _show(scan, executor)
            else:
                _pipe(scan, executor)

    def _write(self, scan: Scan, out: str, executor: Any) -> None:
        with progress_bar() as scan._progress:
            scan.write(out, executor=executor, shard=self.shard, resume=self.resume)
        if not self.in_parts:
            say(f"Wrote {out}.")
            return
        done = "Once all shards have run, this" if self.shard else f"Wrote {out}. This"
        adjusts = " and adjusts their p-values" * bool(scan._adjustment.methods)
        say(f"{done} joins the parts{adjusts}: fastmh merge {shlex.quote(out)} --out FILE")


def _show(scan: Scan, executor: Any) -> None:
    with progress_bar() as scan._progress:
        shown, total = scan._consume(_strongest, executor)
    print(format_table(shown, shutil.get_terminal_size().columns))
    if total > shown.height:
        say(f"These have the smallest p of {total:,} tests. --out FILE saves them all.")


def _pipe(scan: Scan, executor: Any) -> None:
    """Nothing is sent until all is done: a reader could take part of a scan for the whole."""
    with tempfile.TemporaryFile(prefix="fastmh-") as spool:
        with progress_bar() as scan._progress:
            scan._write_to(spool, "tsv", executor)
        spool.seek(0)
        with ending_quietly_on_a_closed_pipe():
            shutil.copyfileobj(spool, sys.stdout.buffer)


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
        output.refuse_overwrite(out, find_files(stored, TABLE_SUFFIXES))
        with atomic_file(out) as file, progress_bar("Working"):
            frame = compute()
            output.write_frames(iter([frame]), frame.schema, file, kind, options, noticed.copy)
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


def _strongest(frames: Iterator[pl.DataFrame]) -> tuple[pl.DataFrame, int]:
    """All rows if they fit a screen, else those with the smallest p; and how many there were."""
    kept, total = pl.DataFrame(), 0
    for frame in frames:
        kept = pl.concat([kept, frame]) if total else frame
        total += frame.height
        if total > _MOST_ROWS_SHOWN:
            strength = pl.col(log_column(main_p(kept.columns))).fill_nan(-1)
            kept = kept.sort(strength, descending=True, maintain_order=True).head(_TOP_ROWS)
    return kept, total
