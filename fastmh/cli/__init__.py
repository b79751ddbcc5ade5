"""The `fastmh` command. A command's module imports the library only when it runs."""

import atexit
import contextlib
import gc
import io
import os
import sys

import click

from fastmh._version import __version__
from fastmh.cli.commands.demo import demo as demo_command
from fastmh.cli.commands.dif import dif
from fastmh.cli.commands.genes import genes
from fastmh.cli.commands.gwas import gwas
from fastmh.cli.commands.merge import merge
from fastmh.cli.commands.plink import plink
from fastmh.cli.commands.poolseq import poolseq
from fastmh.cli.commands.report import report
from fastmh.cli.commands.study import analyze, logrank
from fastmh.cli.commands.tables import tables
from fastmh.cli.messages import reporting
from fastmh.cli.repeats import CommandGroup
from fastmh.kernels.threads import thread_count


@click.group(
    cls=CommandGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="fastmh")
def fastmh() -> None:
    """Mantel-Haenszel statistics for millions of stratified 2x2 tests.

    Each test asks whether an exposure and an outcome are associated within strata, such as sites
    or ancestry groups. `fastmh COMMAND --help` shows a command's options.

    \b
    Examples:
      fastmh demo
      fastmh tables counts.parquet --out results.parquet
    """


for command in (
    analyze,
    demo_command,
    dif,
    genes,
    gwas,
    logrank,
    merge,
    plink,
    poolseq,
    report,
    tables,
):
    fastmh.add_command(command)


def main() -> None:
    # Modules live until exit, so searching them for garbage, at import or at exit, is wasted time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Nothing here uses BLAS, whose idle threads would spin on the cores that the scan needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # polars would decode several Parquet row groups ahead for each core, at up to 100 MB each.
    os.environ.setdefault("POLARS_ROW_GROUP_PREFETCH_SIZE", str(max(1, thread_count(None) // 2)))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack the letters of a label
        sys.stdout.reconfigure(errors="replace")
    with (
        reporting(),
        contextlib.suppress(click.exceptions.Exit),
        fastmh.make_context("fastmh", sys.argv[1:]) as context,
    ):
        fastmh.invoke(context)
