"""`fastmh dif`"""

import functools
from typing import Any

import click

from fastmh.cli import options
from fastmh.cli.pages import page_if_wanted, this_run


def _column(flag: str, help: str) -> options.Option:
    return click.option(flag, metavar="COLUMN", help=help)


def _items(flag: str, help: str) -> options.Option:
    return click.option(flag, multiple=True, metavar="ITEMS", help=help)


def _choice(flag: str, choices: str, help: str, default: bool = True) -> options.Option:
    """The first choice is the default, if there is one."""
    names = choices.split()
    more: dict[str, Any] = {"default": names[0], "show_default": True} if default else {}
    return click.option(flag, type=click.Choice(names, case_sensitive=False), help=help, **more)


def _pair(flag: str, default: str, help: str) -> options.Option:
    return click.option(flag, default=default, show_default=True, metavar="X,Y", help=help)


_groups = options.together(
    click.option(
        "--group", default="group", show_default=True, metavar="COLUMN", help="Each person's group."
    ),
    click.option("--reference", metavar="LABEL", help="The reference group.  [required]"),
    click.option(
        "--focal",
        multiple=True,
        metavar="LABELS",
        help="The groups to compare with it.  [default: all others]",
    ),
)

_responses = options.together(
    _items("--items", "Names, ranges (q1:q20) or patterns ('q*').  [default: the scored columns]"),
    _items("--exclude", "Columns that are not items."),
    _column("--person", "The person's ID."),
    _column("--item", "The item, in a file with a row per response."),
    _column("--score", "The response, in a file with a row per response."),
    click.option("--key", metavar="KEY", help="Right answers: a file, or in order as in BADC."),
    options.names("--missing-codes", "Responses that mean missing, such as 9.", metavar="CODES"),
    options.names("--wrong-codes", "Responses that score 0, such as omitted.", metavar="CODES"),
    _choice(
        "--missing",
        "exclude wrong listwise",
        "A missing response leaves the person out of that item, scores 0, or drops the person.",
    ),
    click.option("--min-score", default=0, show_default=True, help="The lowest score."),
    click.option("--max-score", type=int, help="The highest score of any item."),
)

_matching = options.together(
    _choice("--purify", "two-stage iterative", "Take flagged items out of the total.", False),
    click.option("--max-reruns", default=10, show_default=True, help="Of --purify iterative."),
    _items("--anchors", "Match on the total of these, and the studied item."),
    click.option("--rest-score", is_flag=True, help="Leave the studied item out of the total."),
    _column("--match", "Match on this, such as an ability estimate, instead of the total."),
    click.option("--bins", type=int, metavar="N", help="Match in N bins of about equal size."),
    click.option("--bin-width", type=float, metavar="X", help="Match in bins this wide."),
    click.option("--bin-edges", metavar="X,Y,...", help="Match in bins with these upper limits."),
    _column("--booklet", "Compare totals only within each booklet or form."),
    _column("--weights", "Sampling weights."),
)

_statistics = options.together(
    options.names(
        "--stats",
        "Groups of columns to add: standardization, nonuniform, generalized, bayes, or all.",
        metavar="GROUPS",
    ),
    click.option("--exact", is_flag=True, help="Make p exact for binary items."),
    click.option("--correction/--no-correction", default=True, help="The continuity correction."),
    _choice("--std-weights", "focal reference total", "Weights of the standardized difference."),
    _choice("--sd", "total pooled", "The item SD behind the effect size."),
    _choice("--classes", "ets size", "Class by significance and size, or by size alone."),
    click.option("--alpha", default=0.05, show_default=True, help="The significance level."),
    _choice("--adjust", "holm bh", "Class by this adjusted p.", False),
    _pair("--delta-cuts", "1,1.5", "Where classes B and C start."),
    _pair("--effect-cuts", "0.17,0.25", "Where classes BB and CC start."),
    _pair("--min-sizes", "200,500", "Mark samples with fewer in the smaller group, or in both."),
)


@click.command()
@click.argument("inputs", nargs=-1, required=True)
@options.out
@options.report
@_groups
@_responses
@_matching
@_statistics
@options.threads
@options.reading
def dif(inputs: tuple[str, ...], out: str | None, report: str | None, **given: Any) -> None:
    """Screen test items for differential item functioning.

    INPUTS have a row per person and a column per item, or a row per response; - is standard input.
    Items get the classes of ETS and NAEP. A minus means harder for the focal group.

    \b
    Examples:
      fastmh dif responses.csv --group gender --reference male --out items.csv
      fastmh dif responses.csv --group gender --reference male --purify two-stage
      fastmh dif bank.parquet --person id --item item --score score --group language \\
          --reference English --match theta --bins 20
    """
    from fastmh import screen_items
    from fastmh.cli.dif_display import format_screen
    from fastmh.cli.output import deliver_frame
    from fastmh.dif.read.key import is_key_file

    for name in ("focal", "items", "exclude", "anchors"):
        given[name] = list(given[name]) or None
    read = [*inputs, given["key"]] if is_key_file(given["key"]) else inputs
    recorded = {"command": "dif", "inputs": inputs, **given}
    screen = functools.cache(
        lambda: screen_items(list(inputs), **given, by_score=report is not None)
    )
    with page_if_wanted(report, read) as write:
        deliver_frame(
            lambda: screen().drop("by_score", strict=False), out, read, recorded, format_screen
        )
        if write:
            from fastmh.report.dif.page import dif_page

            write(dif_page(screen(), this_run(recorded)))
