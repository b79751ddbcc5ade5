"""The page of a DIF screen."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl
from matplotlib.axes import Axes

from fastmh.dif.settings import as_floats
from fastmh.plot import items
from fastmh.plot.canvas import shortened
from fastmh.report import details, listing
from fastmh.report.citations import counted, series
from fastmh.report.dif import methods
from fastmh.report.figures import Figure, Spot
from fastmh.report.listing import Column, Detail, Listing
from fastmh.report.page import Page, Tile
from fastmh.report.run import Run
from fastmh.study import breakdown

_MOST_GROUPS_DRAWN = 6
_PLACE = "\0place"  # in the listing
_LETTER = pl.col("ets_class").str.slice(0, 1)
_GROUPS = ("reference", "focal")


def dif_page(results: pl.DataFrame, run: Run) -> Page:
    results = items.require_screen(results, run.results_file or "The screen")
    if "neg_log10_p" not in results:
        results = results.with_columns(neg_log10_p=pl.col("p").log10().abs())
    rank = _LETTER.replace_strict({"C": 0, "B": 1, "A": 3}, default=2)
    order = results.select(
        pl.arg_sort_by(
            rank, -pl.col("neg_log10_p").fill_nan(0), nulls_last=True, maintain_order=True
        )
    ).to_series()
    rows = results[order.head(listing.MOST_ROWS)]
    rows = rows.head(listing.rows_that_fit(rows.drop("by_score", strict=False)))
    placed = results.with_columns(order.arg_sort().alias(_PLACE))
    polytomous, focals = items.is_polytomous(results), results["focal"].unique(maintain_order=True)
    return Page(
        "Differential item functioning",
        f"{series(focals, 3)} against {results['reference'][0]} in {run.subject}",
        run,
        list(_tiles(results)),
        list(_cautions(results)),
        methods.of_screen(run, results.columns, not polytomous.all(), polytomous.any()),
        _listing(rows, results.height, run),
        [
            figure
            for focal in focals.head(_MOST_GROUPS_DRAWN)
            for figure in _figures(placed.filter(pl.col("focal") == focal), rows.height, run)
        ],
    )


def _tiles(results: pl.DataFrame) -> Iterator[Tile]:
    focals = results["focal"].n_unique()
    yield Tile("Items", f"{results['item'].n_unique():,}", counted(focals, "focal group"))
    letters = results.select(_LETTER).to_series()
    for letter, words in (("C", "Large DIF"), ("B", "Moderate DIF"), ("A", "Negligible DIF")):
        kinds = f"class {letter}" + f" or {letter * 2}" * items.is_polytomous(results).any()
        over = ", over all focal groups" * (focals > 1)
        yield Tile(words, f"{(letters == letter).sum():,}", kinds + over)
    if focals == 1 and {"n_reference", "n_focal"} <= set(results.columns):
        sizes = (f"{results[f'n_{group}'].max():,.0f}" for group in _GROUPS)  # type: ignore[str-bytes-safe]
        yield Tile("Reference / focal", " / ".join(sizes), "people, the most on any item")


def _cautions(results: pl.DataFrame) -> Iterator[str]:
    def where(flag: str, value: str) -> pl.DataFrame:
        if flag not in results:
            return results.clear()
        return results.filter(pl.col(flag).cast(pl.String).str.to_lowercase() == value)

    if "reason" in results:
        unclassed = results.filter(pl.col("ets_class").is_null()).drop_nulls("reason")
        for (reason,), rows in unclassed.group_by("reason", maintain_order=True):
            yield f"No class for {series(rows['item'].unique(maintain_order=True))}: {reason}."
    if (small := where("small_sample", "true")).height:
        yield (
            f"The sample is small for {counted(small['item'].n_unique(), 'item')}, such as "
            f"{small['item'][0]}, so DIF may be missed there."
        )
    if (unsettled := where("converged", "false")).height:
        yield (
            f"Purification had not settled for {series(unsettled['focal'].unique().sort())}: its "
            "last run flagged other items than the one before."
        )
    if (focals := results["focal"].n_unique()) > _MOST_GROUPS_DRAWN:
        yield f"Only the first {_MOST_GROUPS_DRAWN} of {focals:,} focal groups are drawn."


def _figures(screen: pl.DataFrame, listed: int, run: Run) -> Iterator[Figure]:
    kinds = items.is_polytomous(screen)
    for polytomous in sorted(kinds.unique()):
        name = "effect_cuts" if polytomous else "delta_cuts"
        cuts = as_floats(name, run.options[name]) if name in run.options else None
        chosen = screen.filter(kinds == polytomous)
        title = f"{'Polytomous items' if polytomous else 'Items'}: {shortened(screen['focal'][0])}"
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
    spots = zip(screen[_PLACE], drawn.x, drawn.y, strict=True)
    return sorted(spot for spot in spots if spot[0] < listed)


def _listing(rows: pl.DataFrame, total: int, run: Run) -> Listing:
    several = rows["focal"].n_unique() > 1
    names = [
        f"{item}, for {focal}" if several else item for item, focal in rows["item", "focal"].rows()
    ]
    found: dict[int, Detail] = {}
    why = (
        f"{run.results_file} holds results, but not the counts behind them. To see each item's "
        "curves and its counts per stratum, run the same fastmh dif command again with "
        "--report report.html."
    )
    if "by_score" in rows:
        found = listing.details_that_fit(range(rows.height), lambda row: _detail(rows[row]))
        why = (
            "No stratum of this item holds both groups, or the page has no room left for its "
            "counts. In Python, fastmh.plot.dif(results, item=...) draws any item."
        )
    flagged = rows.select(_LETTER.is_in(["B", "C"]).fill_null(False)).to_series().arg_true()
    return Listing(
        "Items",
        ("" if rows.height == total else f"{rows.height:,} of {total:,} rows. ")
        + "The largest classes come first. A minus means harder for the focal group.",
        rows.drop("by_score", strict=False),
        list(_columns(rows, several)),
        names,
        found,
        why,
        ("Flagged only", flagged.to_list()) if len(flagged) else None,
    )


def _columns(rows: pl.DataFrame, several: bool) -> Iterator[Column]:
    yield listing.text_column("Item", rows["item"])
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


def _detail(row: pl.DataFrame) -> Detail | None:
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
    if not polytomous:
        sides = [(pl.col(f"sum_{x}"), pl.col(f"n_{x}") - pl.col(f"sum_{x}")) for x in _GROUPS]
        cells = strata.select(x.alias(str(i)) for i, x in enumerate((*sides[0], *sides[1])))
        found = breakdown.of_counts(labels, cells.to_numpy(), "odds_ratio", 0.95)
        detail = details.forest(found, [(name, "right", "wrong") for name in groups], judge=False)
        detail["notes"] += [
            f"An odds ratio above 1 favours {groups[0]}.",
            "Strata that lack either group are left out, also of the crude ratio.",
        ]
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
            "labels": [shortened(label, 48) for label in labels] if polytomous else None,
        }
    return (detail | {"summary": _summary(item)}) if detail else None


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
