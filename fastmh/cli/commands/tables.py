"""`fastmh tables`"""

from typing import Any

import click

from fastmh.cli import options, sections


def _parse_scores(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    try:
        return text and [float(score) for score in text.split(",")]
    except ValueError:
        return text


def _order_and_scores(prefix: str, axis: str) -> sections.Options:
    return (
        click.option(
            f"--{prefix}-levels",
            multiple=True,
            metavar="LIST",
            help=f"Put the {axis} levels in this order. Numbers need no order.",
        ),
        click.option(
            f"--{prefix}-scores",
            metavar="SCORES",
            callback=_parse_scores,
            help=f"Give each {axis} level a number, or score them by values, rank, ridit or "
            "modridit. The default is 1, 2, 3 and so on.",
        ),
    )


_columns = (
    options.names("--test", "These columns tell the tests apart.", "test"),
    options.names("--strata", "These columns tell a test's strata apart.", "stratum"),
    options.names(
        "--cells",
        "These columns count the exposed cases, exposed non-cases, unexposed cases and unexposed "
        "non-cases. One column of lists also works.",
        "a,b,c,d",
    ),
    options.switch("--single-test", "The table is one test, and has no test column."),
    options.names("--carry", "Copy these columns of a test, such as its gene, into its result."),
)

_other_counts = (
    options.switch(
        "--events-totals",
        "The cells are the events and the size of the exposed group, then those of the unexposed.",
    ),
    options.switch(
        "--person-time",
        "The cells are events and times, by default a,t1,c,t0. The results are rate ratios.",
    ),
    click.option(
        "--strata-last/--strata-first",
        default=None,
        help="Say which axis of a .npy file has the strata. R and statsmodels put it last.",
    ),
    options.switch(
        "--align-alleles",
        "Pool a variant's counts even if some cohorts have its alleles in the other order.",
    ),
)


@sections.command(
    {
        "Columns": _columns,
        "Output": options.scan_output,
        "Statistics": [options.stats, options.adjust, options.confidence],
        "Other kinds of counts": _other_counts,
        "Tables with a row for each cell or person": [
            options.column("--exposure", "This column has the exposure."),
            options.column("--outcome", "This column has the outcome."),
            options.column(
                "--count",
                "This column has the counts. If there is none, each row is one person.",
                default="count",
            ),
            options.coding,
            options.rows,
        ],
        "R x C tables": [
            options.column("--rows", "This column has the level on the table's rows."),
            options.column("--cols", "This column has the level on the table's columns."),
            _order_and_scores("row", "row"),
            _order_and_scores("col", "column"),
        ],
        "Reading files": options.reading,
        "Threads and clusters": options.running,
    }
)
@click.argument("inputs", nargs=-1, required=True)
def tables(inputs: tuple[str, ...], single_test: bool, **given: Any) -> None:
    """Run many stratified tests on files of counts.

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
