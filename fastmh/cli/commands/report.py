"""`fastmh report`, and what `--report` does for the other commands."""

from __future__ import annotations

import contextlib
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fastmh.cli import options
from fastmh.cli.messages import noticed, say
from fastmh.errors import InputError

if TYPE_CHECKING:
    from fastmh.engine.scan import Scan
    from fastmh.report.page import Page
    from fastmh.report.run import Run
    from fastmh.report.scan.digest import Digest

Write = Callable[["Page"], None]


@click.command()
@click.argument("results")
@click.option(
    "--out", "-o", metavar="FILE.html", help="Where to write. [default: RESULTS as .html]"
)
@click.option(
    "--p", metavar="COLUMN", help="The p-value to rank by. [default: p_adapted, p_calibrated or p]"
)
@click.option(
    "--threshold",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="P",
    help="What makes a hit. [default: 5e-8 with positions, or else 0.05 over the tests]",
)
@click.option("--phenotype", metavar="NAME", help="Only this one of several.")
@options.reading
def report(
    results: str,
    out: str | None,
    p: str | None,
    threshold: float | None,
    phenotype: str | None,
    **reading: Any,
) -> None:
    """Write one HTML page with the plots, top results and methods of a file of results.

    RESULTS may also be a scan's folder of parts. The page needs no network. A file of results
    lacks the counts in each stratum: for forest plots of the hits, give --report to the analysing
    command instead.

    \b
    Example:
      fastmh report results.parquet --out report.html
    """
    from fastmh.io.read.table import ReadOptions
    from fastmh.plot.reading import Results
    from fastmh.report.run import Run
    from fastmh.report.stored import stored_page

    if os.path.isdir(results):
        if any(option is not None for option in (p, threshold, phenotype)):
            raise click.UsageError("--p, --threshold and --phenotype need a file: merge it first.")
        _report_on_parts(results, out or _beside(results))
        return
    with page_file(out or _beside(results), [results]) as write:
        stored = Results(results, ReadOptions(**reading))
        assert stored.table
        assert stored.table.file
        write(stored_page(stored, Run.of_file(stored.table.file), p, threshold, phenotype))


def _report_on_parts(folder: str, path: str) -> None:
    from fastmh.cli.commands.merge import open_parts
    from fastmh.cli.progress import progress_bar

    scan = open_parts(folder, [], None)
    with reporting_on(scan, path), progress_bar() as scan._progress:
        scan._consume(lambda frames: sum(map(len, frames)))


def _beside(results: str) -> str:
    from fastmh.io.files.input import COMPRESSED_SUFFIXES

    if results == "-" or not Path(results).name.strip("."):
        raise click.UsageError("Name the page with --out.")
    path = Path(results)
    path = path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path
    if (path := path.with_suffix(".html")).exists():
        # It may be the page of --report, whose counts this one would lack.
        raise InputError(f"{path} exists. To replace it, name it with --out.")
    return str(path)


@contextlib.contextmanager
def page_file(
    path: str, inputs: Iterable[str | os.PathLike[str]], quiet: bool = False
) -> Iterator[Write]:
    """A bad path is refused at once. The page appears only if the block ends without an error."""
    from fastmh.io.files.atomic import atomic_file

    def write(page: Page) -> None:
        from fastmh.report.page import render

        file.write(render(page))

    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"A report is a web page: end the name {path} with .html.")
    for name in inputs:
        with contextlib.suppress(OSError):
            if Path(name).expanduser().samefile(Path(path).expanduser()):
                raise InputError(f"{path} is an input. Write the report to another file.")
    with atomic_file(path) as file:
        yield write
    if not quiet:
        say(f"Wrote {path}.")


def page_if_wanted(
    path: str | None, inputs: Iterable[str | os.PathLike[str]], quiet: bool = False
) -> contextlib.AbstractContextManager[Write | None]:
    return contextlib.nullcontext() if path is None else page_file(path, inputs, quiet)


def this_run(recorded: Mapping[str, Any], notices: Iterable[str] = ()) -> Run:
    from fastmh.report.run import Run

    line = shlex.join(["fastmh", *sys.argv[1:]])
    return Run(recorded, [*noticed, *notices], command_line=line)


@contextlib.contextmanager
def reporting_on(scan: Scan, path: str) -> Iterator[None]:
    """Watches the scan that the block runs, and then writes its page."""
    with digesting(scan, {**scan._source.schema, **scan._adjustment.columns}, path) as digest:
        scan._watchers.append(digest)
        yield


@contextlib.contextmanager
def digesting(
    scan: Scan, schema: Mapping[str, Any], path: str, quiet: bool = False
) -> Iterator[Digest]:
    """As `reporting_on`, but the block must show the results to the digest."""
    with page_file(path, [file.path for file in scan._source.files], quiet) as write:
        from fastmh.engine.hits import MOST_HITS, Hits
        from fastmh.report.scan.digest import Digest
        from fastmh.report.scan.page import scan_page
        from fastmh.report.scan.top_results import strata_of_hits
        from fastmh.stats.adjust import log_column, main_p

        if not schema[log_column(main_p(schema))].is_float():
            raise InputError("This --format is only text. For a report, leave it out.")
        digest = Digest(schema, "The scan")
        scan._hits = Hits(MOST_HITS)
        yield digest
        run = this_run({**scan._source.options, "adjust": scan._adjustment.methods}, scan._notices)
        write(scan_page(digest, run, strata_of_hits(scan._hits.frame, run.confidence)))
