"""`fastmh merge`"""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from fastmh.cli import options

if TYPE_CHECKING:
    from fastmh.engine.scan import Scan


@click.command()
@click.argument("folder")
@options.out
@options.report
@options.adjust
@options.threads
def merge(
    folder: str, out: str | None, report: str | None, adjust: list[str], threads: int | None
) -> None:
    """Join a folder of parts, and do what needs the whole scan: adjustment, lambda, the report.

    FOLDER is the --out of a scan or of its shards. Every part is checked first. Without --adjust,
    the scan's own applies.

    \b
    Example:
      fastmh merge parts/ --out results.parquet --adjust bh --report report.html
    """
    from fastmh.cli.output import Delivery
    from fastmh.cli.summary import summarizing
    from fastmh.io.write.output import names_a_folder

    if out is not None and names_a_folder(out):
        raise click.UsageError("--out must name a file, such as results.parquet.")
    scan, delivery = open_parts(folder, adjust, threads), Delivery(out, report)
    with summarizing(scan, delivery):
        delivery.deliver(scan)


def open_parts(folder: str, adjust: list[str], threads: int | None) -> Scan:
    """The stored results, in the format that their scan asked for."""
    from fastmh.engine.parts.merge import PartsSource
    from fastmh.engine.scan import Scan
    from fastmh.gwas.analyses.ssf import SsfScan
    from fastmh.poolseq.popoolation import ImitationScan

    source = PartsSource(folder, threads)
    if (layout := source.options.get("format")) is None:
        return Scan(source, threads, adjust or source.options["adjust"])
    if adjust:
        raise click.UsageError(f"The format {layout} has no place for adjusted p-values.")
    return {"gwas-ssf": SsfScan, "popoolation2": ImitationScan}[layout](source, threads)
