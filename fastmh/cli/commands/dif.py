"""`fastmh dif`"""

import functools
import os
import re
from typing import Any

import click

from fastmh.cli import options, sections
from fastmh.cli.messages import say
from fastmh.cli.pages import page_if_wanted, this_run

# These are recorded only when they are set.
_SINCE_0_1 = (
    *("people", "response_column", "fixed_width", "key_holds", "recode", "score_step", "binary"),
    *("scoring_table", "match_missing", "replicate_weights", "replicate_method", "fay"),
    "replicate_scale",
)


def _items(flag: str, help: str) -> sections.Options:
    return click.option(flag, multiple=True, metavar="ITEMS", help=help)


def _choice(flag: str, choices: str, help: str, default: bool = True) -> sections.Options:
    """The first choice is the default, if there is one."""
    names = choices.split()
    more: dict[str, Any] = {"default": names[0], "show_default": True} if default else {}
    return click.option(flag, type=click.Choice(names, case_sensitive=False), help=help, **more)


def _pair(flag: str, default: str, help: str) -> sections.Options:
    return click.option(flag, default=default, show_default=True, metavar="X,Y", help=help)


class _Repeated(click.Option):
    """It may be given several times, and its default is one value."""

    def __init__(self, *declared: Any, default: str, **more: Any) -> None:
        super().__init__(*declared, **more)
        self.default = default

    def get_default(self, ctx: click.Context, call: bool = True) -> Any:
        return [self.default]


_groups = (
    click.option(
        "--group",
        cls=_Repeated,
        multiple=True,
        default="group",
        show_default=True,
        metavar="COLUMN",
        help="This column has the groups. Repeat it, with --reference, for several variables.",
    ),
    click.option(
        "--reference", multiple=True, metavar="LABEL", help="Name the reference group.  [required]"
    ),
    click.option(
        "--focal",
        multiple=True,
        metavar="LABELS",
        help="Compare only these groups with it. COLUMN=LABEL applies to one variable.",
    ),
    options.file("--people", help="Join this table of groups or weights by --person."),
)

_responses = (
    _items(
        "--items",
        "Screen these names, ranges (q1:q20) or patterns ('q*'). By default, every column of "
        "scores is an item.",
    ),
    _items("--exclude", "These columns are not items."),
    options.column("--person", "This column has the person's ID."),
    options.column("--item", "With a row per response, this column has the item."),
    options.column("--score", "With a row per response, this column has the response."),
    click.option(
        "--responses",
        "--response-column",
        "response_column",
        metavar="COLUMN",
        help="This column has each person's answers as one string.",
    ),
    options.names(
        "--fixed-width",
        "Read a fixed-width file with these fields, as in id=1-4,sex=5,responses=6-45.",
        metavar="FIELDS",
    ),
)

_scoring = (
    click.option(
        "--key", metavar="KEY", help="Score by these right answers: a file, or a list such as BADC."
    ),
    _choice("--key-holds", "codes labels", "Say whether the key has codes or their labels.", False),
    click.option(
        "--recode",
        multiple=True,
        metavar="RULES",
        help="Score raw values by rules such as 'A=2,B=1' or 'q3,q4: 1=0,2=1', or by a table.",
    ),
    options.names("--missing-codes", "These responses, such as 9, are missing.", metavar="CODES"),
    options.names("--wrong-codes", "These responses, such as omitted, score 0.", metavar="CODES"),
    _choice(
        "--missing",
        "exclude wrong listwise",
        "A missing response leaves the person out of that item, scores 0, or drops the person.",
    ),
    click.option(
        "--min-score", default=0, show_default=True, metavar="N", help="Scores start from N."
    ),
    click.option("--max-score", type=int, metavar="N", help="No item has a score above N."),
    click.option("--score-step", type=float, metavar="X", help="Round scores to multiples of X."),
    _items("--binary", "Class these items as right or wrong, whatever their points."),
)

_matching = (
    _choice("--purify", "two-stage iterative", "Take flagged items out of the total score.", False),
    click.option(
        "--max-reruns",
        default=10,
        show_default=True,
        metavar="N",
        help="Stop iterative purification after N reruns.",
    ),
    _items("--anchors", "Match on the total of these items and the studied one."),
    options.switch("--rest-score", "Leave the studied item out of the total."),
    options.column("--match", "Match on this column, such as an ability, instead of the total."),
    options.names(
        "--match-missing", "These values of --match are missing. It can be none.", metavar="CODES"
    ),
    click.option("--bins", type=int, metavar="N", help="Match in N bins of about equal size."),
    click.option("--bin-width", type=float, metavar="X", help="Match in bins this wide."),
    click.option("--bin-edges", metavar="X,Y,...", help="Match in bins with these upper limits."),
    options.column("--booklet", "Compare totals only within each booklet or form."),
)

