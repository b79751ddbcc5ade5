"""An analysis laid out for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fastmh.errors import printable
from fastmh.io.read.table import quote_some
from fastmh.io.write.terminal import format_number, format_p, in_panels
from fastmh.stats.batch import CELLS
from fastmh.study.findings import Finding, discordant_pairs, homogeneity_is_testable
from fastmh.study.measures import LIMITS, MEASURES

STRATA_LEGEND = (
    "a and b are the exposed cases and non-cases, and c and d the unexposed ones. Weight is the "
    "stratum's share of the pooled odds ratio."
)
_MOST_STRATA_SHOWN = 40


@dataclass(frozen=True, repr=False, eq=False)
class StudyResults:
    """The content of an `Analysis`."""

    strata: pl.DataFrame
    pooled: pl.DataFrame
    findings: list[Finding]
    exposure: str
    outcome: str
    exposed: list[str]
    unexposed: list[str]
    case: list[str]
    control: list[str]
    left_out: dict[str, int]
    design: str
    confidence: float


@dataclass(frozen=True)
class Section:
    title: str
    table: list[list[str]] = field(default_factory=list)  # the header, then the rows
    paragraphs: list[str] = field(default_factory=list)


def stratifiers_of(strata: pl.DataFrame) -> list[str]:
    return strata.columns[: strata.columns.index("a")]


def stratum_names(strata: pl.DataFrame) -> list[str]:
    names = stratifiers_of(strata)
    if not names:
        return ["everyone"]
    return [", ".join(map(" ".join, zip(names, row, strict=True))) for row in strata[names].rows()]


def sections(analysis: StudyResults) -> list[Section]:
    pooled = analysis.pooled.row(0, named=True)
    measures = [measure for measure in MEASURES if measure in pooled]
    level = f"{100 * analysis.confidence:.10g}% limits"
    misleading = {"opposite_effects", "effect_modification"} & {f.kind for f in analysis.findings}
    estimates = [
        [m.replace("_", " ").capitalize(), _interval(pooled, f"crude_{m}"), _interval(pooled, m)]
        for m in measures
    ]
    if "mn_risk_difference" in pooled:
        estimates.append(["  by Miettinen-Nurminen", "", _interval(pooled, "mn_risk_difference")])
    notes = (
        ["The strata differ, so these averages can mislead. See the findings."]
        if misleading
        else []
    )
    if "random_odds_ratio" in pooled:
        notes.append(f"Random-effects odds ratio: {_interval(pooled, 'random_odds_ratio')}.")
    if analysis.design == "case-control":
        notes.append("Risks are not shown, because a case-control study cannot estimate them.")
    messages = [f"- {finding.message}" for finding in analysis.findings]
    return [
        _coding(analysis, pooled),
        _strata(analysis.strata, measures, level),
        Section(f"Pooled ({level})", [["", "Crude", "Mantel-Haenszel"], *estimates], notes),
        _tests(analysis.strata, pooled),
        Section("Findings", paragraphs=messages or ["None of the checks found anything to add."]),
    ]


def _coding(analysis: StudyResults, pooled: dict[str, Any]) -> Section:
    def sides(column: str, yes: list[str], no: list[str]) -> str:
        return f"{column} = {quote_some(yes) or 'nobody'}, against {quote_some(no) or 'nobody'}."

    lost = ", ".join(f"{rows:,} with {reason}" for reason, rows in analysis.left_out.items())
    strata = f"{analysis.strata.height:,} {'stratum' if analysis.strata.height == 1 else 'strata'}"
    lines = [
        f"Exposed: {sides(analysis.exposure, analysis.exposed, analysis.unexposed)}",
        f"Case: {sides(analysis.outcome, analysis.case, analysis.control)}",
        f"{format_number(pooled['n'])} people in {strata}. Rows left out: {lost or 'none'}.",
    ]
    return Section(f"{analysis.exposure} and {analysis.outcome}", paragraphs=lines)


def _strata(strata: pl.DataFrame, measures: list[str], level: str) -> Section:
    names = stratifiers_of(strata)
    notes = [STRATA_LEGEND]
    if any(_has_impossible_limits(strata.head(_MOST_STRATA_SHOWN), m) for m in measures[1:]):
        notes.append(
            "An interval that has zero width, or goes beyond -1 or 1, rests on too few events."
        )
    if strata.height > _MOST_STRATA_SHOWN:
        notes.append(
            f"These are the first 10 of {strata.height:,} strata. To see them all, use --out "
            "(.strata in Python)."
        )
        strata = strata.head(10)
    header = [
        ", ".join(names),
        *CELLS,
        "Weight",
        *(m.replace("_", " ").capitalize() for m in measures),
    ]
    rows = [
        [
            ", ".join(row[name] for name in names) or "everyone",
            *(format_number(float(row[cell])) for cell in CELLS),
            "-" if math.isnan(row["weight"]) else f"{row['weight']:.1%}",
            *(_interval(row, measure) for measure in measures),
        ]
        for row in strata.iter_rows(named=True)
    ]
    return Section(f"Strata ({level})", [header, *rows], notes)


def _has_impossible_limits(strata: pl.DataFrame, measure: str) -> bool:
    low, high = (strata[measure + part].to_numpy() for part in LIMITS[1:])
    beyond = (low < -1) | (high > 1) if measure == "risk_difference" else False
    return bool(((low == high) | beyond).any())


def _tests(strata: pl.DataFrame, pooled: dict[str, Any]) -> Section:
    def row(name: str, statistic: str, df: int, prefix: str) -> list[str]:
        p = format_p(pooled[f"{prefix}p"], pooled[f"{prefix}neg_log10_p"])
        return [name, format_number(pooled[statistic]), str(df), p]

    pairs, notes, df = discordant_pairs(strata), [], pooled["breslow_day_df"]
    rows = [
        row(f"No association ({'McNemar' if pairs else 'Cochran-Mantel-Haenszel'})", "chi2", 1, "")
    ]
    if not math.isnan(pooled.get("exact_p", math.nan)):
        rows.append(
            [
                "No association (exact)",
                "",
                "",
                format_p(pooled["exact_p"], pooled["exact_neg_log10_p"]),
            ]
        )
    if pairs:
        notes.append(
            f"Discordant pairs: {pairs[0]:,} for an association, and {pairs[1]:,} against."
        )
    if homogeneity_is_testable(strata):
        rows.append(row("Equal odds ratios (Breslow-Day-Tarone)", "tarone", df, "tarone_"))
        if "risk_ratio_q" in pooled:
            rows.append(row("Equal risk ratios (Wald)", "risk_ratio_q", df, "risk_ratio_q_"))
    elif df:
        notes.append("The strata are too small to test whether they share one ratio.")
    return Section("Tests", [["", "Chi-square", "df", "p"], *rows], notes)


def _interval(row: dict[str, Any], name: str) -> str:
    estimate, low, high = (row[name + part] for part in LIMITS)
    if math.isnan(estimate):
        return "-"
    digits = ".3f" if "difference" in name else "#.3g"
    if "difference" in name and 0 < max(abs(low), abs(high)) < 0.02:
        digits = "#.2g"
    shown = [
        format_number(value) if abs(value) >= 100 or value == 0 else format(value, digits)
        for value in (estimate, low, high)
    ]
    return shown[0] if math.isnan(low) else f"{shown[0]} ({shown[1]} to {shown[2]})"


def as_text(parts: list[Section], width: int) -> str:
    sections = []
    for section in parts:
        title = printable(section.title)
        lines = [title, "-" * len(title)]
        if section.table:
            columns = [list(map(printable, column)) for column in zip(*section.table, strict=True)]
            lines.append(in_panels(columns, 1, width))
        for paragraph in section.paragraphs:
            indent = "  " if paragraph.startswith("- ") else ""
            lines += textwrap.wrap(
                printable(paragraph), min(max(width, 20), 100), subsequent_indent=indent
            )
        sections.append("\n".join(lines))
    return "\n\n".join(sections)


def as_html(parts: list[Section]) -> str:
    def tag(name: str, text: str) -> str:
        return f"<{name}>{html.escape(text)}</{name}>"

    pieces = []
    for section in parts:
        pieces.append(tag("h4", section.title))
        rows = [
            "<tr>"
            + "".join(tag("td" if i and j else "th", cell) for j, cell in enumerate(row))
            + "</tr>"
            for i, row in enumerate(section.table)
        ]
        if rows:
            pieces.append(f"<table>{''.join(rows)}</table>")
        pieces += [tag("p", paragraph.removeprefix("- ")) for paragraph in section.paragraphs]
    # Notebooks would otherwise read a $ in a label as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'
