"""`fastmh analyze` and `fastmh logrank`"""

import functools
import os
from typing import Any

import click

from fastmh.cli import options
from fastmh.cli.pages import page_if_wanted, this_run

_strata = options.names("--strata", "The stratifying columns.")


def _parse_cuts(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[float]]:
    cuts = {}
    for text in texts:
        name, _equals, points = text.rpartition("=")
        try:
            cuts[name] = [float(point) for point in points.split(",")]
        except ValueError:
            name = ""
        if not name:
            raise click.BadParameter(f"{text!r} is not like age=40,60.")
    return cuts


@click.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option("--exposure", required=True, metavar="COLUMN", help="The exposure or treatment.")
@click.option("--outcome", required=True, metavar="COLUMN", help="The outcome.")
@_strata
@click.option("--count", metavar="COLUMN", help="Counts or weights, if a row is not one person.")
@click.option(
    "--cuts",
    "--cut",
    multiple=True,
    metavar="COLUMN=POINTS",
    callback=_parse_cuts,
    help="Bands of a continuous stratifying column, as in age=40,60.",
)
@options.coding
@options.rows
@options.stats
@click.option(
    "--design",
    type=click.Choice(["cohort", "case-control"]),
    default="cohort",
    show_default=True,
    help="A case-control study cannot estimate risks.",
)
@click.option("--out", "-o", metavar="FILE", help="Also write the table of strata, as for tables.")
@click.option("--pooled", metavar="FILE", help="Also write the pooled results, as one row.")
@options.report
@options.confidence
@options.reading
def analyze(
    inputs: tuple[str, ...], out: str | None, pooled: str | None, report: str | None, **given: Any
) -> None:
    """Analyse one study: its strata, the pooled estimates, the tests and the findings.

    INPUTS have a row per person, or a row per cell with --count.

    \b
    Example:
      fastmh analyze study.csv --exposure smoker --outcome disease --strata sex,age --cut age=40,60
    """
    import fastmh
    from fastmh.cli.messages import ending_quietly_on_a_closed_pipe
    from fastmh.cli.output import deliver_frame

    @functools.cache
    def run_and_print() -> fastmh.Analysis:
        analysis = fastmh.analyze(list(inputs), **given)
        with ending_quietly_on_a_closed_pipe():
            print(analysis)
        return analysis

    recorded = {"command": "analyze", "inputs": inputs, **given}
    if out and pooled and os.path.abspath(out) == os.path.abspath(pooled):
        raise click.UsageError("--out and --pooled need different files.")

    def save_pooled() -> fastmh.Analysis:
        """Within the other file's writing, so that both names are checked before the work."""
        if pooled is not None:
            deliver_frame(lambda: run_and_print().pooled, pooled, inputs, recorded)
        return run_and_print()

    with page_if_wanted(report, inputs) as write:
        if out is None:
            save_pooled()
        else:
            deliver_frame(lambda: save_pooled().strata, out, inputs, recorded)
        analysis = run_and_print()
        if write:
            from fastmh.report.study_page import study_page

            write(study_page(analysis, this_run(recorded)))


@click.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option("--time", default="time", show_default=True, metavar="COLUMN", help="Follow-up time.")
@click.option(
    "--event", default="event", show_default=True, metavar="COLUMN", help="How follow-up ended."
)
@options.names("--group", "The groups; each column is one test.", "group")
@_strata
@click.option("--count", metavar="COLUMN", help="Frequencies, if a row is not one person.")
@options.rows
@options.levels("--case", "The level of --event that is the event.")
@options.levels("--control", "Its level for censoring.")
@click.option(
    "--reference",
    metavar="LEVEL",
    help="The hazard ratio's baseline. [default: placebo or control, else the lowest]",
)
@options.out
@options.report
@options.adjust
@options.confidence
@options.threads
@options.reading
def logrank(
    inputs: tuple[str, ...], out: str | None, report: str | None, adjust: list[str], **given: Any
) -> None:
    """Compare the survival of two or more groups by the stratified log-rank test.

    INPUTS have a row per person, or a number of people in each row with --count.

    \b
    Example:
      fastmh logrank trial.csv --time days --event died --group arm --strata site
    """
    import fastmh
    from fastmh.cli.output import deliver_frame
    from fastmh.io.read.levels import Coding
    from fastmh.io.read.table import ReadOptions
    from fastmh.study.records import RowOptions
    from fastmh.study.survival import Survival

    recorded = {"command": "logrank", "inputs": inputs, "adjust": adjust, **given}
    threads = given.pop("threads")
    reading = ReadOptions(*map(given.pop, ("encoding", "separator", "decimal", "sheet")))
    given["coding"] = Coding(case=given.pop("case"), control=given.pop("control"))
    stated = ("count", "per_person", "totals", "missing", "letter_case")
    given["options"] = RowOptions.parse(*map(given.pop, stated))
    study = functools.cache(lambda: Survival(list(inputs), **given, reading=reading))
    results = functools.cache(lambda: fastmh.adjust(study().test_all(threads), adjust))
    with page_if_wanted(report, inputs) as write:
        deliver_frame(results, out, inputs, recorded)
        if write:
            from fastmh.report.scan.digest import Digest
            from fastmh.report.scan.page import scan_page

            digest = Digest(results().schema, "The log-rank test")
            digest.add(results())
            write(scan_page(digest, this_run(recorded), lambda x: study().take_apart(x["group"])))
