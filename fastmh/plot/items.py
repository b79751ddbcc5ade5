"""Pictures of a DIF screen: all items over the classes' bands, and one item by matching score."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fastmh.dif.settings import DELTA_CUTS, EFFECT_CUTS
from fastmh.errors import InputError
from fastmh.io.read.table import quote, quote_some
from fastmh.kernels.arrays import Floats
from fastmh.plot import canvas
from fastmh.stats.groups import normal_quantile

_CLASSES = {
    "A": ("o", canvas.BLUE, "negligible"),
    "B": ("s", canvas.ORANGE, "moderate"),
    "C": ("D", canvas.VERMILION, "large"),
    "": ("o", canvas.GREY, ""),
}
_BANDS = ("#fdf3dc", "#fbe3d3")
_NEEDED = ("item", "focal", "reference", "delta", "delta_se", "ets_class")


def require_screen(results: pl.DataFrame, source: str) -> pl.DataFrame:
    for name in _NEEDED:
        if name not in results:
            raise InputError(f"{source} has no column {name!r}, so it is not a DIF screen.")
    labels = pl.col("^(item|variable|focal|reference|ets_class)$")
    return results.with_columns(labels.cast(pl.String))


def of_comparison(results: pl.DataFrame, variable: str | None, focal: object) -> pl.DataFrame:
    """A focal group that only one variable has needs no variable."""
    if "variable" in results:
        results = results if focal is None or variable else choose(results, "focal", focal)
        results = choose(results, "variable", variable)
    return choose(results, "focal", focal)


def choose(results: pl.DataFrame, column: str, wanted: object) -> pl.DataFrame:
    found = results[column].unique(maintain_order=True).to_list()
    if wanted is None and len(found) > 1:
        raise InputError(f"The results hold {quote_some(found)}. Choose one with {column}=.")
    if wanted is not None and str(wanted) not in found:
        raise InputError(f"The results have no {column} {quote(wanted)}, only {quote_some(found)}.")
    return results if wanted is None else results.filter(pl.col(column) == str(wanted))


def is_polytomous(results: pl.DataFrame) -> pl.Series:
    if "polytomous" not in results:
        return pl.repeat(False, results.height, eager=True)
    return results["polytomous"].cast(pl.String).str.to_lowercase().is_in(["true", "1"])


class ItemSizes:
    """Draws one focal group's items of one kind, and can then say where each lies."""

    def __init__(
        self, ax: Axes, items: pl.DataFrame, polytomous: bool, cuts: Sequence[float] | None
    ) -> None:
        self._ax, self._polytomous = ax, polytomous
        others = int((is_polytomous(items) != polytomous).sum())
        self.items = items = items.filter(is_polytomous(items) == polytomous)
        if items.is_empty():
            raise InputError(
                f"The results have no {'polytomous' if polytomous else 'binary'} item."
            )
        moderate, large = cuts or (EFFECT_CUTS if polytomous else DELTA_CUTS)
        size = items["effect_size" if polytomous else "delta"].cast(pl.Float64).to_numpy()
        margin = normal_quantile(0.95) * items["delta_se"].cast(pl.Float64).to_numpy()
        estimates = np.abs(size[np.isfinite(size)]).max(initial=1.35 * large)
        limits = np.abs(size) + margin
        reach = 1.16 * min(limits[np.isfinite(limits)].max(initial=estimates), 1.6 * estimates)
        self.x, self.y = np.arange(1.0, items.height + 1), size.clip(-0.97 * reach, 0.97 * reach)

        pad = max(0.7, 0.015 * items.height)
        ax.set(xlim=(1 - pad, items.height + pad), ylim=(-reach, reach))
        measure = "Effect size (SMD / SD)" if polytomous else "MH D-DIF (delta), 95% limits"
        canvas.dress(ax, "Item", measure)
        self._draw_bands(moderate, large, reach)
        self._draw_items(size, margin)
        self._name_items()
        notes = {
            "▲ ▼ Infinite, and so off the scale: {:,}.": np.isinf(size).sum(),
            "Not drawn: {:,} with no estimate.": np.isnan(size).sum(),
            "Not drawn: {:,} polytomous, with no delta.": 0 if polytomous else others,
        }
        canvas.add_note(ax, [note.format(count) for note, count in notes.items() if count])

    def _draw_bands(self, moderate: float, large: float, reach: float) -> None:
        ax, times = self._ax, 1 + self._polytomous
        ax.axhline(0, color=canvas.GREY, linewidth=0.7)
        small = {"fontsize": canvas.SMALL, "color": canvas.GREY, **canvas.AS_TEXT}
        beside = ax.get_yaxis_transform()
        ax.text(1.008, 0, "A" * times, transform=beside, va="center", **small)
        for sign, group, side in ((-1, "focal", "bottom"), (1, "reference", "top")):
            bands = zip("BC", _BANDS, (moderate, large), (large, reach), strict=True)
            for letter, colour, start, end in bands:
                ax.axhspan(sign * start, sign * end, color=colour, linewidth=0, zorder=0)
                name = letter * times + ("+" if sign > 0 else "−")
                ax.text(
                    1.008, sign * (start + end) / 2, name, transform=beside, va="center", **small
                )
            words = f"Harder for {canvas.shortened(self.items[group][0])}"
            ax.text(0.01, sign * 0.985 * reach, words, transform=beside, va=side, **small)

    def _draw_items(self, size: Floats, margin: Floats) -> None:
        letters = self.items["ets_class"].str.slice(0, 1).fill_null("").to_numpy()
        many, entries = len(size) > 150, []
        for letter, (marker, colour, meaning) in _CLASSES.items():
            chosen = (letters == letter) & np.isfinite(size)
            if not chosen.any():
                continue
            x, y, reach, raster = self.x[chosen], size[chosen], margin[chosen], len(size) > 2_000
            faint = 0.3 if many and letter == "A" else 1
            width = 0.5 if many else 1.1
            self._ax.vlines(
                x, y - reach, y + reach, colour, lw=width, alpha=faint, rasterized=raster
            )
            (points,) = self._ax.plot(
                x, y, marker, color=colour, ms=2.8 if many else 5, mew=0, rasterized=raster
            )
            name = f"{letter * (1 + self._polytomous)}, {meaning}" if letter else "No class"
            entries.append((points, f"{name} ({len(x):,})"))
        for marker, chosen in (("^", size == np.inf), ("v", size == -np.inf)):
            self._ax.plot(self.x[chosen], self.y[chosen], marker, color=canvas.GREY, ms=5)
        if entries:
            across = 4 if canvas.size_in_points(self._ax)[0] > 380 else 2
            above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
            canvas.add_legend(self._ax, entries, ncols=across, handletextpad=0.1, **above)

    def _name_items(self) -> None:
        names = self.items["item"]
        room = canvas.size_in_points(self._ax)[0] / len(names)
        if room >= canvas.SMALL + 1:
            texts = [canvas.shortened(name, 20) for name in names]
            flat = max(map(canvas.text_width, texts)) < room - 3
            self._ax.set_xticks(self.x, texts, rotation=0 if flat else 90, **canvas.AS_TEXT)
            return
        self._ax.set_xlabel("Item, in the order of the results")
        self._ax.locator_params(axis="x", integer=True)
        flagged = self.items["ets_class"].str.contains("^[BC]").fill_null(False).arg_true()
        largest = sorted(flagged, key=lambda row: -abs(self.y[row]))[:15]
        spots = [(self.x[row], self.y[row], canvas.shortened(names[row], 16)) for row in largest]
        canvas.label_points(self._ax, spots, (self.x[flagged], self.y[flagged]))


