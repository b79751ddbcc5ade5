"""`fastmh report`, and what `--report` does for the other commands."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

from fastmh.cli import options
from fastmh.cli.pages import page_file
from fastmh.errors import InputError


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
    from fastmh.cli.output import Delivery, open_parts
    from fastmh.engine.execute import discard

    Delivery(None, path).run(open_parts(folder, [], None), discard)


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
