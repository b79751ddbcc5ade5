"""The page of a DIF screen."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl
from matplotlib.axes import Axes

from fastmh.dif.settings import as_floats
from fastmh.io.write.terminal import format_p
from fastmh.plot import items
from fastmh.plot.canvas import shortened
from fastmh.report import details, listing
from fastmh.report.citations import series
from fastmh.report.dif import comparisons, methods
from fastmh.report.dif.comparisons import FLAGGED, LETTER, PLACE
from fastmh.report.figures import Figure, Spot
from fastmh.report.listing import Column, Detail, Listing
from fastmh.report.page import Page, Tile
from fastmh.report.run import Run
from fastmh.study import breakdown
from fastmh.words import counted

_MOST_GROUPS_DRAWN = 6
_CURVE_BYTES = 900_000
_GROUPS = ("reference", "focal")
_NOT_BIAS = (
    "DIF is not proof of bias. A flag says that people of equal matching score did differently on "
    "an item. Whether the cause is unfair, or is part of what the test is meant to measure, is for "
    "reviewers of the item's content to judge. Nor can a screen see a bias that all items share."
)


def dif_page(results: pl.DataFrame, run: Run) -> Page:
    results = items.require_screen(results, run.results_file or "The screen")
    if "neg_log10_p" not in results:
        results = results.with_columns(neg_log10_p=pl.col("p").log10().abs())
    rank = LETTER.replace_strict({"C": 0, "B": 1, "A": 3}, default=2)
    order = results.select(
        pl.arg_sort_by(
            rank, -pl.col("neg_log10_p").fill_nan(0), nulls_last=True, maintain_order=True
        )
    ).to_series()
    rows = results[order.head(listing.MOST_ROWS)]
    rows = rows.head(listing.rows_that_fit(rows.drop("by_score", strict=False)))
    placed = results.with_columns(order.arg_sort().alias(PLACE))
    polytomous, screens = items.is_polytomous(results), comparisons.split(placed)
    return Page(
        "Differential item functioning",
        f"{comparisons.in_words(screens)} in {run.subject}",
        run,
        list(_tiles(results, len(screens))),
        list(_cautions(results, screens, run)),
        methods.of_screen(run, results.columns, not polytomous.all(), polytomous.any()),
        _listing(rows, results, len(screens) > 1, run),
        [x for screen in screens[:_MOST_GROUPS_DRAWN] for x in _figures(screen, rows.height, run)],
        grid=comparisons.grid(screens, rows.height, run),
    )


def _tiles(results: pl.DataFrame, focals: int) -> Iterator[Tile]:
    yield Tile("Items", f"{results['item'].n_unique():,}", counted(focals, "comparison"))
    letters = results.select(LETTER).to_series()
    for letter, words in (("C", "Large DIF"), ("B", "Moderate DIF"), ("A", "Negligible DIF")):
        kinds = f"class {letter}" + (
            f" or {letter * 2}" if items.is_polytomous(results).any() else ""
        )
        over = ", over all comparisons" if focals > 1 else ""
        yield Tile(words, f"{(letters == letter).sum():,}", kinds + over)
    if focals == 1 and {"n_reference", "n_focal"} <= set(results.columns):
        sizes = (f"{results[f'n_{group}'].max():,.0f}" for group in _GROUPS)  # type: ignore[str-bytes-safe]
        yield Tile("Reference / focal", " / ".join(sizes), "people, the most on any item")


def _cautions(results: pl.DataFrame, screens: list[pl.DataFrame], run: Run) -> Iterator[str]:
    yield _NOT_BIAS
    yield from comparisons.too_small(screens, run)
    if "reason" in results:
        unclassed = results.filter(pl.col("ets_class").is_null()).drop_nulls("reason")
        for (reason,), rows in unclassed.group_by("reason", maintain_order=True):
            yield f"No class for {series(rows['item'].unique(maintain_order=True))}: {reason}."
    if unsettled := [
        comparisons.name(x) for x in screens if comparisons.where(x, "converged", False).height
    ]:
        yield (
            f"Purification had not settled for {series(unsettled)}: its last run flagged other "
            "items than the one before."
        )
    if len(screens) > _MOST_GROUPS_DRAWN:
        yield f"Only the first {_MOST_GROUPS_DRAWN} of {len(screens):,} comparisons are drawn."


def _figures(screen: pl.DataFrame, listed: int, run: Run) -> Iterator[Figure]:
    kinds = items.is_polytomous(screen)
    for polytomous in sorted(kinds.unique()):
        name = "effect_cuts" if polytomous else "delta_cuts"
        cuts = as_floats(name, run.options[name]) if name in run.options else None
        chosen = screen.filter(kinds == polytomous)
        kind = "Polytomous items" if polytomous else "Items"
        title = f"{kind}: {shortened(comparisons.name(screen), 60)}"
        caption = "The bands show size alone."
        if run.options.get("classes") != "size":
            caption += " A class also needs significance, so an item may lie beyond its own band."
        width = 11.6 if kinds.n_unique() == 1 else 3.6 if polytomous else 8.0
        draw = partial(_draw_items, chosen, polytomous, cuts, listed)
        yield Figure.draw(title, caption, (width, 3.6), draw)


def _draw_items(
    screen: pl.DataFrame, polytomous: bool, cuts: Any, listed: int, ax: Axes
) -> list[Spot]:
    drawn = items.ItemSizes(ax, screen, polytomous, cuts)
    spots = zip(screen[PLACE], drawn.x, drawn.y, strict=True)
    return sorted(spot for spot in spots if spot[0] < listed)


def _listing(rows: pl.DataFrame, results: pl.DataFrame, several: bool, run: Run) -> Listing:
    names = [
        f"{row['item'][0]}, for {comparisons.name(row)}" if several else row["item"][0]
        for row in rows.iter_slices(1)
    ]
    flagged = rows.select(FLAGGED).to_series().arg_true().to_list()
    found: dict[int, Detail] = {}
    why = (
        f"{run.results_file} holds results, but not the counts behind them. To see each item's "
        "curves and its counts per stratum, run the same fastmh dif command again with "
        "--report report.html."
    )
    if "by_score" in rows:
        found = listing.details_that_fit(range(rows.height), lambda row: _detail(rows[row]))
        found.update(_curves_that_fit(rows, [row for row in flagged if row not in found]))
        why = (
            "No stratum of this item holds both groups, or the page has no room left for its "
            "counts. In Python, fastmh.plot.dif(results, item=...) draws any item."
        )
    caption = "The largest classes come first. A minus means harder for the focal group."
    if rows.height < results.height:
        unlisted = results.select(FLAGGED.sum()).item() - len(flagged)
        caption = f"{rows.height:,} of {results.height:,} rows. {caption}"
        if unlisted:
            more = counted(unlisted, "more flagged row")
            caption += f" The page has no room for {more}; --out saves all."
    return Listing(
        "Items",
        caption,
        rows.drop("by_score", strict=False),
        list(_columns(rows, several)),
        names,
        found,
        why,
        ("Flagged only", flagged) if flagged else None,
        flagged if "by_score" in rows else (),
    )


def _curves_that_fit(rows: pl.DataFrame, wanted: list[int]) -> Iterator[tuple[int, Detail]]:
    """A flagged item whose forest plot has no room still gets its curves."""
    used = 0
    for row in wanted:
        if detail := _detail(rows[row], forest=False):
            if (used := used + len(json.dumps(detail, separators=(",", ":")))) > _CURVE_BYTES:
                return
            yield row, detail


def _columns(rows: pl.DataFrame, several: bool) -> Iterator[Column]:
    yield listing.text_column("Item", rows["item"])
    if "variable" in rows:
        yield listing.text_column("Variable", rows["variable"])
    if several:
        yield listing.text_column("Focal group", rows["focal"])
    yield listing.text_column("Class", rows["ets_class"], "badge")
    if "harder_for" in rows:
        yield listing.text_column("Harder for", rows["harder_for"])
    sizes = {
        "delta": ("Delta", "+z.2f"),
        "delta_se": ("SE", ".2f"),
        "std_p_dif": ("STD P-DIF", "+z.3f"),
        "effect_size": ("Effect size", "+z.3f"),
    }
    for name, (heading, digits) in sizes.items():
        if name in rows and rows[name].cast(pl.Float64).is_not_nan().any():
            yield listing.number_column(heading, rows[name], f"{{:{digits}}}".format)
    yield listing.p_column("p", rows, "p")
    for group in _GROUPS:
        if f"n_{group}" in rows:
            yield listing.count_column(f"n, {group}", rows[f"n_{group}"])


def _detail(row: pl.DataFrame, forest: bool = True) -> Detail | None:
    (strata, level), item = items.by_score(row), row.row(0, named=True)
    if strata.is_empty():
        return None
    polytomous, groups = items.is_polytomous(row)[0], [shortened(item[x], 30) for x in _GROUPS]
    labels = [f"{level.capitalize()} {value:.10g}" for value in strata[level]]
    booklets = strata["booklet"].to_list() if "booklet" in strata else [""] * strata.height
    labels = [
        f"{book}, {x.lower()}" if book else x for book, x in zip(booklets, labels, strict=True)
    ]
    figures = strata.select(level, "mean_reference", "n_reference", "mean_focal", "n_focal")
    detail: Detail = {}
    if forest and not polytomous:
        sides = [(pl.col(f"sum_{x}"), pl.col(f"n_{x}") - pl.col(f"sum_{x}")) for x in _GROUPS]
        cells = strata.select(x.alias(str(i)) for i, x in enumerate((*sides[0], *sides[1])))
        found = breakdown.of_counts(labels, cells.to_numpy(), "odds_ratio", 0.95)
        detail = details.forest(found, [(name, "right", "wrong") for name in groups], judge=False)
        detail["notes"] += [
            f"An odds ratio above 1 favours {groups[0]}.",
            "Strata that lack either group are left out, also of the crude ratio.",
        ]
        if "p_simple" in item:
            detail["notes"].append("These limits do not use the replicate weights.")
    if strata.height <= details.MOST_STRATA_LISTED:
        detail["curves"] = {
            "across": items.level_in_words(level),
            "up": "Mean score" if polytomous else "Proportion right",
            "groups": groups,
            "joined": level != "stratum",
            "booklets": strata.select(pl.col("booklet").rle_id()).to_series().to_list()
            if "booklet" in strata
            else None,
            "points": figures.select(pl.all().round(4)).rows(),
            "labels": [shortened(label, 48) for label in labels] if not detail else None,
        }
    return (
        (detail | {"summary": _summary(item), "figures": _figures_in_words(item)})
        if detail
        else None
    )


def _summary(item: dict[str, Any]) -> str:
    if item["ets_class"] is None:
        return f"This item has no class: {item['reason']}."
    if item["harder_for"] is None:
        return f"Class {item['ets_class']}: negligible DIF."
    size = "large" if item["ets_class"].startswith("C") else "moderate"
    return (
        f"Class {item['ets_class']}: {size} DIF. Among people who are matched, it is harder for "
        f"{shortened(item['harder_for'], 48)}."
    )


def _figures_in_words(item: dict[str, Any]) -> str:
    size = (
        f"Effect size {item['effect_size']:+z.3f}"
        if item.get("polytomous")
        else f"Delta {item['delta']:+z.2f} (SE {item['delta_se']:.2f})"
    )
    people = f"{item['n_reference']:,} and {item['n_focal']:,} people"
    return f"{size}; p = {format_p(item['p'], item['neg_log10_p'])}; {people}."
