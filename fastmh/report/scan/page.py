"""The page of many tests: a genome scan, a table of counts, or log-rank tests."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial

import polars as pl
from matplotlib.axes import Axes

from fastmh.io.write.terminal import format_p
from fastmh.plot import quantiles
from fastmh.plot.canvas import shortened
from fastmh.plot.columns import RATIOS
from fastmh.plot.overview import LEAD_WINDOW, Overview
from fastmh.plot.peaks import Peaks, p_in_words
from fastmh.report import methods
from fastmh.report.citations import series
from fastmh.report.details import ONE_STRATUM
from fastmh.report.figures import Figure, Spot
from fastmh.report.listing import Listing, count_column, p_column, ratio_column
from fastmh.report.page import Page, Tile
from fastmh.report.run import Run
from fastmh.report.scan import top_results
from fastmh.report.scan.digest import ADJUSTED_LEVEL, Digest
from fastmh.report.scan.top_results import LEAD, MOST_LEADS, TakeApart
from fastmh.study.summary import Section
from fastmh.words import counted

_SHUFFLED_QQ = "Without any signal, the tests follow the line, within the band of the shuffles."
_EXACT_QQ = "Exact tests of rare variants fall below the line. --permutations gives the right one."
_MOST_MASKS_DRAWN = 6
_FEWEST_FOR_QQ = 20
_FEWEST_FOR_LAMBDA = 100
_INFLATED = 1.1
_LAMBDA_SD = 2.33  # of one null test: lambda's standard error is this over the root of their number


def scan_page(digest: Digest, run: Run, take_apart: TakeApart | None = None) -> Page:
    rows, whole = top_results.top_rows(digest), digest.whole
    listing = top_results.of_scan(digest, rows, run, take_apart)
    overviews = digest.drawn or {"": whole}
    return Page(
        run.traits.kind,
        run.title,
        run,
        list(_tiles(digest, rows)),
        list(_cautions(digest, run, rows, listing)),
        methods.of_scan(run, digest.columns, whole, _has_lambda(whole), bool(listing.details)),
        listing,
        [figure for name, x in overviews.items() for figure in _figures(name, x, rows)],
        _phenotype_table(digest),
    )


def _has_lambda(overview: Overview) -> bool:
    known = not math.isnan(overview.tail_of(None).inflation())
    return known and overview.tests >= _FEWEST_FOR_LAMBDA and not overview.roles.is_adjusted


def _tiles(digest: Digest, rows: pl.DataFrame) -> Iterator[Tile]:
    whole, largest = digest.whole, digest.largest
    if whole.rows == whole.tests == 1:
        yield from _tiles_of_one_test(digest, rows)
        return
    untested = whole.rows - whole.tests
    yield Tile(
        "Tests", f"{whole.tests:,}", (f"and {untested:,} without a p-value" if untested else "")
    )
    hits, exact = whole.count_hits()
    yield Tile("Hits", f"{'' if exact else 'about '}{hits:,}", whole.threshold_in_words("<"))
    if hits and digest.roles.placed:
        leads = int(rows[LEAD].sum())
        more = "+" if leads == MOST_LEADS or not exact else ""
        apart = f"over {LEAD_WINDOW // 1000} kb apart"
        label, remark = ("Genes", "with a hit") if digest.roles.of_genes else ("Lead hits", apart)
        yield Tile(label, f"{leads:,}{more}", remark)
    for name, count in list(digest.adjusted.items())[:1]:
        yield Tile("After adjustment", f"{count:,}", f"{name} < {ADJUSTED_LEVEL}")
    if _has_lambda(whole) and len(digest.phenotypes) < 2:
        inflation = whole.tail_of(None).inflation()
        of_p = f"of {p_in_words(digest.roles.p)}; " if digest.roles.p != "p" else ""
        yield Tile("Inflation λ", f"{inflation:.3f}", f"{of_p}1 if most tests are null")
    if {"n_cases", "n_controls"} <= largest.keys() and len(digest.phenotypes) < 2:
        people = f"{largest['n_cases']:,.0f} / {largest['n_controls']:,.0f}"
        yield Tile("Cases / controls", people, "the most in any test")
    if "n_strata" in largest:
        yield Tile("Informative strata", f"{largest['n_strata']:,.0f}", "the most in any test")


def _tiles_of_one_test(digest: Digest, rows: pl.DataFrame) -> Iterator[Tile]:
    roles = digest.roles
    if roles.effect in RATIOS and (ratio := ratio_column("", rows, roles.effect).cells[0]):
        estimate, _, limits = ratio.partition(" (")
        yield Tile(roles.effect.replace("_", " ").capitalize(), estimate, limits[:-1])
    yield Tile(p_in_words(roles.p), p_column("", rows, roles.p).cells[0])
    for name, label in (("n_events", "Events"), ("n_strata", "Informative strata")):
        if name in rows:
            yield Tile(label, count_column("", rows[name]).cells[0])


def _cautions(digest: Digest, run: Run, rows: pl.DataFrame, listing: Listing) -> Iterator[str]:
    whole, roles = digest.whole, digest.roles
    if not whole.tests:
        yield f"No test has a value of {roles.p}, so there is nothing to draw or list."
        return
    families = digest.summary.inflation() or {"": (whole.tests, whole.tail_of(None).inflation())}
    inflated = [
        f"{inflation:.2f}" + (f" for {name}" if name else "")
        for name, (tests, inflation) in families.items()
        if _is_inflated(tests, inflation)
    ]
    if inflated and not roles.is_adjusted:
        cause = run.traits.inflation_cause
        yield (
            f"The p-values are smaller than chance would give throughout: λ is {series(inflated)}. "
            f"Unless real effects are that widespread, the cause is {cause}, and hits may be false."
        )
    hit = (rows[LEAD] if roles.placed else rows[roles.strength] > whole.line).to_list()
    alone = [
        shortened(listing.names[row], 40)
        for row, detail in listing.details.items()
        if hit[row] and detail["verdict"] == ONE_STRATUM
    ]
    if alone:
        yield (
            f"The signal rests on one stratum for {series(alone)}. Check that stratum's data "
            "before you report such a hit."
        )
    if len(digest.phenotypes) > len(digest.drawn):
        yield (
            f"The plots show all {len(digest.phenotypes):,} phenotypes together. For one of them, "
            "run fastmh report RESULTS --phenotype NAME."
        )


def _is_inflated(tests: int, inflation: float) -> bool:
    if tests < _FEWEST_FOR_LAMBDA:
        return False
    return inflation > max(_INFLATED, 1 + 3 * _LAMBDA_SD / math.sqrt(tests))


def _figures(phenotype: str, overview: Overview, rows: pl.DataFrame) -> Iterator[Figure]:
    roles, of = overview.roles, (f": {shortened(phenotype, 40)}" if phenotype else "")
    with_qq = overview.tests >= _FEWEST_FOR_QQ and not roles.is_adjusted
    if overview.cloud.count > 1:
        if roles.placed:
            title, caption = "Manhattan plot", "Each point is a test at its place on the genome."
        elif roles.effect:
            title, caption = "Volcano plot", "Each point is a test, by its effect and its p."
            caption += " Ratios of 0 and ∞ lie at the edges." if roles.effect in RATIOS else ""
        else:
            title, caption = "All tests", "These tests have no effect size, so they lie in order."
        caption += " Crowded points are thinned." if overview.cloud.is_thinned else ""
        caption += " Only those within --max-p are drawn." if overview.omitted else ""
        listed = rows.with_row_index("\0place")
        if phenotype:
            listed = listed.filter(pl.col("phenotype").cast(pl.String) == phenotype)
        yield Figure.draw(
            title + of,
            caption,
            (12.4 if overview.masks else 8.0 if with_qq else 11.6, 3.4),
            partial(_draw_peaks, overview, listed),
        )
    for mask, tail in itertools.islice(overview.masks.items(), _MOST_MASKS_DRAWN):
        if with_qq and tail.histogram.tests > 1:
            draw = partial(quantiles.draw_qq, tails={p_in_words(roles.p): tail})
            caption = _SHUFFLED_QQ if tail.shuffled else _EXACT_QQ
            yield Figure.draw(f"QQ plot of {shortened(mask, 30)}{of}", caption, (3.6, 3.4), draw)
    if with_qq and not overview.masks:
        caption = "Without any signal, independent tests follow the line, within the band."
        draw = partial(quantiles.draw_qq, tails=quantiles.tails_of(overview))
        yield Figure.draw("QQ plot" + of, caption, (3.6, 3.4), draw)


def _draw_peaks(overview: Overview, listed: pl.DataFrame, ax: Axes) -> Iterator[Spot]:
    peaks = Peaks(ax, overview)
    listed = listed.sort(LEAD, descending=True, maintain_order=True)
    return zip(listed["\0place"], *peaks.locate(listed), strict=True)


def _phenotype_table(digest: Digest) -> list[Section]:
    if len(digest.phenotypes) < 2 or digest.roles.is_adjusted:
        return []
    summary, roles, names = digest.summary, digest.roles, list(digest.phenotypes)
    names.sort(key=lambda name: -summary.best[name][roles.strength] if name in summary.best else 1)
    rows = [["Phenotype", "Cases", "Tests", "λ", "Best hit", p_in_words(roles.p)]]
    each = summary.inflation()
    for name in names:
        (tests, inflation), best = each[name], summary.best.get(name)
        hit = (
            ["", ""]
            if best is None
            else [shortened(roles.name(best), 40), format_p(best[roles.p], best[roles.strength])]
        )
        cases = f"{summary.cases[name]:,}" if name in summary.cases else ""
        shown = "" if math.isnan(inflation) else f"{inflation:.3f}"
        rows.append([shortened(name, 60), cases, f"{tests:,}", shown, *hit])
    return [Section(counted(len(names), "phenotype"), rows)]
