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
    """The result of `analyze`. Print it, or show it in a notebook, to read it as a report.

    Attributes
    ----------
    strata : polars.DataFrame
        A row for each stratum, with its labels, counts, estimates, confidence intervals, z
        statistic and weight.
    pooled : polars.DataFrame
        One row, with the pooled and crude estimates, the test of association and the tests of
        homogeneity.
    findings : list
        Remarks such as signs of confounding, the most important first. Each has a ``kind`` and a
        ``message``.
    exposure, outcome : str
        The names of the two columns.
    exposed, unexposed, case, control : list of str
        The levels that were taken as exposed, unexposed, cases and non-cases.
    left_out : dict
        The number of rows that were left out for each reason.
    design, confidence
        The options that the analysis was run with.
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
    """Analyse one exposure and one outcome within strata, and describe the findings in words.

    Parameters
    ----------
    records
        A file or data frame with a row per person, or with a row per cell and a `count` column.
    exposure, outcome
        The names of the two columns to compare.
    strata
        One or more columns. Each combination of their values is a stratum. For a matched study,
        give the column that identifies the matched sets.
    count
        The column that says how many people each row stands for.
    per_person
        Each row is one person. This is needed only if the table looks like a table of counts.
    totals
        The labels of strata that are really totals, as for `scan_tables`.
    cuts
        Cut points that divide continuous stratum columns into bands, as in ``{"age": [40, 60]}``.
    exposed, unexposed, case, control
        The level, or list of levels, on each side. Codings such as 0/1 and yes/no are understood
        without them, and for a column with two levels it is enough to name one side. Rows with
        any other level are left out and counted.
    missing
        The labels that mean a missing value, instead of the usual ones such as NA. With an empty
        list, only empty labels are missing.
    letter_case
        ``"keep"`` or ``"ignore"``. By default, labels that differ only in letter case are merged,
        unless they are genotypes, you name both, or there would be only one level left.
    stats
        Groups of columns to add to ``pooled``, as for `mantel_haenszel`.
    design
        ``"cohort"`` or ``"case-control"``. A case-control study cannot estimate risks, so its
        risk ratio and risk difference are left out.
    confidence
        The level of the two-sided confidence intervals.
    encoding, separator, decimal, sheet
        A text file's encoding, separator and decimal mark, and a workbook's sheet. By default they
        are detected.

    Returns
    -------
    Analysis
        The estimates for each stratum, the pooled and crude estimates, and the findings.

    References
    ----------
    Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from retrospective
    studies of disease. Journal of the National Cancer Institute 22, 719-748.

    Greenland S, Robins JM (1985). Estimation of a common effect parameter from sparse follow-up
    data. Biometrics 41, 55-68.

    Tarone RE (1985). On heterogeneity tests based on efficient scores. Biometrika 72, 91-95.

    Examples
    --------
    Smoking makes no difference within either age group, but the smokers are older:

    >>> import polars as pl
    >>> records = pl.DataFrame(
    ...     {
    ...         "age": ["young"] * 4 + ["old"] * 4,
    ...         "smoker": [1, 1, 0, 0] * 2,
    ...         "ill": [1, 0, 1, 0] * 2,
    ...         "people": [10, 90, 30, 270, 150, 150, 50, 50],
    ...     }
    ... )
    >>> study = analyze(records, "smoker", "ill", "age", count="people")
    >>> round(study.pooled["crude_risk_ratio"][0], 2), round(study.pooled["risk_ratio"][0], 2)
    (2.0, 1.0)
    >>> [finding.kind for finding in study.findings]
    ['confounding']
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
        notices.account.count("Rows left out", f"with {reason}", rows)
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
