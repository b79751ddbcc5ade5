"""`fastmh report`, and what `--report` does for the other commands."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

from fastmh.cli import options, sections
from fastmh.cli.pages import page_file
from fastmh.errors import InputError

_page = (
    click.option(
        "--out",
        "-o",
        metavar="FILE.html",
        help="Write the page here. By default, it is named after RESULTS.",
    ),
    options.column("--p", "Rank the results by this p-value, not by the one that ranked the scan."),
    click.option(
        "--threshold",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        metavar="P",
        help="Count a p-value below P as a hit. The default is 5e-8 for variants, and otherwise "
        "0.05 divided by the number of tests.",
    ),
    click.option("--phenotype", metavar="NAME", help="Show only this phenotype."),
)


@sections.command({"The page": _page, "Reading files": options.reading})
@click.argument("results")
def report(
    results: str,
    out: str | None,
    p: str | None,
    threshold: float | None,
    phenotype: str | None,
    **reading: Any,
) -> None:
    """Write an HTML report from a file of results.

    The page has the plots, the top results and the methods, and needs no network. RESULTS may also
    be a scan's folder of parts. A file of results lacks the counts in each stratum, so for forest
    plots of the hits, give --report to the command that does the analysis.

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