def by_score(row: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """An item's strata with each group's mean, and the name of the column that orders them."""
    if "by_score" not in row:
        raise InputError(
            "An item's curves need its counts at each score: screen with by_score=True."
        )
    strata = row["by_score"][0].struct.unnest()
    means = {f"mean_{g}": pl.col(f"sum_{g}") / pl.col(f"n_{g}") for g in ("reference", "focal")}
    return strata.with_columns(**means), strata.columns[0]


def level_in_words(name: str) -> str:
    return {"score": "Matching score", "bin": "Bin of the matching score"}.get(name, "Stratum")


def draw_item(ax: Axes, row: pl.DataFrame) -> None:
    (strata, level), item = by_score(row), row.row(0, named=True)
    if strata.is_empty():
        raise InputError(f"No stratum of the item {quote(item['item'])} holds both groups.")
    polytomous = is_polytomous(row)[0]
    largest = max(strata[name].to_numpy().max() for name in ("n_reference", "n_focal"))
    booklets = strata.partition_by("booklet") if "booklet" in strata else [strata]
    entries: list[tuple[Artist, str]] = []
    for group, marker, colour in (("reference", "o", canvas.BLUE), ("focal", "s", canvas.ORANGE)):
        for part in booklets if level != "stratum" else ():
            ax.plot(part[level], part[f"mean_{group}"], color=colour, linewidth=1, alpha=0.7)
        areas = 4 + 70 * strata[f"n_{group}"].to_numpy() / largest
        points = ax.scatter(
            strata[level], strata[f"mean_{group}"], areas, colour, marker=marker, lw=0, zorder=3
        )
        points.set_clip_on(False)
        entries.append((points, f"{canvas.shortened(item[group])} ({group})"))
    canvas.dress(ax, level_in_words(level), "Mean score" if polytomous else "Proportion right")
    ax.set_ylim(0, None if polytomous else 1)
    if (strata[level] % 1 == 0).all():
        ax.locator_params(axis="x", integer=True)
    verdict = f"class {item['ets_class']}" if item["ets_class"] else "no class"
    title = f"{canvas.shortened(item['item'], 40)}: {verdict}"
    ax.set_title(title, fontsize=canvas.NORMAL + 1, loc="left", pad=10, **canvas.AS_TEXT)
    canvas.add_legend(ax, entries, loc="best")
    lines = " Each booklet has its own lines." if len(booklets) > 1 else ""
    canvas.add_note(ax, [f"Larger marks hold more people.{lines}"])
