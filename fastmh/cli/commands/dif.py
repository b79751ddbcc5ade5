"""`fastmh dif`"""

import functools
import os
import re
from typing import Any

import click

from fastmh.cli import options
from fastmh.cli.messages import say
from fastmh.cli.pages import page_if_wanted, this_run

# These are recorded only when they are set.
_SINCE_0_1 = (
    *("people", "response_column", "fixed_width", "key_holds", "recode", "score_step", "binary"),
    *("scoring_table", "match_missing", "replicate_weights", "replicate_method", "fay"),
    "replicate_scale",
)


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


class _Repeated(click.Option):
    """It may be given several times, and its default is one value."""

    def __init__(self, *declared: Any, default: str, **more: Any) -> None:
        super().__init__(*declared, **more)
        self.default = default

    def get_default(self, ctx: click.Context, call: bool = True) -> Any:
        return [self.default]


_groups = options.together(
    click.option(
        "--group",
        cls=_Repeated,
        multiple=True,
        default="group",
        show_default=True,
        metavar="COLUMN",
        help="Each person's group. Repeat it, with --reference, for several variables.",
    ),
    click.option(
        "--reference", multiple=True, metavar="LABEL", help="The reference group.  [required]"
    ),
    click.option(
        "--focal",
        multiple=True,
        metavar="LABELS",
        help="The groups to compare with it, as LABEL or COLUMN=LABEL.  [default: all others]",
    ),
    click.option(
        "--people", metavar="FILE", help="A table of groups or weights to join by --person."
    ),
)

_responses = options.together(
    _items("--items", "Names, ranges (q1:q20) or patterns ('q*').  [default: the scored columns]"),
    _items("--exclude", "Columns that are not items."),
    _column("--person", "The person's ID."),
    _column("--item", "The item, in a file with a row per response."),
    _column("--score", "The response, in a file with a row per response."),
    click.option(
        "--responses",
        "--response-column",
        "response_column",
        metavar="COLUMN",
        help="Each person's answers as one string.",
    ),
    options.names(
        "--fixed-width",
        "The fields of a fixed-width file, as in id=1-4,sex=5,responses=6-45.",
        metavar="FIELDS",
    ),
)

_scoring = options.together(
    click.option("--key", metavar="KEY", help="Right answers: a file, or in order as in BADC."),
    _choice("--key-holds", "codes labels", "For values with labels, which the key has.", False),
    click.option(
        "--recode",
        multiple=True,
        metavar="RULES",
        help="Scores for raw values: 'A=2,B=1', or 'q3,q4: 1=0,2=1', or a scoring table.",
    ),
    options.names("--missing-codes", "Responses that mean missing, such as 9.", metavar="CODES"),
    options.names("--wrong-codes", "Responses that score 0, such as omitted.", metavar="CODES"),
    _choice(
        "--missing",
        "exclude wrong listwise",
        "A missing response leaves the person out of that item, scores 0, or drops the person.",
    ),
    click.option("--min-score", default=0, show_default=True, help="The lowest score."),
    click.option("--max-score", type=int, help="The highest score of any item."),
    click.option("--score-step", type=float, metavar="X", help="Round scores to multiples of X."),
    _items("--binary", "Right-or-wrong items to class as binary, whatever their points."),
    click.option(
        "--scoring-table", metavar="FILE", help="Save each item's raw values, counts and scores."
    ),
)

_matching = options.together(
    _choice("--purify", "two-stage iterative", "Take flagged items out of the total.", False),
    click.option("--max-reruns", default=10, show_default=True, help="Of --purify iterative."),
    _items("--anchors", "Match on the total of these, and the studied item."),
    click.option("--rest-score", is_flag=True, help="Leave the studied item out of the total."),
    _column("--match", "Match on this, such as an ability estimate, instead of the total."),
    options.names(
        "--match-missing", "Values of --match that mean missing, or none.", metavar="CODES"
    ),
    click.option("--bins", type=int, metavar="N", help="Match in N bins of about equal size."),
    click.option("--bin-width", type=float, metavar="X", help="Match in bins this wide."),
    click.option("--bin-edges", metavar="X,Y,...", help="Match in bins with these upper limits."),
    _column("--booklet", "Compare totals only within each booklet or form."),
)

_weighting = options.together(
    _column("--weights", "Sampling weights."),
    click.option(
        "--replicate-weights",
        multiple=True,
        metavar="COLUMNS",
        help="Find standard errors from these, such as 'w_fstr*'.",
    ),
    _choice(
        "--replicate-method",
        "jk1 jk2 brr fay",
        "The delete-one or the paired jackknife, balanced repeated replication, or Fay's.",
        False,
    ),
    click.option("--fay", type=float, metavar="X", help="Fay's factor.  [default: 0.5]"),
    click.option(
        "--replicate-scale",
        metavar="X,...",
        help="For another method: what multiplies the squared deviations, or each of them.",
    ),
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
@_scoring
@_matching
@_weighting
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
