"""A screen's comparisons: their names, their sizes, and the table of their classes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import polars as pl

from fastmh.dif.settings import as_floats
from fastmh.plot.canvas import shortened
from fastmh.report.citations import series
from fastmh.report.page import ClassGrid, GridCell
from fastmh.report.run import Run
from fastmh.words import counted

PLACE = "\0place"  # a row's, in the listing
LETTER = pl.col("ets_class").str.slice(0, 1)
FLAGGED = LETTER.is_in(["B", "C"]).fill_null(False)

_MOST_CELLS = 10_000
_MOST_ITEMS = 1_000
_SIZES = ("n_reference", "n_focal")


def split(results: pl.DataFrame) -> list[pl.DataFrame]:
    """The rows of each focal group of each variable."""
    keys = [key for key in ("variable", "focal") if key in results]
    return results.partition_by(keys, maintain_order=True)


def name(screen: pl.DataFrame) -> str:
    focal = str(screen["focal"][0])
    return f"{focal} ({screen['variable'][0]})" if "variable" in screen else focal


def in_words(screens: Sequence[pl.DataFrame]) -> str:
    if "variable" in screens[0]:
        return f"By {series(dict.fromkeys(screen['variable'][0] for screen in screens), 4)}"
    return f"{series(map(name, screens), 3)} against {screens[0]['reference'][0]}"


def where(screen: pl.DataFrame, flag: str, value: bool) -> pl.DataFrame:
    """A file of results may hold a flag as text, or not at all."""
    if flag not in screen:
        return screen.clear()
    return screen.filter(pl.col(flag).cast(pl.String).str.to_lowercase() == str(value).lower())


def too_small(screens: Sequence[pl.DataFrame], run: Run) -> Iterator[str]:
    """Names each group, or pair of groups, that has fewer people than the minimum."""
    least, together = as_floats("min_sizes", run.options.get("min_sizes", "200,500"))
    groups: dict[str, None] = {}
    in_part = []
    for screen in screens:
        small = where(screen, "small_sample", True)
        if 0 < small.height < screen.height:
            in_part.append(f"{name(screen)} on {series(small['item'], 4)}")
        elif small.height:
            of = [screen["variable"][0]] if "variable" in screen else []
            labels, sizes = screen["reference", "focal"].row(0), _sizes(screen)
            under = [(x, size) for x, size in zip(labels, sizes, strict=False) if size < least]
            for label, size in under or [(" and ".join(labels) + " together", sum(sizes))]:
                about = ", ".join([*of, *([counted(size, "person", "people")] if sizes else [])])
                groups[f"{label} ({about})" if about else label] = None
    if groups:
        yield f"These groups are too small, so their DIF may be missed: {series(groups, 200)}."
    if in_part:
        yield f"The sample is too small for some items: {series(in_part, 20)}."
    if (groups or in_part) and "min_sizes" in run.options:
        yield f"A comparison should have {least:g} people in each group, and {together:g} in both."


def _sizes(screen: pl.DataFrame) -> list[int]:
    """The most people on any item."""
    return [int(screen[size].to_numpy().max()) for size in _SIZES if size in screen]


def grid(screens: Sequence[pl.DataFrame], listed: int, run: Run) -> ClassGrid:
    everything = pl.concat(screens)
    items = everything["item"].unique(maintain_order=True)
    caption = (
        "A is negligible DIF, B moderate and C large; doubled letters are for polytomous "
        "items, and a dot is no class."
    )
    if run.options.get("classes") != "size":
        caption += " A minus means harder for the focal group, which is named first."
    if len(items) > (room := min(_MOST_CELLS // len(screens), _MOST_ITEMS)):
        flagged = everything.filter(FLAGGED).sort(PLACE)["item"].unique(maintain_order=True)
        caption += (
            f" Of {len(items):,} items, {len(flagged):,} are flagged, and only "
            f"{'they' if len(flagged) <= room else f'the {room:,} strongest'} are shown."
        )
        items = items.filter(items.is_in(flagged.head(room).to_list()))
    columns = [
        {
            item: GridCell(found or "·", place if place < listed else None)
            for item, found, place in screen["item", "ets_class", PLACE].rows()
        }
        for screen in screens
    ]
    absent = GridCell("", None)
    return ClassGrid(
        caption,
        list(map(_heading, screens)),
        [(shortened(x, 48), [column.get(x, absent) for column in columns]) for x in items],
        [f"{screen.select(FLAGGED.sum()).item():,}" for screen in screens],
    )


def _heading(screen: pl.DataFrame) -> tuple[str, str, str]:
    focal, reference = (shortened(x, 30) for x in screen["focal", "reference"].row(0))
    sizes = " / ".join(f"{size:,}" for size in reversed(_sizes(screen)))
    small = ", too small" if where(screen, "small_sample", True).height == screen.height else ""
    variable = shortened(screen["variable"][0], 30) if "variable" in screen else ""
    return variable, f"{focal} against {reference}", sizes and f"n = {sizes}{small}"
