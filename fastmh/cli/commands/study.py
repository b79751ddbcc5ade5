"""`fastmh analyze` and `fastmh logrank`"""

import functools
import os
from typing import Any

import click

from fastmh.cli import options, sections
from fastmh.cli.pages import page_if_wanted, this_run

_count = options.column("--count", "This column says how many people a row stands for.")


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


@sections.command(
    {
        "Columns": [
            options.column("--exposure", "This column has the exposure.", required=True),
            options.column("--outcome", "This column has the outcome.", required=True),
            options.strata,
            _count,
            click.option(
                "--cuts",
                "--cut",
                multiple=True,
                metavar="COLUMN=POINTS",
                callback=_parse_cuts,
                help="Cut a continuous column of --strata into bands, as in age=40,60.",
            ),
        ],
        "Output": [
            options.file("--out", "-o", help="Also write the table of strata to this file."),
            options.file("--pooled", help="Also write the pooled results, as one row."),
            options.report,
        ],
        "Statistics": [
            click.option(
                "--design",
                type=click.Choice(["cohort", "case-control"]),
                default="cohort",
                show_default=True,
                help="Name the study's design. A case-control study cannot estimate risks.",
            ),
            options.stats,
            options.confidence,
        ],
        "Levels and rows": [options.coding, options.rows],
        "Reading files": options.reading,
    }
)
@click.argument("inputs", nargs=-1, required=True)
def analyze(
    inputs: tuple[str, ...], out: str | None, pooled: str | None, report: str | None, **given: Any
) -> None:
    """Analyse one stratified study in full.

    This prints its strata, the pooled estimates, the tests and what they mean. INPUTS have a row
    per person, or a row per cell with --count.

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


@sections.command(
    {
        "Columns": [
            options.column("--time", "This column has the follow-up time.", default="time"),
            options.column("--event", "This column says how follow-up ended.", default="event"),
            options.names("--group", "Compare the groups in each of these columns.", "group"),
            options.strata,
            _count,
        ],
        "Output": [options.out, options.report],
        "Statistics": [options.adjust, options.confidence],
        "Levels and rows": [
            click.option(
                "--reference",
                metavar="LEVEL",
                help="Take this group as the hazard ratio's baseline. By default, it is placebo or "
                "control, or else the lowest level.",
            ),
            options.levels("--case", "This level of --event is the event."),
            options.levels("--control", "This level of --event means censored."),
            options.rows,
        ],
        "Reading files": options.reading,
        "Threads": options.threads,
    }
)
@click.argument("inputs", nargs=-1, required=True)
def logrank(
    inputs: tuple[str, ...], out: str | None, report: str | None, adjust: list[str], **given: Any
) -> None:
    """Compare survival by the stratified log-rank test.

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
