"""Options that several commands share, declared once."""

import os
import re
from typing import Any

import click

from fastmh.cli.sections import Options


def column(flag: str, help: str, **more: Any) -> Options:
    return click.option(flag, metavar="COLUMN", help=help, show_default=True, **more)


def file(*flags: str, help: str) -> Options:
    return click.option(*flags, metavar="FILE", help=help)


def switch(flag: str, help: str) -> Options:
    return click.option(flag, is_flag=True, help=help)


def levels(flag: str, help: str) -> Options:
    return click.option(flag, multiple=True, metavar="LEVEL", help=f"{help} It can be repeated.")


def _split(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [name.strip() for value in values for name in value.split(",") if name.strip()]


def names(
    flag: str, help: str, default: str | None = None, metavar: str = "COLUMNS", alias: str = ""
) -> Options:
    """A list, given with commas or by repeating the flag."""
    flags = filter(None, (flag, alias))
    more: dict[str, Any] = {} if default is None else {"default": [default], "show_default": True}
    return click.option(*flags, multiple=True, metavar=metavar, callback=_split, help=help, **more)


strata = names("--strata", "Each combination of these columns' values is a stratum.")

_OUT_HELP = (
    "Write the results to this .parquet, .arrow, .csv, .tsv or .xlsx file. Without it, a terminal "
    "gets a table and a pipe gets TSV."
)

out = file("--out", "-o", help=_OUT_HELP)

report = click.option(
    "--report", metavar="FILE.html", help="Also write a page with plots and the top results."
)

stats = names(
    "--stats",
    "Add these groups of columns: score, corrected, risk_ratio, risk_difference, homogeneity, "
    "miettinen_nurminen, crude, meta, exact, calibrated, or all.",
    metavar="GROUPS",
)

adjust = names(
    "--adjust",
    "Adjust the p-value that ranks the results for multiple testing, by bonferroni, holm, sidak, "
    "holm_sidak, bh, by, gc, or all.",
    metavar="METHODS",
)

confidence = click.option(
    "--confidence",
    default=0.95,
    show_default=True,
    metavar="X",
    help="Give confidence intervals at this level.",
)


def _limit_polars(_: click.Context, __: click.Parameter, threads: int | None) -> int | None:
    if threads:  # polars reads this when it is imported, which comes later
        os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    return threads


threads = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    callback=_limit_polars,
    help="Use this many threads. By default, all cores are used.",
)


def _parse_shard(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch("([0-9]{1,9})/([0-9]{1,9})", text.strip())):
        raise click.BadParameter(f"write it like 3/20, not {text!r}.")
    return int(match[1]), int(match[2])


# `Delivery.take` takes these two, but for the threads.
scan_output = (
    file("--out", "-o", help=f"{_OUT_HELP} A name that ends with / is a folder of parts."),
    report,
)
running = (
    threads,
    switch("--resume", "Compute only the parts that the folder in --out lacks."),
    click.option(
        "--shard",
        metavar="I/N",
        callback=_parse_shard,
        help="Compute every Nth part, from part I on. `fastmh merge` joins the parts.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option(
        "--workers", type=click.IntRange(min=1), metavar="N", help="Run on N local Dask workers."
    ),
)

text_and_sheet = (
    click.option(
        "--encoding", metavar="NAME", help="Read a text table in this encoding, such as cp1250."
    ),
    click.option(
        "--separator", metavar="MARK", help="Split its lines at this character, or at tab or space."
    ),
    click.option("--sheet", metavar="NAME", help="Read this sheet of a workbook."),
)
reading = (
    text_and_sheet,
    click.option("--decimal", type=click.Choice([".", ","]), help="Take this as the decimal mark."),
)


def _labels(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    return list(filter(None, given)) if given else None


# How the rows and labels of a study or a tidy table are taken.
rows = (
    switch("--per-person", "Take each row as one person, even if a column looks like a count."),
    click.option(
        "--totals",
        multiple=True,
        metavar="LABEL",
        callback=_labels,
        help="Leave out this stratum, which is a total; '' says that there is none. By default, "
        "totals are recognized by their counts.",
    ),
    click.option(
        "--missing",
        multiple=True,
        metavar="LABEL",
        callback=_labels,
        help="Take this label as a missing value, in place of NA and its like; '' says that there "
        "is none.",
    ),
    click.option(
        "--letter-case",
        type=click.Choice(["keep", "ignore"]),
        help="Say whether letter case tells levels apart. By default, it does so only in genotypes "
        "and in levels that an option names.",
    ),
)

coding = (
    levels("--exposed", "This level of the exposure is the exposed one."),
    levels("--unexposed", "This level of the exposure is the unexposed one."),
    levels("--case", "This level of the outcome is a case."),
    levels("--control", "This level of the outcome is a non-case."),
)
