"""`analyze`: one study in full."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fastmh.errors import InputError
from fastmh.io.read.levels import Coding, state_sides
from fastmh.io.read.table import ReadOptions, as_names
from fastmh.notices import Notices
from fastmh.stats.batch import CELLS
from fastmh.stats.request import GroupRequest, check_confidence, split_names
from fastmh.study import summary
from fastmh.study.findings import find_all
from fastmh.study.measures import MEASURES, measure_pooled, measure_strata
from fastmh.study.records import Records, RowOptions

DESIGNS = ("cohort", "case-control")


class Analysis(summary.StudyResults):
    """What `analyze` found. Printed, or shown in a notebook, it is a report.

    Attributes
    ----------
    strata
        A row per stratum: its labels, cells, estimates with limits, z and weight.
    pooled
        One row: the pooled and crude estimates, the test and the tests of homogeneity.
    findings
        What needs saying, the weightiest first. Each has a ``kind`` and a ``message``.
    exposed, unexposed, case, control
        The levels that were taken as each.
    left_out
        The number of rows left out, by reason.
    """

    def __repr__(self) -> str:
        return summary.as_text(summary.sections(self), shutil.get_terminal_size((120, 24)).columns)

    def _repr_html_(self) -> str:
        return summary.as_html(summary.sections(self))


def analyze(
    records: Any,
    exposure: str,
    outcome: str,
    strata: str | Sequence[str] | None = None,
    *,
    count: str | None = None,
    per_person: bool = False,
    totals: Any = None,
    cuts: Mapping[str, Sequence[float]] | None = None,
    exposed: Any = None,
    unexposed: Any = None,
    case: Any = None,
    control: Any = None,
    missing: Any = None,
    letter_case: str | None = None,
    stats: str | Iterable[str] | None = None,
    design: str = "cohort",
    confidence: float = 0.95,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Analysis:
    """The stratified analysis of one exposure and one outcome, with its findings in words.

    Parameters
    ----------
    records
        A file or frame with a row per person, or with a row per cell and a `count` column.
    strata
        One or several stratifying columns. Matched sets are strata.
    count
        A column of counts or frequency weights.
    per_person
        Says that each row is one person, where the table looks like one of counts.
    totals
        The labels of strata that are totals, as for `scan_tables`.
    cuts
        Cut points for stratifying columns that are continuous, as in ``{"age": [40, 60]}``.
    exposed, unexposed, case, control
        A level or a list of them. Codings such as 0/1 and yes/no need none; one side is enough
        for two levels. Rows with any other level are left out and counted.
    missing
        The labels that mean a missing value, in place of NA and its like. It may be empty.
    letter_case
        ``"keep"`` or ``"ignore"``. By default it matters only in genotypes and in named levels.
    stats
        Further groups of columns for ``pooled``, as for `mantel_haenszel`.
    design
        ``"case-control"`` withholds the risks, which that design cannot estimate.
    """
    if design not in DESIGNS:
        raise InputError(f"The design must be {' or '.join(DESIGNS)}, not {design!r}.")
    if not (isinstance(exposure, str) and isinstance(outcome, str)):
        raise InputError("analyze takes one exposure and one outcome. For many, use tabulate.")
    confidence, stratifiers, notices = check_confidence(confidence), as_names(strata), Notices()
    reading = ReadOptions(encoding, separator, decimal, sheet)
    measures = MEASURES if design == "cohort" else MEASURES[:1]
    groups = _further_groups(stats, design)
    options = RowOptions.parse(count, per_person, totals, missing, letter_case)
    source = Records.open(records, reading, (exposure,), outcome, stratifiers, options, cuts)
    (counted,) = source.counted(Coding(exposed, unexposed, case, control), notices)
    if counted.strata.is_empty():
        reasons = ", ".join(f"{rows:,} with {reason}" for reason, rows in counted.left_out.items())
        raise InputError(f"{source.tables[0].name}: every row was left out: {reasons or 'totals'}.")
    counts = counted.strata
    cells = counts.select(CELLS).to_numpy(order="c")
    if (cells % 1).any():
        notices.say(
            "The weights are not whole numbers. Limits and tests take them as counts of people, "
            "so they are wrong for sampling or propensity weights."
        )
    estimates = measure_strata(cells, measures, confidence)
    if clash := set(stratifiers) & set(estimates.columns):
        raise InputError(f"The stratifying column {clash.pop()!r} has a result's name. Rename it.")
    by_stratum = counts.hstack(estimates)
    pooled = measure_pooled(cells, measures, confidence, groups, notices)
    state_sides("Exposed", exposure, counted.exposed, counted.unexposed, notices)
    state_sides("Case", outcome, counted.case, counted.control, notices)
    for reason, rows in counted.left_out.items():
        notices.account.count("Left out", f"rows with {reason}", rows)
    notices.issue()
    return Analysis(
        by_stratum,
        pooled,
        find_all(by_stratum, pooled.row(0, named=True), summary.stratum_names(counts)),
        exposure,
        outcome,
        counted.exposed,
        counted.unexposed,
        counted.case,
        counted.control,
        counted.left_out,
        design,
        confidence,
    )


def _further_groups(stats: str | Iterable[str] | None, design: str) -> list[str]:
    """The crude measures are always there, with their limits."""
    withheld = () if design == "cohort" else (*MEASURES[1:], "miettinen_nurminen")
    if refused := set(split_names(stats)) & set(withheld):
        raise InputError(f"A case-control study cannot estimate risks, so has no {refused.pop()}.")
    return [x for x in GroupRequest.parse(stats, 0.95).stats if x not in (*withheld, "crude")]
