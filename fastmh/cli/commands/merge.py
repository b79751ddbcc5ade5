"""`fastmh merge`"""

from __future__ import annotations

import click

from fastmh.cli import options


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
    from fastmh.cli.output import Delivery, open_parts
    from fastmh.io.write.output import names_a_folder

    if out is not None and names_a_folder(out):
        raise click.UsageError("--out must name a file, such as results.parquet.")
    Delivery(out, report).deliver(open_parts(folder, adjust, threads), summarize=True)
