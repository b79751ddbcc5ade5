"""`fastmh tables`"""

from typing import Any

import click

from fastmh.cli import options


def _parse_scores(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    try:
        return text and [float(score) for score in text.split(",")]
    except ValueError:
        return text


@click.command()
@click.argument("inputs", nargs=-1, required=True)
@options.delivery
@options.stats
@options.adjust
@options.names("--test", "The columns that tell the tests apart.", "test")
@click.option("--single-test", is_flag=True, help="The table is one test, with no test column.")
@options.names("--strata", "The columns that tell a test's strata apart.", "stratum")
@options.names(
    "--cells",
    "The columns of exposed cases, exposed non-cases, unexposed cases and unexposed non-cases; "
    "or one column of lists.",
    "a,b,c,d",
)
@click.option(
    "--align-alleles",
    is_flag=True,
    help="Pool a variant's counts even if its alleles are in another order in some cohorts.",
)
@options.names("--carry", "Columns of a test, such as its gene, to copy into its result.")
@click.option(
    "--events-totals",
    is_flag=True,
    help="The cells are events and group size among the exposed, then among the unexposed.",
)
@click.option(
    "--person-time",
    is_flag=True,
    help="The cells are events and time (by default a,t1,c,t0): gives rate ratios.",
)
@click.option(
    "--strata-last/--strata-first",
    default=None,
    help="The axis of the strata in a .npy file. R and statsmodels have it last: (2, 2, K).",
)
@click.option("--exposure", metavar="COLUMN", help="With a row per cell or person: its exposure.")
@click.option("--outcome", metavar="COLUMN", help="And its outcome.")
@options.coding
@click.option("--rows", metavar="COLUMN", help="For R x C tables: each row's row level.")
@click.option("--cols", metavar="COLUMN", help="For R x C tables: each row's column level.")
@click.option(
    "--count",
    default="count",
    show_default=True,
    metavar="COLUMN",
    help="The counts of such rows. Without the column, each row is one person.",
)
@options.rows
@click.option(
    "--row-levels",
    multiple=True,
    metavar="LIST",
    help="The row levels in order, unless they are numbers.",
)
@click.option("--col-levels", multiple=True, metavar="LIST", help="The same for the columns.")
@click.option(
    "--row-scores",
    metavar="SCORES",
    callback=_parse_scores,
    help="A number for each level, or values, rank, ridit or modridit. [default: 1,2,3,...]",
)
@click.option("--col-scores", metavar="SCORES", callback=_parse_scores, help="The same.")
@options.confidence
@options.threads
@options.reading
def tables(inputs: tuple[str, ...], single_test: bool, **given: Any) -> None:
    """Test every stack of 2x2 tables in files of counts.

    INPUTS are Parquet, Arrow, CSV, TSV or .npy files, patterns or folders; - is standard input.
    A long table has a row for each test and stratum, in any order.

    \b
    Examples:
      fastmh tables counts.parquet --out results.parquet
      fastmh tables trials.csv --test drug --strata trial --stats risk_ratio,homogeneity
      fastmh tables tidy.csv --exposure treated --outcome ill --count n --carry gene
    """
    from fastmh import scan_tables
    from fastmh.cli.output import Delivery

    delivery = Delivery.take(given)
    if single_test:
        if given["test"] != ["test"]:
            raise click.UsageError("--single-test and --test exclude each other.")
        given["test"] = None
    for name in ("row_levels", "col_levels"):
        given[name] = given[name] or None
    delivery.deliver(scan_tables(list(inputs), **given))
