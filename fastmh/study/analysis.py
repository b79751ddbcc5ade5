"""`analyze`: one study in full."""

from __future__ import annotations

import shutil
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.read import labels
from fastmh.io.read.table import ReadOptions, as_names
from fastmh.notices import Notices
from fastmh.stats.batch import CELLS, Tables
from fastmh.stats.request import check_confidence
from fastmh.study import summary
from fastmh.study.findings import find_all
from fastmh.study.measures import MEASURES, measure_pooled, measure_strata
from fastmh.study.records import Coding, Records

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
    cuts: Mapping[str, Sequence[float]] | None = None,
    exposed: Any = None,
    unexposed: Any = None,
    case: Any = None,
    control: Any = None,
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
    cuts
        Cut points for stratifying columns that are continuous, as in ``{"age": [40, 60]}``.
    exposed, unexposed, case, control
        A level or a list of them. Codings such as 0/1 and yes/no need none; one side is enough
        for two levels. Rows with any other level are left out and counted.
    design
        ``"case-control"`` withholds the risks, which that design cannot estimate.
    """
    if design not in DESIGNS:
        raise InputError(f"The design must be {' or '.join(DESIGNS)}, not {design!r}.")
    if not (isinstance(exposure, str) and isinstance(outcome, str)):
        raise InputError("analyze takes one exposure and one outcome. For many, use tabulate.")
    confidence, stratifiers, notices = check_confidence(confidence), as_names(strata), Notices()
    reading = ReadOptions(encoding, separator, decimal, sheet)
    source = Records.open(records, reading, (exposure,), outcome, stratifiers, count, cuts)
    (counted,) = source.counted(Coding(exposed, unexposed, case, control), notices)
    if counted.strata.is_empty():
        reasons = ", ".join(f"{rows:,} with {reason}" for reason, rows in counted.left_out.items())
        raise InputError(f"{source.tables[0].name}: every row was left out: {reasons}.")
    counts = _without_totals(counted.strata, notices)
    cells = counts.select(CELLS).to_numpy(order="c")
    if (cells % 1).any():
        notices.say(
            "The weights are not whole numbers. Limits and tests take them as counts of people, "
            "so they are wrong for sampling or propensity weights."
        )
    measures = MEASURES if design == "cohort" else MEASURES[:1]
    estimates = measure_strata(cells, measures, confidence)
    if clash := set(stratifiers) & set(estimates.columns):
        raise InputError(f"The stratifying column {clash.pop()!r} has a result's name. Rename it.")
    by_stratum, pooled = counts.hstack(estimates), measure_pooled(cells, measures, confidence)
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


def _without_totals(counts: pl.DataFrame, notices: Notices) -> pl.DataFrame:
    is_total = np.zeros(counts.height, np.bool_)
    for column in counts.drop(CELLS):
        is_total |= labels.names_a_total(column).to_numpy()
    if not is_total.any():
        return counts
    tables = Tables.from_dense(counts.select(CELLS).to_numpy()[np.newaxis])
    names = summary.stratum_names(counts)
    emptied = labels.without_totals(tables, is_total, names.__getitem__, notices)
    return counts.filter(~is_total | emptied.cells.any(axis=1))
