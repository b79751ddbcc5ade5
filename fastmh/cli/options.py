"""Options that several commands share, declared once."""

import os
import re
from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]
Option = Callable[[Command], Command]


def together(*options: Option) -> Option:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _split(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [name.strip() for value in values for name in value.split(",") if name.strip()]


def names(
    flag: str, help: str, default: str | None = None, metavar: str = "COLUMNS", alias: str = ""
) -> Option:
    """A list, given with commas or by repeating the flag."""
    flags = filter(None, (flag, alias))
    more: dict[str, Any] = {} if default is None else {"default": [default], "show_default": True}
    return click.option(*flags, multiple=True, metavar=metavar, callback=_split, help=help, **more)


_OUT_HELP = (
    "Where to write: .parquet, .arrow, .csv, .tsv or .xlsx. Without it, a terminal gets a table "
    "and a pipe gets TSV."
)

out = click.option("--out", "-o", metavar="FILE", help=_OUT_HELP)

report = click.option(
    "--report", metavar="FILE.html", help="Also write a page with plots and the top results."
)


def _parse_shard(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch("([0-9]{1,9})/([0-9]{1,9})", text.strip())):
        raise click.BadParameter(f"write it like 3/20, not {text!r}.")
    return int(match[1]), int(match[2])


# What `Delivery.take` takes.
delivery = together(
    click.option(
        "--out",
        "-o",
        metavar="FILE",
        help=f"{_OUT_HELP} A name that ends with / is a folder of parts, which can be resumed.",
    ),
    report,
    click.option("--resume", is_flag=True, help="Do only the parts that the folder lacks."),
    click.option(
        "--shard",
        metavar="I/N",
        callback=_parse_shard,
        help="Do shard I of N into the folder. `fastmh merge` joins the parts.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option(
        "--workers", type=click.IntRange(min=1), metavar="N", help="Run on N local Dask workers."
    ),
)

stats = names(
    "--stats",
    "Groups of columns to add: score, corrected, risk_ratio, risk_difference, homogeneity, "
    "miettinen_nurminen, crude, meta, exact, calibrated, or all.",
    metavar="GROUPS",
)

adjust = names(
    "--adjust",
    "Multiple-testing columns to add: bonferroni, holm, sidak, holm_sidak, bh, by, gc, or all. "
    "They adjust p_adapted or p_calibrated if it is computed, and otherwise p.",
    metavar="METHODS",
)

confidence = click.option(
    "--confidence", type=float, default=0.95, show_default=True, help="The level of the limits."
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
    help="[default: all cores]",
)

reading = together(
    click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1250."),
    click.option("--separator", metavar="MARK", help="Of a text file: a character, tab or space."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--sheet", metavar="NAME", help="Of a workbook."),
)


def levels(flag: str, help: str) -> Option:
    return click.option(flag, multiple=True, metavar="LEVEL", help=f"{help} Repeat for several.")


def _labels(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    return list(filter(None, given)) if given else None


# How the rows and labels of a study or a tidy table are taken.
rows = together(
    click.option(
        "--per-person", is_flag=True, help="Each row is one person, even if it looks like a count."
    ),
    click.option(
        "--totals",
        multiple=True,
        metavar="LABEL",
        callback=_labels,
        help="A stratum that is a total, to leave out; '' for none. [default: told by the counts]",
    ),
    click.option(
        "--missing",
        multiple=True,
        metavar="LABEL",
        callback=_labels,
        help="A label that means a missing value; '' for none. [default: NA and its like]",
    ),
    click.option(
        "--letter-case",
        type=click.Choice(["keep", "ignore"]),
        help="Whether it tells levels apart. [default: only in genotypes and named levels]",
    ),
)

coding = together(
    levels("--exposed", "The exposed level."),
    levels("--unexposed", "The unexposed level."),
    levels("--case", "The outcome's level for a case."),
    levels("--control", "Its level for a non-case."),
)
