"""`fastmh merge`"""

from __future__ import annotations

import click

from fastmh.cli import options, sections


@sections.command(
    {"Output": [options.out, options.report, options.adjust], "Threads": options.threads}
)
@click.argument("folder")
def merge(
    folder: str, out: str | None, report: str | None, adjust: list[str], threads: int | None
) -> None:
    """Join a scan's folder of parts into one file.

    FOLDER is the --out of a scan or of its shards. Every part is checked first. The merge then does
    what needs the whole scan: adjusted and family-wise p-values, lambda and the report. Without
    --adjust, it uses the methods that the scan asked for.

    \b
    Example:
      fastmh merge parts/ --out results.parquet --adjust bh --report report.html
    """
    from fastmh.cli.output import Delivery, open_parts
    from fastmh.io.write.output import names_a_folder

    if out is not None and names_a_folder(out):
        raise click.UsageError("--out must name a file, such as results.parquet.")
    Delivery(out, report).deliver(open_parts(folder, adjust, threads), summarize=True)