_weighting = (
    options.column("--weights", "This column has the sampling weights."),
    click.option(
        "--replicate-weights",
        multiple=True,
        metavar="COLUMNS",
        help="Find standard errors from these replicate weights, such as 'w_fstr*'.",
    ),
    _choice(
        "--replicate-method",
        "jk1 jk2 brr fay",
        "Use the delete-one or the paired jackknife, balanced repeated replication, or Fay's.",
        False,
    ),
    click.option("--fay", type=float, metavar="X", help="Use this as Fay's factor, not 0.5."),
    click.option(
        "--replicate-scale",
        metavar="X,...",
        help="For another method, multiply the squared deviations by this, or each by its own.",
    ),
)

_statistics = (
    options.names(
        "--stats",
        "Add these groups of columns: standardization, nonuniform, generalized, bayes, or all.",
        metavar="GROUPS",
    ),
    options.switch("--exact", "Make p exact for binary items."),
    click.option(
        "--correction/--no-correction",
        default=True,
        help="Apply the continuity correction. This is the default.",
    ),
    _choice(
        "--std-weights",
        "focal reference total",
        "Weight the standardized difference by the scores of this group.",
    ),
    _choice("--sd", "total pooled", "Divide the effect size by this standard deviation."),
)

_classes = (
    _choice("--classes", "ets size", "Class items by significance and size, or by size alone."),
    click.option(
        "--alpha", default=0.05, show_default=True, metavar="X", help="Use this significance level."
    ),
    _choice("--adjust", "holm bh", "Class items by this adjusted p-value.", False),
    _pair("--delta-cuts", "1,1.5", "Classes B and C start at these sizes of delta."),
    _pair("--effect-cuts", "0.17,0.25", "Classes BB and CC start at these effect sizes."),
    _pair(
        "--min-sizes",
        "200,500",
        "Mark an item with fewer than X people in the smaller group, or fewer than Y in both.",
    ),
)


@sections.command(
    {
        "Groups": _groups,
        "Output": [
            options.out,
            options.report,
            options.file("--scoring-table", help="Also save how each raw value was scored."),
        ],
        "Responses": _responses,
        "Scoring": _scoring,
        "Matching": _matching,
        "Statistics": _statistics,
        "Classes": _classes,
        "Survey weights": _weighting,
        "Reading files": options.reading,
        "Threads": options.threads,
    }
)
@click.argument("inputs", nargs=-1, required=True)
def dif(inputs: tuple[str, ...], out: str | None, report: str | None, **given: Any) -> None:
    """Screen test items for differential item functioning (DIF).

    INPUTS have a row per person and a column per item, or a row per response; - is standard input.
    Items get the classes of ETS and NAEP. A minus means harder for the focal group.

    \b
    Examples:
      fastmh dif responses.csv --group gender --reference male --out items.csv
      fastmh dif responses.csv --group gender --reference male --purify two-stage
      fastmh dif answers.csv --key key.csv --people people.csv --person id \\
          --group sex --reference M --group language --reference English --report dif.html
      fastmh dif bank.parquet --person id --item item --score score --group language \\
          --reference English --match theta --bins 20
    """
    from fastmh import screen_items
    from fastmh.cli.dif_display import format_screen
    from fastmh.cli.output import deliver_frame
    from fastmh.dif.run import named_files

    for name in ("focal", "items", "exclude", "anchors", "binary", "recode", "replicate_weights"):
        given[name] = list(given[name]) or None
    given["group"], given["reference"] = _variables(given["group"], given["reference"])
    read = named_files(inputs, given["people"], given["key"], given["recode"])
    written = [os.path.realpath(x) for x in (out, report, given["scoring_table"]) if x]
    if len(set(written)) < len(written):
        raise click.UsageError("--out, --report and --scoring-table need different files.")
    shown = {name: x for name, x in given.items() if name not in _SINCE_0_1 or x}
    recorded = {"command": "dif", "inputs": inputs, **shown}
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
    if given["scoring_table"]:
        say(f"Wrote {given['scoring_table']}.")


def _variables(groups: tuple[str, ...], references: tuple[str, ...]) -> tuple[Any, Any]:
    """One column and its reference, or lists. A comma before a space belongs to a name."""
    listed = [
        [x for text in given for x in re.split(",(?! )", text)] for given in (groups, references)
    ]
    if len(listed[0]) > len(groups) and len(listed[0]) in (len(listed[1]), len(references)):
        return listed[0], list(references) if len(listed[0]) == len(references) else listed[1]
    if len(groups) > 1 or len(references) > 1:
        return list(groups), listed[1] if len(references) < len(groups) else list(references)
    return groups[0], references[0] if references else None
