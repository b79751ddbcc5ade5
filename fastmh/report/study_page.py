"""The page of one study."""

from __future__ import annotations

from collections.abc import Iterator

from fastmh.io.write.terminal import format_p
from fastmh.plot import counts
from fastmh.plot.strata import share_in_words
from fastmh.report import details, listing, methods
from fastmh.report.listing import Listing
from fastmh.report.page import Page, Tile
from fastmh.report.run import Run
from fastmh.stats.batch import CELLS
from fastmh.study import summary
from fastmh.study.analysis import Analysis
from fastmh.study.breakdown import Breakdown
from fastmh.study.findings import discordant_pairs, homogeneity_is_testable
from fastmh.study.summary import STRATA_LEGEND
from fastmh.words import counted

_HEADINGS = [(side, "cases", "non-cases") for side in ("Exposed", "Unexposed")]


def study_page(analysis: Analysis, run: Run) -> Page:
    strata = analysis.strata
    ratios = [counts.of_analysis(analysis, x) for x in ("odds_ratio", "risk_ratio") if x in strata]
    coding, _, pooled, tests, _ = summary.sections(analysis)
    pairs, testable = discordant_pairs(strata) is not None, homogeneity_is_testable(strata)
    return Page(
        "Stratified analysis",
        f"{coding.title} in {run.subject}",
        run,
        list(_tiles(analysis, ratios)),
        [finding.message for finding in analysis.findings],
        methods.of_study(run, analysis.pooled.columns, pairs, testable),
        _listing(analysis, ratios),
        cautions_title="Findings",
        sections=[summary.Section("Who was compared", paragraphs=coding.paragraphs), pooled, tests],
        forests=[details.forest(found, _HEADINGS, judge=False) for found in ratios],
    )


def _tiles(analysis: Analysis, ratios: list[Breakdown]) -> Iterator[Tile]:
    pooled = analysis.pooled.row(0, named=True)
    strata = counted(analysis.strata.height, "stratum", "strata")
    yield Tile("People", listing.format_count(pooled["n"]), f"in {strata}")
    for found in ratios if pooled["n_strata"] else ():
        estimate, _, limits = str(found.pooled).partition(" (")
        level = f"{100 * analysis.confidence:.10g}% limits {limits[:-1]}" if limits else ""
        yield Tile(f"Pooled {found.measure_in_words}", estimate, level)
    if pooled.get("exact_p", float("nan")) >= 0 and pooled["n_strata"]:
        yield Tile("p", format_p(pooled["exact_p"], pooled["exact_neg_log10_p"]), "exact test")
    elif pooled["n_strata"]:
        yield Tile("p", format_p(pooled["p"], pooled["neg_log10_p"]), "Cochran-Mantel-Haenszel")
    lost = sum(analysis.left_out.values())
    yield Tile("Rows left out", f"{lost:,}")


def _listing(analysis: Analysis, ratios: list[Breakdown]) -> Listing:
    strata = analysis.strata
    rows = strata.head(min(listing.MOST_ROWS, listing.rows_that_fit(strata)))
    columns = [
        listing.text_column("Stratum", ratios[0].labels[: rows.height]),
        *(listing.count_column(cell, rows[cell]) for cell in CELLS),
        listing.number_column("Weight", rows["weight"], share_in_words),
        *(listing.ratio_column(x.measure_in_words.capitalize(), rows, x.measure) for x in ratios),
    ]
    if "risk_difference" in rows:
        columns.append(listing.number_column("Risk difference", rows["risk_difference"]))
    caption = STRATA_LEGEND
    if rows.height < strata.height:
        caption = f"The first {rows.height:,} of {strata.height:,}; --out saves all. {caption}"
    return Listing("Strata", caption, rows, columns)
